"""Options and habits that several commands share."""

import re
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
    parts = [_number_or_text(part.strip()) for part in (text.split(",") if "(" not in text else [text])]
    return parts if len(parts) > 1 else parts[0]


def _number_or_text(text: str) -> float | str:
    """TOML has no .5 or 5., but people do."""
    return float(text) if re.fullmatch(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?", text) else text


def _changes(_: click.Context, __: click.Parameter, pairs: tuple[str, ...]) -> dict[str, Any]:
    changes = {}
    for pair in pairs:
        name, _sign, value = (part.strip() for part in pair.partition("="))
        if not name or not value:
            raise click.BadParameter(f"{pair!r} is not NAME=VALUE.")
        changes[name] = _value(value)
    return changes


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
    "--keep",
    type=click.Choice(["summary", "replicates", "trajectories"]),
    help="Store summaries alone, each replicate's results too, or also every step.",
)
set_option = click.option(
    "--set",
    "changes",
    metavar="NAME=VALUE",
    multiple=True,
    callback=_changes,
    help="Change a parameter, a rate or any key by its path (run.burn_in=50). NAME=1,2 gives a grid axis.",
)


def command_line() -> str:
    return shlex.join(["fastdemog", *sys.argv[1:]])


@contextmanager
def announce_compiling() -> Iterator[None]:
    from fastdemog_kernels.compiling import on_first_compile

    with on_first_compile(lambda: click.echo("Compiling kernels for this machine; later runs reuse them.", err=True)):
        yield
