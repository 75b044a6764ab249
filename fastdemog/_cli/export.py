"""The export command."""

import click

from fastdemog._errors import listing


@click.command("export")
@click.argument("result", metavar="RESULT.h5")
@click.option("-o", "--out", metavar="TABLE.csv", required=True, help="The table to write.")
@click.option(
    "--variable",
    "variables",
    metavar="NAME",
    multiple=True,
    help="A variable to export; repeat it for more. Default: those without a value for each replicate or draw.",
)
@click.option("--overwrite", is_flag=True, help="Replace an existing output, once the new one is whole.")
def command(result: str, out: str, variables: tuple[str, ...], overwrite: bool) -> None:
    """Write a result as a long CSV table, for R or a spreadsheet."""
    from fastdemog._report.export import chosen_variables, export
    from fastdemog._store.reading import open_result

    with open_result(result) as dataset:
        names = chosen_variables(dataset, [name.strip() for each in variables for name in each.split(",")] or None)
        export(dataset, out, variables=names, overwrite=overwrite)
        rows = sum(dataset[name].size for name in names)
        click.echo(f"Saved {rows:,} row{'s' * (rows != 1)} in {out}.")
        if not variables and (others := [name for name in dataset.data_vars if name not in names]):
            click.echo(f"Left out unless named with --variable: {listing(others, 30)}.")
