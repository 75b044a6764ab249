"""Options and habits that several commands share."""

import shlex
import sys
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import click


def _value(text: str) -> Any:
    """As TOML if it is that, or a list without its brackets; otherwise an expression or a label."""
    for written in (text, f"[{text}]"):
        try:
            return tomllib.loads(f"value = {written}")["value"]
        except (ValueError, RecursionError):
            continue
    return [part.strip() for part in text.split(",")] if "," in text and "(" not in text else text


def _changes(_: click.Context, __: click.Parameter, pairs: tuple[str, ...]) -> dict[str, Any]:
    for pair in (pair for pair in pairs if "=" not in pair):
        raise click.BadParameter(f"{pair!r} is not NAME=VALUE.")
    return {name.strip(): _value(value.strip()) for name, _, value in (pair.partition("=") for pair in pairs)}


class _Count(click.ParamType):
    name = "N"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        for kind in (int, float):
            try:
                return kind(value)
            except ValueError:
                continue
        self.fail(f"{value!r} is not a number such as 1000 or 1e6.", param, ctx)


replicates_option = click.option("--replicates", type=_Count(), help="Replicates of each scenario, such as 1e6.")
steps_option = click.option("--steps", type=_Count(), metavar="T", help="Steps of each replicate, after any burn-in.")
keep_option = click.option(
    "--keep", type=click.Choice(["summary", "replicates", "trajectories"]), help="How much to store."
)
set_option = click.option(
    "--set",
    "changes",
    metavar="NAME=VALUE",
    multiple=True,
    callback=_changes,
    help="Change a parameter, a rate, a grid axis (NAME=1,2) or any key by its path (run.burn_in=50).",
)


def command_line() -> str:
    return shlex.join(["fastdemog", *sys.argv[1:]])


@contextmanager
def announce_compiling() -> Iterator[None]:
    from fastdemog_kernels.compiling import on_first_compile

    with on_first_compile(lambda: click.echo("Compiling kernels for this machine; later runs reuse them.", err=True)):
        yield
