from pathlib import Path

import click


@click.command("grc")
@click.option(
    "--folder",
    type=click.Path(file_okay=False, path_type=Path),
    help="Install them in this folder.  [default: $GRC_HIER_PATH, or ~/.grc_gnuradio]",
)
def command(folder: Path | None) -> None:
    """Install two blocks for GNU Radio Companion.

    The transmitter turns PDUs into samples, and the receiver turns them back. Each starts and
    stops sparclink itself. Run this again after moving or upgrading sparclink.
    """
    from sparclink.flowgraphs.gnuradio import companion

    folder = folder or companion.default_folder()
    companion.install(folder, launcher="sparclink.tools.cli.until_stdin_closes")
    click.echo(f"Installed in {folder}. Restart Companion, and look under [sparclink].")
