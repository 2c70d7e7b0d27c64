from typing import Any

import click

from sparclink.tools.cli.options import common as options
from sparclink.tools.cli.options import edges as edge_options
from sparclink.tools.cli.options import radio as radio_options


@click.command("record")
@click.option(
    "--from",
    "source",
    required=True,
    metavar="ADDRESS|RECORDING",
    help="Take the samples from here, as `rx` does.",
)
@click.option(
    "--output",
    required=True,
    metavar="RECORDING",
    help="Write this .sigmf archive or .sigmf-meta pair; or a WAV or raw file, which notes less.",
)
@click.option(
    "--seconds",
    type=click.FloatRange(0, 1e9, min_open=True),
    help="End after the samples of this long.  [default: at their end, or at Ctrl-C]",
)
@click.option("--samples", type=click.IntRange(1), help="End after this many.")
@click.option("--output-format", help="Store them as cf32, ci16, ci8 or cu8.  [default: cf32]")
@radio_options.rates
@options.force
@edge_options.samples_to_record
@options.as_json
def command(
    source: str,
    output: str,
    seconds: float | None,
    samples: int | None,
    output_format: str | None,
    radio: dict[str, Any],
    force: bool,
    edge: dict[str, Any],
    as_json: bool,
) -> None:
    """Record IQ samples from a radio or any other source.

    Give it the options of `rx`. The recording notes the rates, the tuning and every gap, so
    `inspect` and `rx` then need none. If samples were lost, the exit status is 1.
    """
    from sparclink.blocks import Failure, InputError, RecordingSink
    from sparclink.blocks.core.settings import check
    from sparclink.blocks.core.words import counted
    from sparclink.flowgraphs import Graph, Result
    from sparclink.tools.cli import edges, running, transfers

    noted = {} if edges.is_radio(source) else {"frequency": edge.pop("frequency", None)}
    block, radio = edges.tuned_source(source, edge, radio)
    if ratio := radio.pop("samples_per_symbol", None):
        if "sample_rate" not in radio:
            raise InputError("--samples-per-symbol can be noted only with --sample-rate")
        radio.setdefault("symbol_rate", radio["sample_rate"] / ratio)
    settings = {"path": output, "format": output_format, "force": force, "open_ended": True}
    limits = {"seconds": seconds, "samples": samples}
    sink = check(RecordingSink, settings | limits | noted | radio, output)
    sink.check()
    graph = Graph()
    graph.add("input", block)
    graph.add("output", sink)

    def line(result: Result) -> str:
        count = result["output"].get("samples", 0)
        return f"{counted(count, 'sample')} in {output}" if count else ""

    try:
        result = running.run(graph.connect("input", "output"), line)
    finally:
        if graph.result.blocks and (text := line(graph.result)):
            counts = {"gaps": 0} | graph.result["input"] | graph.result["output"]
            transfers.summarise(text, counts, as_json, output)
    if gaps := result["output"].get("gaps"):
        raise Failure(f"{output}: has {counted(gaps, 'gap')}, where samples were lost on the way")
    if not result["output"].get("samples"):
        raise Failure(f"{source}: gave no samples")
