from pathlib import Path
from typing import Any

import click

from sparclink.tools.cli.options import common as options
from sparclink.tools.cli.options import edges as edge_options
from sparclink.tools.cli.options import graphs as graph_options
from sparclink.tools.cli.options import radio as radio_options
from sparclink.tools.cli.options import transfers as transfer_options


@click.command("rx")
@click.option(
    "--from",
    "source",
    required=True,
    metavar="ADDRESS|RECORDING",
    help="Connect to GNU Radio here, or receive with soapy://driver=NAME or rtltcp://HOST:PORT, "
    "or read this recording, or standard input with -.",
)
@click.option(
    "--output",
    required=True,
    metavar="FILE|FOLDER|ADDRESS",
    help="Write this file, standard output with -, or file after file in this folder; or give "
    "PDUs to this address, or datagrams to udp://HOST:PORT.",
)
@transfer_options.any_code
@radio_options.receive
@click.option(
    "--idle",
    type=options.Number(click.FloatRange(0, 1e9, min_open=True), "s"),
    metavar="SECONDS",
    help="End when no burst has come for this long.  [default: keep listening]",
)
@click.option("--quiet", is_flag=True, help="Leave out the report of each burst.")
@transfer_options.skip_holes
@options.force
@transfer_options.replicas
@options.runner
@edge_options.samples_in
@graph_options.web
@options.as_json
def command(
    source: str,
    output: str,
    code: str | None,
    radio: dict[str, Any],
    idle: float | None,
    quiet: bool,
    skip_holes: bool,
    force: bool,
    replicas: int,
    runner: str,
    edge: dict[str, Any],
    web: int | None,
    as_json: bool,
) -> None:
    """Receive a file from the IQ bursts of `tx`.

    It ends when the file is complete. While bytes are missing it listens for a later pass. If the
    samples end first, what arrived is kept as FILE.partial, the missing bytes are listed, and the
    exit status is 1.
    """
    from rich.console import Group
    from rich.text import Text

    from sparclink.blocks import Block, Failure
    from sparclink.blocks.transfer.assembly import Arrival
    from sparclink.blocks.transfer.folder import FolderSink
    from sparclink.blocks.transfer.idle import IdleTimeout
    from sparclink.flowgraphs import Result
    from sparclink.tools.cli import edges, running, transfers
    from sparclink.tools.cli.display import bursts, progress

    samples, radio = edges.tuned_source(source, edge, radio)
    front_end = radio_options.receiver(code, radio, samples)
    if idle:
        front_end["idle"] = IdleTimeout(seconds=idle)
    sink: Block
    if output != "-" and (output.endswith("/") or Path(output).is_dir()):
        (sink := FolderSink(path=output)).prepare()
    else:
        sink = edges.byte_sink(output, edge, force, one_way=True, skip_holes=skip_holes)
    graph = transfers.receiving(samples, front_end, sink, code, replicas)
    report = bursts.Report(radio, quiet, as_json)

    def line(result: Result) -> str:
        parts = bursts.describe(result), transfers.describe_received(result)
        return "; ".join(filter(None, parts))

    def measure(result: Result) -> progress.Progress:
        parts = report.progress(result), transfers.describe_received(result)
        rows = [Text(part) if isinstance(part, str) else part for part in parts if part]
        return transfers.arrived(result, Group(*rows))

    try:
        with transfers.accounting(graph):
            running.run(graph, line, view=progress.bar(measure), runner=runner, web=web)
    except Failure as error:
        if Arrival(missing=[(0, None)]).shortfall() in str(error):  # nothing else went wrong
            bursts.explain(graph.result)
        raise
    finally:
        if (result := graph.result).blocks and result["receiver"].get("samples"):
            counts = (
                transfers.received(result)
                | report.totals(result)
                | transfers.of_radio(result["input"])
            )
            transfers.summarise(line(result), counts, as_json, output)
    bursts.explain(result)
