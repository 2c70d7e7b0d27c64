"""From the samples of one burst to its header and its codeword."""

from dataclasses import dataclass

import numpy as np

from sparclink.blocks.core.arrays import Doubles, Reals
from sparclink.blocks.radio.common.header import WIDTHS, Header
from sparclink.blocks.radio.common.pulse import Filter
from sparclink.blocks.radio.common.symbols import PREAMBLE, Samples, phasor

from . import carrier, equaliser
from .layout import LONGEST_HEAD, SCRAMBLER, Layout
from .search import LENGTH, Lock

MOST_CLOCK = 300e-6
MOST_DRIFT = 12
"""The symbols by which the two clocks may part along one burst."""
MAX_VALUE = 100  # of a codeword of power 1. Interference can give more than a decoder takes.
_NUDGES = np.array([-1, 0, 1]) / 16  # of a symbol, for a slope


def read_header(samples: Samples, matched: Filter, lock: Lock, width: int) -> Header | None:
    """The header after a preamble, tried at the expected `width` first."""
    places = np.arange(LONGEST_HEAD)
    symbols = matched.at(samples, lock.start + lock.period * places)
    symbols = (symbols - symbols[: 2 * LENGTH].mean()) * phasor(-lock.frequency * places)
    phase = complex((symbols[LENGTH // 2 : LENGTH] * PREAMBLE[LENGTH // 2 :]).sum())
    words = symbols[LENGTH:] * SCRAMBLER.conj()
    widths = sorted(WIDTHS, key=lambda other: other != width)
    return next(filter(None, (Header.demodulate(words, each, phase) for each in widths)), None)


@dataclass(frozen=True)
class Reception:
    """A burst's codeword, at the scale at which it was sent, and what the channel did to it."""

    codeword: Reals
    snr_db: float
    frequency_offset: float
    """As a share of the symbol rate."""
    clock_ppm: float
    """By how much the sender's clock is faster than ours."""


class Demodulator:
    """Fits a burst's timing, clock, frequency, phase and equaliser to its known symbols.

    Every step lowers the same mean square error between those and the equaliser's output.
    """

    def __init__(
        self, layout: Layout, header: Header, samples: Samples, matched: Filter, lock: Lock
    ) -> None:
        self._layout, self._matched, self._first = layout, matched, lock
        self._known, self._places = layout.known(header), layout.known_places.astype(float)
        self._start, self._period = lock.start, lock.period
        self._frequency = 0.0  # what is left once the samples are turned back by the lock's
        self._phases = np.zeros(len(self._places))
        self._taps, self._weights, self._error = [0], np.ones(1, np.complex64), 1.0

        self._spin = -lock.frequency / lock.period
        inside = samples[int(lock.start) : int(lock.start + lock.period * layout.symbols)]
        self._samples = samples - inside.mean()
        self._samples *= phasor(self._spin * np.arange(len(samples)))
        self._samples /= np.abs(self._samples).mean() + np.float32(1e-30)

    def run(self) -> Reception:
        self._search()
        self._refine()
        self._refine()
        self._equalise()
        self._refine()
        if len(self._taps) > 1:  # the first fit was to a lock that the echo had pulled aside
            self._equalise()
            self._refine()
        gain = 1 - self._error  # least squares shrinks its output by this, and the code may not
        places = self._layout.data_places.astype(float)
        data = self._output(places) * self._turns(places) / np.float32(gain)
        fitted = (len(self._taps) + 1.5) / len(self._places)  # the share of the noise fitted away
        return Reception(
            self._layout.codeword(data).clip(-MAX_VALUE, MAX_VALUE),
            snr_db=float(10 * np.log10(gain / self._error * (1 - fitted))),
            frequency_offset=float(self._first.frequency + self._frequency) / (2 * np.pi),
            clock_ppm=float(self._first.period / self._period - 1) * 1e6,
        )

    def _search(self) -> None:
        """The clock and the frequency, each on a grid, at which the known symbols add up best."""
        layout, places = self._layout, self._places
        halves = int(2 * min(MOST_CLOCK * layout.symbols, MOST_DRIFT) + 0.5)
        periods = self._period * (1 + np.arange(-halves, halves + 1) / (2 * layout.symbols))
        symbols = self._matched.at(self._samples, self._start + np.outer(periods, places))
        matches = symbols * self._known.conj()
        # Sums over each pilot's stretch are evenly spaced, the head's included.
        stretch = layout.spacing + 1
        cells = (layout.known_places + (-layout.head % stretch)) // stretch
        sums = np.add.reduceat(matches, np.flatnonzero(np.diff(cells, prepend=-1)), axis=1)
        spectra = np.fft.fft(sums, 4 << sums.shape[1].bit_length())
        clock, line = np.unravel_index(np.abs(spectra).argmax(), spectra.shape)
        self._period = periods[clock]
        self._frequency = 2 * np.pi * ((line / spectra.shape[1] + 0.5) % 1 - 0.5) / stretch
        # The gain and the error come from the head alone, over which any usable phase holds still.
        head = symbols[clock, : layout.head] * phasor(-self._frequency * places[: layout.head])
        self._rescale(head, self._known[: layout.head])

    def _refine(self) -> None:
        """Track the phase, then take one Gauss-Newton step in frequency, timing and clock."""
        places, known = self._places, self._known
        early, output, late = self._output(places + _NUDGES[:, None])
        turns = phasor(-self._frequency * places)
        self._phases, unbiased = carrier.phases(output * turns * known.conj(), places, self._error)
        turns *= phasor(-unbiased)  # or each symbol's own noise would flatter the error
        turns *= self._rescale(output * turns, known)
        output, slopes = output * turns, (late - early) * turns / np.ptp(_NUDGES)

        # The frequency takes over the slope of the tracked phase, and the slope that it missed.
        strays = (output * known.conj()).imag / (1 - self._error)
        centred = places - places.mean()
        tracked, missed = np.vecdot(centred, [self._phases, strays]) / np.vecdot(centred, centred)
        self._frequency += tracked + missed
        self._phases -= tracked * places + missed * places.mean()

        curves = np.abs(slopes) ** 2 + 1e-9
        pulls = ((known - output) * slopes.conj()).real
        middle = np.vecdot(curves, places) / curves.sum()
        centred = places - middle
        drift = np.vecdot(pulls, centred) / np.vecdot(curves, centred**2)
        # On junk the steps are arbitrary, and no true one is as large as these limits.
        drift = min(max(drift, -0.5 / places[-1]), 0.5 / places[-1])
        shift = min(max(pulls.sum() / curves.sum(), -0.5), 0.5)
        self._start += self._period * (shift - drift * middle)
        self._period *= 1 + drift

    def _equalise(self) -> None:
        every = list(range(len(equaliser.DELAYS) + 2))
        rows = self._rows(every, self._places) * self._turns(self._places)
        self._taps, self._weights = equaliser.fit(rows, self._known)

    def _rescale(self, output: Samples, known: Samples) -> np.complex64:
        """Scale the weights so that `output` fits best, and note the error that is left."""
        match, energy = np.vecdot(output, known), np.vecdot(output, output).real + 1e-30
        self._error = float(np.clip(1 - abs(match) ** 2 / energy / len(known), 1e-5, 0.99))
        scale = np.complex64(match / energy)
        self._weights *= scale
        return scale

    def _output(self, places: Doubles) -> Samples:
        """The equaliser's output, before it is turned by the carrier."""
        rows = self._rows(self._taps, places.ravel())
        output: Samples = (self._weights[:, None] * rows).sum(axis=0).reshape(places.shape)
        return output

    def _turns(self, places: Doubles) -> Samples:
        return phasor(-self._frequency * places - np.interp(places, self._places, self._phases))

    def _rows(self, taps: list[int], places: Doubles) -> Samples:
        """What each tap sees. The two after the delays are the sender's DC and the receiver's."""
        times, delays = self._start + self._period * places, equaliser.DELAYS
        rows = np.empty((len(taps), len(places)), np.complex64)
        for row, tap in zip(rows, taps, strict=True):
            if tap < len(delays):
                row[:] = self._matched.at(self._samples, times - self._period * delays[tap])
            else:
                spin = self._spin if tap > len(delays) else self._frequency / self._period
                row[:] = phasor(spin * times)
        return rows
