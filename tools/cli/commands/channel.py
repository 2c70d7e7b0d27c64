from typing import Any

import click

from sparclink.tools.cli.options import common as options
from sparclink.tools.cli.options import network as network_options
from sparclink.tools.cli.options import transfers as transfer_options


@click.command("channel")
@transfer_options.from_sender
@transfer_options.to_receiver
@click.option("--snr-db", type=float, required=True, help="Set 1 / noise variance, in dB.")
@options.seed
@network_options.swap
@network_options.network
@options.as_json
def command(
    source: str,
    target: str,
    snr_db: float,
    seed: int,
    swap: bool | None,
    network: dict[str, Any],
    as_json: bool,
) -> None:
    """Add Gaussian noise between `send` and `receive`."""
    from sparclink.blocks import Awgn, Failure, InputError
    from sparclink.blocks.core.settings import check
    from sparclink.blocks.core.words import counted
    from sparclink.flowgraphs import Graph
    from sparclink.tools.cli import edges, running, transfers

    if source == target != "-":
        raise InputError(f"--from and --to are both {source}; a channel needs two addresses")
    graph = Graph()
    graph.add("input", edges.frame_source(source, bool(swap), network))
    graph.add("channel", check(Awgn, {"snr_db": snr_db, "seed": seed}, "--snr-db"))
    graph.add("output", edges.frame_sink(target, bool(swap), network | {"whole": True}))
    graph.connect("input", "channel", "output")
    try:
        running.run(graph, lambda result: counted(result.blocks["output"].frames, "frame"))
    finally:
        if (output := graph.result.blocks.get("output")) and output.frames:
            frames = output.frames
            transfers.summarise(counted(frames, "frame"), {"frames": frames}, as_json, target)
    if misfits := graph.result["input"].get("bad_input", {}).get("misfit"):
        raise Failure(f"frames unlike the first were left out: {misfits:,}")
