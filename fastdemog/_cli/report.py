"""The report command."""

from typing import Literal

import click

from fastdemog._cli import options


@click.command("report")
@click.argument("result", metavar="RESULT.h5")
@click.option("-o", "--out", metavar="REPORT.html", required=True, help="The page to write.")
@click.option("--figures", metavar="FOLDER", help="Also save each figure as a file in this folder.")
@click.option("--format", type=click.Choice(["pdf", "svg", "png"]), help="The format of those files. Default: pdf.")
@click.option("--overwrite", is_flag=True, help="Replace existing outputs, once the new ones are whole.")
def command(
    result: str, out: str, figures: str | None, format: Literal["pdf", "svg", "png"] | None, overwrite: bool
) -> None:
    """Write a result's answers and figures as one HTML page."""
    from fastdemog._report.page import report

    if format and figures is None:
        raise click.UsageError("--format is that of the files in --figures FOLDER. Name the folder too.")
    with options.announce_compiling():
        report(result, out, figures=figures, format=format or "pdf", overwrite=overwrite)
    click.echo(f"Saved in {out}" + ("." if figures is None else f", with the figures in {figures}."))
