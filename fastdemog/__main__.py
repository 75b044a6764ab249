from fastdemog._cli.main import main

main()
