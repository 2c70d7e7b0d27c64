"""`sparclink draw`: a graph's diagram."""

import click

from sparclink.tools.cli.options import common as options
from sparclink.tools.cli.options import graphs as graph_options


@click.command("draw")
@click.argument("name", metavar="GRAPH")
@click.option(
    "--output",
    default="-",
    metavar="FILE",
    help="Write this SVG file.  [default: standard output]",
)
@graph_options.assignments
@graph_options.allow_python
@options.force
def command(
    name: str, output: str, assignments: tuple[str, ...], allow_python: bool, force: bool
) -> None:
    """Draw a flowgraph as SVG.

    GRAPH is a TOML file, or a bundled graph such as `link`.
    """
    from sparclink.blocks.core.output import save
    from sparclink.flowgraphs import Graph
    from sparclink.flowgraphs.graph import checks
    from sparclink.tools.dashboard.diagram import diagram

    settings = dict(map(graph_options.assignment, assignments))
    graph = Graph.load(name, settings, allow_python=allow_python)
    _, kinds = checks.check(graph.blocks, graph.edges)
    save(output, diagram(graph.blocks, graph.edges, kinds).encode(), force=force)
