"""The merge command."""

import click


@click.command("merge")
@click.argument("shards", metavar="SHARD.h5...", nargs=-1, required=True)
@click.option("-o", "--out", metavar="OUT.h5", required=True, help="The merged result.")
@click.option("--overwrite", is_flag=True, help="Replace an existing output, once the new one is whole.")
def command(shards: tuple[str, ...], out: str, overwrite: bool) -> None:
    """Join the shards of a run into one result.

    Name the file of every shard, in any order. The result stands alone, so the shards can be deleted afterwards.
    """
    from fastdemog._api import merge

    with merge(shards, out=out, overwrite=overwrite) as result:
        replicates = result.attrs["replicates"]
        scenarios = result.attrs["replicates_done"] // replicates
    click.echo(f"Merged into {out}. Shards: {len(shards):,}. Scenarios: {scenarios:,}. Replicates: {replicates:,}.")
