"""From the samples of one burst to its codewords, with a gain for each value where they differ."""

from typing import NamedTuple

import numpy as np

from sparclink.blocks.core.arrays import Reals
from sparclink.blocks.kernels.compiler import kernel
from sparclink.blocks.radio.dsp.samples import Samples, phasor
from sparclink.blocks.radio.waveform import MAX_RECEIVED, Diagnostics, effective_snr_db

from .estimation import ChannelEstimate, estimate_channel
from .layout import BINS, CENTRE, FFT_SIZE, PREAMBLE_SAMPLES, PREFIX, SYMBOL, USED, Layout
from .search import Lock
from .tracking import MAX_CLOCK, clock_offset, clock_since_preamble
from .transform import WIDTH

_MAX_DRIFT = 8  # in samples, with the delay spread, from which the windows must follow the clock
_MAX_LOSS = 1.01  # the factor by which noise may grow if gains are divided out, and not passed on
_MAX_LEAKAGE = 0.03  # between carriers, over the noise, from which a burst is tuned again
_HARMLESS_LEAKAGE = 1e-3
_MIN_CYCLE_SYMBOLS = 16  # a shorter burst repeats too few pilots to show the clock
_MIN_MARGIN = 2  # samples at each end of a prefix that are never read


class Equalised(NamedTuple):
    """A burst's codewords, a row for each, as gains x codeword + white noise."""

    codewords: Reals
    gains: Reals | None
    """With a mean square of 1. None if they were nearly equal, and have been divided out."""
    noise_variance: float
    snr_db: float
    frequency: float
    """In cycles a sample."""
    clock_ppm: float
    diagnostics: Diagnostics | None


def equalise(
    samples: Samples, lock: Lock, layout: Layout, clock: float | None = None, diagnose: bool = False
) -> Equalised:
    """The burst at `lock`, with the channel that its pilots show taken out.

    `clock` is the share by which the sender's clock is faster, if that need not be measured.
    """
    cells, used_clock, pilots, channel = _measure(samples, lock, layout, clock)
    # Phase noise misleads a preamble. An offset of e carriers leaks (pi e)^2 / 3 of their power.
    leakage = (np.pi * FFT_SIZE * channel.frequency) ** 2 / 3
    frequency = head_frequency = lock.correction.frequency
    if leakage > max(_MAX_LEAKAGE * channel.noise, _HARMLESS_LEAKAGE):
        frequency += channel.frequency
        lock = lock._replace(correction=lock.correction._replace(frequency=frequency))
        cells, used_clock, pilots, channel = _measure(samples, lock, layout, clock)

    powers = np.abs(channel.expected) ** 2
    powers *= channel.symbol_weights[:, None] * channel.carrier_weights[layout.pilot_bins]
    powers += np.float32(1e-12)
    power = float(powers.mean())
    flat = power * float((1 / powers).mean()) < _MAX_LOSS
    gains = _remove_channel(cells, channel, power, flat)
    diagnostics = None
    if diagnose:
        head = lock.response, head_frequency - frequency
        diagnostics = _diagnostics(pilots, channel, layout, power, *head)
    return Equalised(
        layout.codewords(cells),
        None if flat else layout.codewords(gains),
        noise_variance=min(channel.noise / power, MAX_RECEIVED**2),
        snr_db=effective_snr_db(powers / channel.noise),
        frequency=frequency,
        clock_ppm=used_clock * 1e6,
        diagnostics=diagnostics,
    )


def _measure(
    samples: Samples, lock: Lock, layout: Layout, clock: float | None
) -> tuple[Samples, float, Samples, ChannelEstimate]:
    """The cells, the clock offset, the pilots over what was sent, and the channel."""
    cells, clock = _transform(samples, lock, layout, clock)
    pilots = cells.take(layout.pilot_cells) * layout.pilots.conj()
    return cells, clock, pilots, estimate_channel(pilots, layout.pilot_bins, lock.response)


def _transform(
    samples: Samples, lock: Lock, layout: Layout, clock: float | None
) -> tuple[Samples, float]:
    """The cells of the burst, with the clock's drift taken out; and the clock offset."""
    samples = samples[lock.start + PREAMBLE_SAMPLES :]  # no phase may depend on what else is held
    bodies = PREFIX + SYMBOL * np.arange(layout.symbols)
    spread = _delay_spread(lock.response)
    overlap = 2 * max(PREFIX // 2 - max(round(spread), _MIN_MARGIN), 0)
    lead = (PREFIX + overlap) // 2
    windows = bodies - lead
    cells = lock.correction.spectra(samples, windows, overlap)
    if clock is None:
        pilots = cells.take(layout.pilot_cells) * layout.pilots.conj()
        if layout.symbols >= _MIN_CYCLE_SYMBOLS:
            clock = clock_offset(pilots, layout.pilot_bins)
        else:
            early = lock.response * phasor(-2 * np.pi * lead / FFT_SIZE * np.arange(BINS))
            clock = clock_since_preamble(pilots, layout.pilot_bins, early, MAX_CLOCK)
    times = bodies / (1 + clock)
    if abs(clock) * layout.samples > max(_MAX_DRIFT - spread, 1):
        windows = np.rint(times).astype(np.int64) - lead
        cells = lock.correction.spectra(samples, windows, overlap)
    lock.correction.align(cells, windows, times)
    return cells, clock


def _delay_spread(response: Samples) -> float:
    """The root mean square of the paths' delays, in samples."""
    roughness = np.linalg.norm(np.diff(response)) / (np.linalg.norm(response) + 1e-12)
    return float(roughness) * FFT_SIZE / (2 * np.pi)


def _remove_channel(cells: Samples, channel: ChannelEstimate, power: float, flat: bool) -> Samples:
    """Equalise the cells in place. Gives their gains, or no rows if `flat`."""
    terms = np.zeros((len(channel.response.terms) + 1, WIDTH), np.complex64)
    terms[1:, :BINS] = channel.response.terms
    carrier_scales = np.zeros(WIDTH, np.float32)
    carrier_scales[:BINS] = np.sqrt(channel.carrier_weights)
    symbol_scales = np.sqrt(channel.symbol_weights / np.float32(power))
    gains = np.empty((0 if flat else len(cells), FFT_SIZE), np.complex64)
    _equalise(
        cells,
        channel.response.cosines,
        terms[1:].view(np.float32),
        channel.gains,
        symbol_scales,
        carrier_scales,
        terms[0],
        gains,
    )
    return gains


@kernel
def _equalise(
    cells: Samples,
    cosines: Reals,
    terms: Reals,
    symbol_gains: Samples,
    symbol_scales: Reals,
    carrier_scales: Reals,
    response: Samples,
    gains: Samples,
) -> None:
    """One tap a cell: y becomes √2 s y conj(h) / |h|, of gain s |h|; with no `gains`, √2 y / h.

    h is the symbol's gain times the response, and s the scale that makes the noise white.
    """
    root2 = np.float32(2**0.5)
    tiny = np.float32(1e-12)
    limit = np.float32(MAX_RECEIVED)
    parts = response.view(np.float32)
    for symbol in range(len(cells)):
        if symbol == 0 or len(terms) > 1:
            parts[:] = 0
            for order in range(len(terms)):
                term = terms[order]
                cosine = cosines[symbol, order]
                for k in range(2 * WIDTH):
                    parts[k] += cosine * term[k]
        row = cells[symbol]
        gain = symbol_gains[symbol]
        if len(gains):
            sizes = gains[symbol]
            symbol_scale = symbol_scales[symbol]
            for k in range(WIDTH):
                h = response[k] * gain
                size = np.sqrt(h.real * h.real + h.imag * h.imag + tiny)
                scale = symbol_scale * carrier_scales[k]
                row[k] *= h.conjugate() * (root2 * scale / size)
                sizes[k] = complex(size * scale, size * scale)
        else:
            for k in range(WIDTH):
                h = response[k] * gain
                row[k] *= h.conjugate() * (root2 / (h.real * h.real + h.imag * h.imag + tiny))
        values = row.view(np.float32)
        for k in range(2 * WIDTH):
            values[k] = min(max(values[k], -limit), limit)


def _diagnostics(
    pilots: Samples,
    channel: ChannelEstimate,
    layout: Layout,
    power: float,
    head_response: Samples,
    head_frequency: float,
) -> Diagnostics:
    responses = np.abs([head_response[USED], channel.response.terms[0, USED]])
    covariances = np.cov(responses)
    sizes = np.abs(channel.expected) ** 2 + 1e-6 * power
    errors = np.abs(pilots - channel.expected) ** 2 * channel.carrier_weights[layout.pilot_bins]
    return Diagnostics(
        pilots=(pilots * channel.expected.conj() / sizes * layout.pilots).ravel(),
        frequencies=(np.flatnonzero(USED) - CENTRE) / FFT_SIZE,
        response=channel.response.terms[0, USED],
        times=PREAMBLE_SAMPLES + SYMBOL * (np.arange(layout.symbols) + 0.5),
        errors=errors.mean(axis=1, dtype=float) / sizes.mean(),
        head_agrees=bool(covariances[0, 1] > 0.7 * np.sqrt(covariances.diagonal().prod())),
        head_frequency=head_frequency,
    )
