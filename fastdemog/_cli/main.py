"""The command line: its commands, exit statuses, and what goes to standard error."""

import importlib
import os
import sys
import warnings
from typing import Any, NoReturn

import click

from fastdemog._errors import FastdemogWarning, InputError

_COMMANDS = ("run", "ltre", "mortality", "describe", "report", "export", "merge", "examples")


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


def main() -> NoReturn:
    # Kernels do the heavy work, and an idle pool of BLAS threads only slows the start.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    warnings.showwarning = _show_warning
    sys.exit(_status())
