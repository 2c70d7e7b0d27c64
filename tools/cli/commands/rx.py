import logging
import sys
from typing import TYPE_CHECKING, Any

import click

from sparclink.blocks.core.errors import Failure, InputError
from sparclink.tools.cli import edge_options, options

if TYPE_CHECKING:
    from sparclink.flowgraphs import Result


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
@options.samples_per_symbol
@click.option("--quiet", is_flag=True, help="Leave out the report of each burst.")
@options.force
@edge_options.replicas
@options.runner
@edge_options.samples_in
@options.as_json
def command(
    source: str,
    output: str,
    code: str,
    samples_per_symbol: int,
    quiet: bool,
    force: bool,
    replicas: int,
    runner: str,
    edge: dict[str, Any],
    as_json: bool,
) -> None:
    """Find and decode the bursts of `tx`, and end when the file is complete.

    If bursts are lost, what arrived is kept as FILE.partial, the missing bytes are listed, and
    the exit status is 1.
    """
    from sparclink.blocks import BurstLog, BurstReceiver, Codec
    from sparclink.blocks.radio.blocks import burst_log
    from sparclink.blocks.transfer.files import Arrival
    from sparclink.flowgraphs import Graph
    from sparclink.tools.cli import edges, running, transfers

    receiver = BurstReceiver(code=Codec.load(code), samples_per_symbol=samples_per_symbol)
    graph = Graph().add("input", edges.sample_source(source, edge)).add("receiver", receiver)
    sink = edges.byte_sink(output, edge, force)
    graph.connect(
        "input", "receiver", transfers.add_receiver(graph, sink, code, replicas, BurstLog())
    )

    reports = _Reports(as_json)
    if not quiet:
        burst_log.setLevel(logging.INFO)
        burst_log.addHandler(reports)
    try:
        with transfers.accounting(graph):
            running.run(graph, _describe, runner=runner)
    except Failure as error:
        if Arrival(missing=[(0, None)]).shortfall() in str(error):  # nothing else went wrong
            _explain(graph.result)
        raise
    finally:
        if (result := graph.result).blocks and result["receiver"].get("samples"):
            counts = transfers.received(result) | {"bursts": _bursts(result)}
            counts |= {"receiver": result["receiver"], "reports": reports.kept}
            transfers.summarise(_describe(result), counts, as_json, output)
    _explain(result)


class _Reports(logging.Handler):
    """Prints each burst's line, or keeps its figures for the JSON."""

    def __init__(self, keep: bool) -> None:
        super().__init__()
        self._keep, self.kept = keep, list[dict[str, Any]]()

    def emit(self, record: logging.LogRecord) -> None:
        if self._keep:
            self.kept.append(vars(record)["burst"])
        else:
            print(record.getMessage(), file=sys.stderr)  # which the progress display redirects


def _bursts(result: "Result") -> dict[str, int]:
    verdicts, receiver = result["burst_log"], result["receiver"]
    return {
        "ok": verdicts.get("ok", 0),
        "failed": verdicts.get("failed", 0),
        "missing": receiver.get("missing", 0),
        "dropped": result.blocks["receiver"].dropped + receiver.get("skipped", 0),
        "cut_short": receiver.get("cut_short", 0),
        "foreign": sum(receiver.get("strangers", {}).values()),
    }


def _describe(result: "Result") -> str:
    from sparclink.tools.cli import transfers

    words = {"dropped": "dropped for want of time", "cut_short": "cut short"}
    counts = [f"{n:,} {words.get(what, what)}" for what, n in _bursts(result).items() if n]
    if not counts:
        samples = result["receiver"].get("samples")
        return f"no burst in {samples:,} samples" if samples else ""
    return f"bursts: {', '.join(counts)}; {transfers.describe_received(result)}".removesuffix("; ")


def _explain(result: "Result") -> None:
    """Where nothing arrived, fail with the likely cause."""
    if advice := result["receiver"].get("advice"):
        raise (InputError if result["receiver"]["strangers"] else Failure)(advice) from None
    if not result["deframer"].get("good"):
        raise Failure(
            "bursts were found, but none could be decoded; set their SNR beside what the code "
            "needs (`sparclink codes`), and check the gain for clipping"
        ) from None
