"""The command line: its commands, exit statuses, and what goes to standard error."""

import gc
import importlib
import os
import sys
import warnings
from typing import Any, NoReturn, cast

import click

from fastdemog._errors import FastdemogWarning, InputError

_COMMANDS = ("run", "ltre", "mortality", "describe", "report", "export", "merge", "examples")
_OBJECTS_PER_COLLECTION = 200_000


class _Commands(click.Group):
    """Each command's module imports only click at first, so that help is quick."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return importlib.import_module(f"fastdemog._cli.{cmd_name}").command if cmd_name in _COMMANDS else None


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(package_name="fastdemog")
def commands() -> None:
    """Stochastic dynamics of structured populations: transient LTREs and extinction risk."""


def _say(kind: str, message: object) -> None:
    # Names come from users' files, and a control character would be an order to the terminal.
    click.echo("".join(c if c.isprintable() or c == "\n" else "?" for c in f"{kind}: {message}"), err=True)


def _show_warning(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
    _say("Warning" if issubclass(category, FastdemogWarning) else category.__name__, message)


def _status() -> int:
    try:
        return commands.main(prog_name="fastdemog", standalone_mode=False) or 0
    except click.ClickException as error:
        error.show()
        return error.exit_code
    except InputError as error:
        _say("Error", error)
        return 2
    except (KeyboardInterrupt, click.Abort) as interruption:
        _say("Interrupted", str(interruption.__cause__ or interruption) or "stopped by Ctrl-C.")
        return 130
    except (OSError, MemoryError) as error:
        _say("Error", str(error) or "out of memory.")
        return 1


def _start_quickly() -> None:
    """Imports are most of a small run. These savings change the whole process, so the library does not make them."""
    # Kernels do the heavy work, so a pool of BLAS threads would stay idle.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    if not any(argument.startswith("--scheduler") for argument in sys.argv):
        # xarray imports all of dask.array if it can. None marks a module as absent.
        sys.modules.setdefault("dask", cast(Any, None))


def main() -> NoReturn:
    _start_quickly()
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    warnings.showwarning = _show_warning
    status = _status()
    # Python would search every object for garbage on its way out.
    gc.freeze()
    sys.exit(status)
