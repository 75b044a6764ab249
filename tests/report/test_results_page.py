from fastdemog._variables import CATALOGUE
from scripts import result_variables


def test_the_page_is_current():
    text = result_variables.PAGE.read_text(encoding="utf-8")
    assert text == result_variables.page(), "Run python scripts/result_variables.py."
    assert all(f"| `{name}` |" in text for name in CATALOGUE)
