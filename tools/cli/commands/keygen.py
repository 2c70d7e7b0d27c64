from pathlib import Path

import click


@click.command("keygen")
@click.argument("name", type=click.Path(dir_okay=False, path_type=Path))
def command(name: Path) -> None:
    """Make a CURVE key pair.

    NAME.key_secret is for --key here, and NAME.key for --peer at the other ends.
    """
    from sparclink.flowgraphs.transport.keys import generate

    public, secret = generate(name)
    click.echo(f"{secret}: keep it on this host, and give it as --key")
    click.echo(f"{public}: copy it to the other ends, and give it there as --peer")
