import click


@click.command("blocks")
@click.argument("name", required=False)
@click.option("--markdown", is_flag=True, help="Print the whole reference, in Markdown.")
def command(name: str | None, markdown: bool) -> None:
    """List the blocks, or show one block's parameters."""
    from pathlib import Path

    from rich.console import Console
    from rich.markdown import Markdown

    from sparclink.flowgraphs.graph import registry
    from sparclink.tools.cli.display import reference

    if markdown:
        click.echo(reference.page(), nl=False)
    elif name:
        Console().print(Markdown(reference.entry(registry.find(name, Path(), allow_python=True))))
    else:
        Console().print(Markdown(reference.overview(), hyperlinks=False))
