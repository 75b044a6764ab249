"""The run command."""

import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click

from fastdemog._cli import options


def _shard(_: click.Context, __: click.Parameter, text: str | None) -> tuple[int, int] | None:
    if text is None:
        return None
    if not (match := re.fullmatch(r"([0-9]{1,9})/([0-9]{1,9})", text)):
        raise click.BadParameter(f"{text!r} is not I/N, such as 1/4.")
    return int(match[1]), int(match[2])


@contextmanager
def _progress_bar() -> Iterator[Callable[[int, int], None]]:
    from tqdm import tqdm

    bars: list[Any] = []

    def advance(done: int, planned: int) -> None:
        if not bars:
            # A log file gets a line a minute, and none from a short run.
            pace = 0.2 if sys.stderr.isatty() else 60
            settings: dict[str, Any] = {"unit": " replicates", "unit_scale": True, "mininterval": pace, "delay": pace}
            bars.append(tqdm(total=planned, initial=done, maxinterval=2 * pace, leave=False, **settings))
        bars[0].update(done - bars[0].n)

    try:
        yield advance
    finally:
        for bar in bars:
            bar.close()


@click.command("run")
@click.argument("study")
@click.option("-o", "--out", metavar="OUT.h5", help="The result file. Without it, results are only printed.")
@options.replicates_option
@options.steps_option
@click.option("--seed", type=int, metavar="S", help="Left out here and in the study, it is drawn, printed and stored.")
@options.set_option
@options.keep_option
@click.option(
    "--threads", type=int, metavar="N", help="Every usable core by default. The result does not depend on it."
)
@click.option("--resume", is_flag=True, help="Continue the output, or extend it to more replicates.")
@click.option("--overwrite", is_flag=True, help="Replace an existing output, once the new one is whole.")
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")
@click.option("--shard", metavar="I/N", callback=_shard, help="Run part I of N, counted from 1, for `merge` to join.")
def command(
    study: str,
    out: str | None,
    changes: dict[str, Any],
    threads: int | None,
    resume: bool,
    overwrite: bool,
    scheduler: str | None,
    shard: tuple[int, int] | None,
    **settings: Any,
) -> None:
    """Simulate a study: a TOML file, or a built-in name (see `examples`)."""
    from fastdemog._execution.execute import execute
    from fastdemog._study.preparing import prepare

    with options.announce_compiling(), _progress_bar() as progress:
        job = prepare(study, set=changes, resuming=out if resume else None, sharded=shard is not None, **settings)
        result = execute(
            job,
            out=None if out is None else Path(out),
            threads=threads,
            resume=resume,
            overwrite=overwrite,
            shard=shard,
            scheduler=scheduler,
            command=options.command_line(),
            progress=progress,
        )
    with result:
        if shard is None:
            from fastdemog._report.sections import sections_of
            from fastdemog._report.terminal import print_sections

            print_sections(sections_of(result))
            click.echo()
        part = "" if shard is None else f"Shard {shard[0]}/{shard[1]}. "
        click.echo(
            f"{part}Seed {job.seed}. " + ("Not saved: name a file with -o." if out is None else f"Saved in {out}.")
        )
