"""The mortality command."""

import click

from fastdemog._cli import options
from fastdemog._errors import refuse, shorten
from fastdemog._mortality.families import MODELS
from fastdemog._mortality.fit import DEFAULT_DRAWS


def _references(pairs: tuple[str, ...]) -> dict[str, str]:
    for pair in pairs:
        if "=" not in pair:
            raise refuse("--reference", f"{shorten(pair)} is not COLUMN=LEVEL", "Write it as sex=male.")
    return {column.strip(): level.strip() for column, _, level in (pair.partition("=") for pair in pairs)}


@click.command("mortality", epilog=f"Models: {', '.join(MODELS)}.")
@click.argument("data")
@click.option("--models", metavar="NAME,...", multiple=True, help="The models to fit. All ten by default.")
@click.option("--by", metavar="COLUMN", help="Give each group in this column hazard parameters of its own.")
@click.option("--covariates", metavar="COLUMN,...", multiple=True, help="Columns that multiply the hazard.")
@click.option("--reference", metavar="COLUMN=LEVEL", multiple=True, help="The level that others are compared with.")
@click.option("--minimum-age", type=float, default=0, metavar="AGE", help="Model mortality from this age on.")
@click.option("--date-order", metavar="day-first|month-first", help="How to read a date such as 03/04/2005.")
@click.option(
    "--marked-at-birth/--no-marked-at-birth",
    default=None,
    help="Whether a capture–recapture table lists everyone marked at birth, seen again or not. Inferred by default.",
)
@click.option("--prior-scale", type=float, default=1, metavar="FACTOR", help="Multiply the sd of every normal prior.")
@click.option("--draws", type=int, default=DEFAULT_DRAWS, show_default=True, help="Posterior draws of each model.")
@click.option("--seed", type=int, help="Drawn, printed and stored if left out.")
@click.option("--threads", type=int, help="Every usable core by default. The result does not depend on it.")
@click.option("-o", "--out", metavar="OUT.h5", help="Store the fit, with its draws and curves.")
@click.option("--overwrite", is_flag=True, help="Replace an existing output, once the new one is whole.")
def command(
    data: str,
    models: tuple[str, ...],
    by: str | None,
    covariates: tuple[str, ...],
    reference: tuple[str, ...],
    minimum_age: float,
    date_order: str | None,
    marked_at_birth: bool | None,
    prior_scale: float,
    draws: int,
    seed: int | None,
    threads: int | None,
    out: str | None,
    overwrite: bool,
) -> None:
    """Fit and rank models of age-specific mortality.

    DATA is a table of census records or capture–recapture histories in one of BaSTA's two layouts, or has the columns
    enter, exit and event. For samples, see `fastdemog examples census-records` and `recapture-records`.
    """
    from tqdm import tqdm

    from fastdemog._mortality.pipeline import fit_records
    from fastdemog._mortality.settings import Settings, chosen_models
    from fastdemog._report.mortality import sections
    from fastdemog._report.terminal import print_sections

    settings = Settings(
        models=chosen_models(",".join(models) if models else None),
        by=by,
        covariates=",".join(covariates) or (),
        reference=_references(reference),
        minimum_age=minimum_age,
        date_order=date_order,
        marked_at_birth=marked_at_birth,
        prior_scale=prior_scale,
        draws=draws,
    )
    bar = tqdm(total=len(settings.models), unit="model", delay=1, leave=False, disable=None, miniters=0)
    with bar, options.announce_compiling():

        def progress(done: int) -> None:
            bar.update(done - bar.n)
            if done == bar.total:
                bar.close()

        typed = options.command_line()
        result = fit_records(
            data, settings, seed=seed, threads=threads, out=out, overwrite=overwrite, command=typed, progress=progress
        )
    print_sections(sections(result))
