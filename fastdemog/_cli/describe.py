"""The describe command."""

from typing import Any

import click

from fastdemog._cli import options


@click.command("describe")
@click.argument("study")
@options.set_option
@options.replicates_option
@options.steps_option
@options.keep_option
def command(study: str, changes: dict[str, Any], **settings: Any) -> None:
    """Show a study's model, its asymptotic analysis and the size of its run; or analyse a file of matrices."""
    from fastdemog._report.description import sections
    from fastdemog._report.terminal import print_sections
    from fastdemog._study.describing import describe

    with options.announce_compiling():
        print_sections(sections(describe(study, set=changes, **settings)))
