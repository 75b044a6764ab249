"""The ltre command."""

from typing import Any

import click

from fastdemog._cli import options


def _assignments(_: click.Context, option: click.Parameter, pairs: tuple[str, ...]) -> dict[str, str]:
    found: dict[str, str] = {}
    for name, sign, value in (pair.partition("=") for pair in pairs):
        if not sign:
            raise click.BadParameter(f"{name!r} is not {option.metavar}.")
        if name.strip() in found:
            raise click.BadParameter(f"{name!r} is given twice.")
        found[name.strip()] = value.strip()
    return found


def _named(*declarations: str, metavar: str, help: str) -> Any:
    return click.option(*declarations, metavar=metavar, multiple=True, callback=_assignments, help=help)


@click.command("ltre")
@click.argument("model")
@click.argument("data", nargs=-1, required=True)
@click.option(
    "--design",
    type=click.Choice(["variance", "sequential", "period", "elasticity"]),
    default="variance",
    help="Explain the variance of growth (the default), its yearly changes, or the difference between two periods; or "
    "give real-time elasticities alone.",
)
@click.option("--method", type=click.Choice(["first-order", "exact"]), help="First-order, as published, by default.")
@click.option("--periods", nargs=2, metavar="A:B C:D", help="Two inclusive ranges of years, of equal length.")
@_named("--group", "groups", metavar="NAME=A,B", help="Also give the sum of these contributions. * is any text.")
@click.option("--pairs/--no-pairs", default=None, help="Add the variance contribution of every pair of parameters.")
@click.option(
    "--stage-sensitivity",
    type=click.Choice(["relative", "column-sum"]),
    help="Growth's sensitivity to a stage's share: its column sum less growth (the default), or the sum alone.",
)
@_named(
    "--name", "names", metavar="MODEL=DATA", help="The data's name for a rate, a stage or the year, as in phi=survival."
)
@click.option("--abundance", metavar="NAME", default="N", help="The variable with abundance by stage; N by default.")
@click.option("--first-year", type=int, metavar="YEAR", help="The label of the data's first year.")
@click.option("--versus", metavar="DATA", multiple=True, help="A second place or treatment; repeat it for each chain.")
@_named("--versus-name", "versus_names", metavar="MODEL=DATA", help="As --name, for the second data set.")
@click.option("--versus-abundance", metavar="NAME", help="As --abundance, for the second data set.")
@click.option("--level", type=float, default=0.95, show_default=True, help="The probability of credible intervals.")
@options.set_option
@click.option("--threads", type=int, help="Every usable core by default. The result does not depend on it.")
@click.option("-o", "--out", metavar="OUT.h5", help="Store the result, with the values of every draw.")
@click.option("--overwrite", is_flag=True, help="Replace an existing output, once the new one is whole.")
def command(model: str, data: tuple[str, ...], groups: dict[str, str], versus: tuple[str, ...], **given: Any) -> None:
    """Explain past growth with a transient LTRE.

    MODEL is a study file; [model] and any [parameters] are enough. DATA is a table with a row for each year, or
    posterior draws in one or more files. For samples, see `fastdemog examples songbird`, `songbird-years` and
    `songbird-draws`.
    """
    from fastdemog._ltre.api import sources_of
    from fastdemog._ltre.model import load_model
    from fastdemog._ltre.pipeline import Source, analyse
    from fastdemog._report.ltre import sections
    from fastdemog._report.terminal import print_sections

    chosen = {name: given[name] for name in ("method", "periods", "pairs", "stage_sensitivity")}
    chosen["groups"] = {name: [part.strip() for part in members.split(",")] for name, members in groups.items()} or None
    study, analysis = load_model(model, given["design"], chosen, given["changes"])
    first = Source(_files(data), given["names"], given["abundance"], given["first_year"])
    sources = sources_of(first, _files(versus), given["versus_names"], given["versus_abundance"])
    settings = {name: given[name] for name in ("level", "threads", "out", "overwrite")}
    with options.announce_compiling():
        result = analyse(study, analysis, sources, command=options.command_line(), **settings)
    print_sections(sections(result))


def _files(paths: tuple[str, ...]) -> str | list[str] | None:
    return paths[0] if len(paths) == 1 else list(paths) or None
