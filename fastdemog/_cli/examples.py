"""The examples command."""

import tomllib

import click

from fastdemog import examples
from fastdemog._errors import refuse, suggest


@click.command("examples")
@click.argument("name", required=False)
def command(name: str | None) -> None:
    """List the built-in studies and data, or print one to start from."""
    studies, data_sets = examples.studies(), examples.data_sets()
    files = {**data_sets, **studies}
    if name is None:
        titles = {name: tomllib.loads(path.read_text("utf-8")).get("title", "") for name, path in studies.items()}
        titles |= dict.fromkeys(data_sets, "Simulated data (CSV)")
        for known, title in titles.items():
            click.echo(f"{known:<{max(map(len, titles))}}  {title}")
    elif name in files:
        click.echo(files[name].read_bytes(), nl=False)
    else:
        raise refuse("examples", f"there is no example {name!r}", suggest(name, files))
