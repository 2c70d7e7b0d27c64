from pathlib import Path

import click


@click.command("grc")
@click.option(
    "--folder",
    type=click.Path(file_okay=False, path_type=Path),
    help="Install them in this folder.  [default: wherever Companion looks]",
)
def command(folder: Path | None) -> None:
    """Install two blocks for GNU Radio Companion.

    The transmitter turns PDUs into samples, and the receiver turns them back. Each starts and
    stops sparclink itself. Run this again after moving or upgrading sparclink.
    """
    from sparclink.flowgraphs.gnuradio import companion

    folders = [folder] if folder else companion.default_folders()
    for each in folders:
        companion.install(each, launcher="sparclink.tools.cli.until_stdin_closes")
    names = " and ".join(map(str, folders))
    click.echo(f"Installed in {names}. Restart Companion, and look under [sparclink].")
