"""`sparclink codes`: the bundled codes, and the SNR that each needs."""

import json
import math
from typing import Any

import click

from sparclink.blocks.core.settings import bundled, locate, read_text
from sparclink.blocks.sparc.catalogue import CODES, Code, load_code
from sparclink.blocks.sparc.dense.family import named_code
from sparclink.tools.cli.options import common as options

HEADINGS = {
    "rate": "rate",
    "message_bits": "bits",
    "length": "reals",
    "sections": "L",
    "section_size": "B",
    "levels": "PAM",
    "snr_db": "needs dB",
    "gap_db": "gap dB",
    "channel": "",
}


@click.command("codes")
@click.argument("names", nargs=-1, metavar="[CODE]...")
@click.option("--toml", is_flag=True, help="Print the code file itself, to start one from.")
@click.option(
    "--extend", type=int, metavar="LENGTH", help="Extend each dense code to so many reals."
)
@options.as_json
def command(names: tuple[str, ...], toml: bool, extend: int | None, as_json: bool) -> None:
    """List codes, with the SNR that each needs.

    That is the SNR at which a code was confirmed; for a bundled one, at under 1% of frames lost.
    It is in Gaussian noise, unless a channel is named. With no CODE, it lists the bundled ones.
    A CODE is a bundled name, dense:BITS:RATE, or a file.
    """
    from rich import box
    from rich.console import Console
    from rich.table import Column, Table

    codes = {name: load_code(name) for name in names or bundled(CODES)}
    if extend is not None:
        codes = {name: code.extended(extend) for name, code in codes.items()}
    if toml:
        if len(names) != 1 or as_json:
            raise click.UsageError("--toml takes one code, and no --json")
        [(name, code)] = codes.items()
        has_file = extend is None and not named_code(name)
        click.echo(read_text(locate("code", name, CODES)) if has_file else code.to_toml(), nl=False)
        return
    rows = {name: _facts(code) for name, code in codes.items()}
    if as_json:
        click.echo(json.dumps(rows))
        return
    columns = [Column(heading, justify="right") for heading in HEADINGS.values()]
    table = Table(
        Column("code", overflow="fold"), *columns, box=box.SIMPLE_HEAD, show_edge=False, padding=0
    )
    for name, facts in rows.items():
        table.add_row(name, *(_cell(facts[key]) for key in HEADINGS))
    Console(markup=False, emoji=False).print(table)


def _facts(code: Code) -> dict[str, Any]:
    snr_db = code.design.snr_db if code.design else None
    channel = (code.design.channel if code.design else None) or "gaussian"
    limit = 10 * math.log10(4**code.rate - 1)
    if channel != "gaussian":
        from sparclink.tools.theory.channels import ChannelModel

        limit = (ChannelModel.parse(channel) or ChannelModel()).shannon_snr_db(code.rate)
    return {
        **{key: getattr(code, key, None) for key in list(HEADINGS)[:-3]},
        "channel": channel,
        "snr_db": snr_db,
        "gap_db": None if snr_db is None else round(snr_db - limit, 2),
        "fingerprint": code.fingerprint,
    }


def _cell(value: float | str | None) -> str:
    if value == "gaussian":
        return ""
    return "" if value is None else f"{value:.2f}" if isinstance(value, float) else str(value)
