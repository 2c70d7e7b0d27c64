import io
import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from sparclink.blocks.core.errors import InputError
from sparclink.tools.cli.options import common as options
from sparclink.tools.cli.options import edges as edge_options
from sparclink.tools.cli.options import radio as radio_options

if TYPE_CHECKING:
    from sparclink.blocks import RecordingSource
    from sparclink.blocks.recordings.samples import SampleType
    from sparclink.tools.inspection.examination import Examination

_FORMATS = ".png", ".svg", ".pdf"


@click.command("inspect")
@click.argument("recording")
@click.option(
    "--output",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="Draw to this .png, .svg or .pdf file.  [default: RECORDING's name, here, as .png]",
)
@click.option("--code", help="Look for this code file's bursts, as well as the bundled codes'.")
@radio_options.rates
@edge_options.format
@click.option(
    "--burst", type=click.IntRange(0), help="Draw the burst of this number.  [default: the worst]"
)
@click.option(
    "--samples",
    type=click.IntRange(1),
    default=50_000_000,
    help="Read no more than this many.  [default: 50M]",
)
@options.force
@options.as_json
def command(
    recording: str,
    output: Path | None,
    code: str | None,
    radio: dict[str, Any],
    format: str | None,
    burst: int | None,
    samples: int,
    force: bool,
    as_json: bool,
) -> None:
    """Show what a recording holds, and what is wrong.

    It looks for bursts of both waveforms, decodes them, and says what it finds. The picture has
    the spectrum, the waterfall with the bursts marked and the level, and for one burst its pilots,
    its channel and the error along it. RECORDING may be - for standard input.
    """
    from sparclink.blocks import RecordingSource
    from sparclink.blocks.core.block import fresh
    from sparclink.blocks.core.settings import check
    from sparclink.blocks.recordings.blocks import UNREAD
    from sparclink.tools.inspection.examination import examine
    from sparclink.tools.inspection.findings import findings

    given = {"format": format} if format else {}
    source = check(RecordingSource, {"path": recording} | given, recording)
    source.check()
    # OFDM allows every ratio of rates that the single carrier does.
    settings = radio if "samples_per_symbol" in radio else radio | {"waveform": "ofdm"}
    receiver = fresh(radio_options.burst_receiver(code, settings, source, "inspect"), any_code=True)
    if output:
        _check_picture(output, force)

    found = examine(source.stream(), receiver, samples, burst)
    if burst is not None and not found.shown:
        raise InputError(f"{recording}: burst {burst} was not found; leave out --burst")
    sentences = [
        f"Bytes left unread: {count:,}." if fault == UNREAD else f"{fault}."
        for fault, count in source.report().get("bad_input", {}).items()
    ]
    sentences += findings(found, _stored(source))
    path = output or Path(f"{Path(recording).stem.strip('-') or 'input'}.png")
    picture = None
    try:
        _draw(found, path, force)
        picture = str(path)
    except InputError as error:
        if output:
            raise
        click.echo(f"No picture was drawn: {error}", err=True)

    if as_json:
        bursts = [
            {"waveform": each.tuning.name, "code": each.codec.code.fingerprint}
            | {"sequence": each.sequence, **each.figures}
            | {"codewords": each.codewords, "failed": each.failed}
            for each in found.bursts
        ]
        facts = {"samples": found.samples, "findings": sentences, "bursts": bursts}
        click.echo(json.dumps(facts | {"picture": picture}))
    else:
        click.echo("\n".join([*sentences, f"The picture is {picture}."] if picture else sentences))


def _stored(source: "RecordingSource") -> "SampleType | None":
    """How the samples were read. Of a pipe, which cannot be read again, only --format tells."""
    from sparclink.blocks.recordings import reading, samples

    if reading.is_replayable(source.path):
        return next(filter(None, reading.segments(source.path, source.format))).stored
    return samples.raw_type(source.path, source.format) if source.format else None


def _check_picture(path: Path, force: bool) -> None:
    from sparclink.tools import plots

    if path.suffix.lower() not in _FORMATS:
        raise InputError(f"{path}: a picture's name ends in {', '.join(_FORMATS)}")
    plots.check_output(path, force)


def _draw(found: "Examination", path: Path, force: bool) -> None:
    from sparclink.blocks.core.output import save
    from sparclink.tools.plots.inspection import figure

    _check_picture(path, force)
    figure(found).savefig(data := io.BytesIO(), format=path.suffix[1:].lower())
    save(path, data.getvalue(), force=force)
