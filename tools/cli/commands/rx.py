from typing import Any

import click

from sparclink.tools.cli import edge_options, options, radio_options, transfer_options


@click.command("rx")
@click.option(
    "--from",
    "source",
    required=True,
    metavar="ADDRESS|RECORDING",
    help="Connects to GNU Radio; or a recording, or - for standard input.",
)
@click.option(
    "--output",
    required=True,
    metavar="FILE",
    help="A file, - for standard output, or an address for PDUs.",
)
@options.code
@radio_options.receive
@click.option("--quiet", is_flag=True, help="Leave out the report of each burst.")
@options.force
@transfer_options.replicas
@options.runner
@edge_options.samples_in
@options.as_json
def command(
    source: str,
    output: str,
    code: str,
    radio: dict[str, Any],
    quiet: bool,
    force: bool,
    replicas: int,
    runner: str,
    edge: dict[str, Any],
    as_json: bool,
) -> None:
    """Receive a file from the IQ bursts of `tx`.

    It ends when the file is complete. If bursts are lost, what arrived is kept as FILE.partial,
    the missing bytes are listed, and the exit status is 1.
    """
    from sparclink.blocks import Failure
    from sparclink.blocks.transfer.files import Arrival
    from sparclink.flowgraphs import Result
    from sparclink.tools.cli import bursts, edges, running, transfers

    samples = edges.sample_source(source, edge)
    front_end = radio_options.receiver(code, radio, samples)
    sink = edges.byte_sink(output, edge, force)
    graph = transfers.receiving(samples, front_end, sink, code, replicas)
    report = bursts.Report(radio, quiet, as_json)

    def line(radio_part: str, result: Result) -> str:
        return "; ".join(filter(None, [radio_part, transfers.describe_received(result)]))

    try:
        with transfers.accounting(graph):
            running.run(graph, lambda now: line(report.progress(now), now), runner=runner)
    except Failure as error:
        if Arrival(missing=[(0, None)]).shortfall() in str(error):  # nothing else went wrong
            bursts.explain(graph.result)
        raise
    finally:
        if (result := graph.result).blocks and result["receiver"].get("samples"):
            counts = transfers.received(result) | report.totals(result)
            transfers.summarise(line(bursts.describe(result), result), counts, as_json, output)
    bursts.explain(result)
