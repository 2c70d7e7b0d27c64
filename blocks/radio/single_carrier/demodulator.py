"""From the samples of one burst to its codeword."""

import math

import numpy as np
import scipy.fft

from sparclink.blocks.core.arrays import Doubles
from sparclink.blocks.radio.dsp.resampling import mix
from sparclink.blocks.radio.dsp.samples import Samples, phasor
from sparclink.blocks.radio.header import BurstHeader
from sparclink.blocks.radio.waveform import (
    MAX_CLOCK_PPM,
    MAX_RECEIVED,
    Diagnostics,
    Reception,
    effective_snr_db,
)

from . import carrier, conditioning, equaliser, reliability
from .layout import Layout
from .pulse import energy_filter, matched_filter
from .search import LENGTH, Lock

MAX_DRIFT = 12
"""The symbols by which the two clocks may part along one burst."""
_DERIVATIVE_STEPS = np.array([-1, 0, 1]) / 16  # of a symbol
_SHIFTS = [-0.5, -0.25, 0, 0.25, 0.5]  # of a symbol
_PILOTS_FOUND = 30  # noise matches the pilots so well, anywhere on the grid, once in 10^9


class Demodulator:
    """Fits a burst's timing, clock, frequency, phase, gain and equaliser to its known symbols.

    Every step lowers the same mean square error between those and the equaliser's output. A
    `header` that is only `guessed` is left out of the fit.
    """

    def __init__(
        self,
        layout: Layout,
        header: BurstHeader,
        samples: Samples,
        lock: Lock,
        guessed: bool = False,
    ) -> None:
        if lock.swapped:
            samples = samples.conj()
            lock = lock._replace(frequency=-lock.frequency)
        self._layout = layout
        self._header = header
        self._lock = lock
        self._matched = matched_filter(lock.period)
        self._places = layout.known_places.astype(float)
        self._start = lock.start
        self._period = lock.period
        self._frequency = 0.0  # what is left once the samples are turned back by the lock's
        self._phases = np.zeros(len(self._places))
        self._amplitudes: Doubles | None = None
        self._taps = [0]
        self._weights = np.ones(1, np.complex64)
        self._error = 1.0

        self._spin = -lock.frequency / lock.period
        inside = samples[int(lock.start) : int(lock.start + lock.period * layout.symbols)]
        self._clipping = conditioning.clipping_distortion(inside)
        samples = mix(conditioning.normalised(samples, inside.mean()), self._spin / math.tau)
        samples = conditioning.notch(samples, lock.period, band=0.7)
        self._samples, self._blanked = conditioning.blank(samples, lock.period)

        self._usable = (self._blanked_shares(self._places) < 0.02).astype(float)
        if self._usable.sum() < LENGTH / 4:
            self._usable[:] = 1
        if guessed:
            self._usable[LENGTH : layout.head] = 0
        self._known = layout.known(header) * self._usable.astype(np.float32)
        self._wanted = self._known  # times the tracked gain
        self._pilot_match = self._search()

    @property
    def has_pilots(self) -> bool:
        """Whether the pilots of this layout are there, whatever the head holds."""
        return self._pilot_match > _PILOTS_FOUND

    def run(self, first: int, diagnose: bool = False) -> Reception:
        """The burst, where the samples are numbered from `first` in their stream."""
        self._refine()
        self._refine()
        self._equalise()
        known = self._refine()
        if len(self._taps) > 1:  # the first fit was to a lock that the echo had pulled aside
            self._equalise()
            known = self._refine()
        layout = self._layout
        shrink = np.float32(1 - self._error)  # undoes the bias of a least-squares equaliser
        known /= shrink
        places = layout.data_places.astype(float)
        data = self._output(places) * self._turns(places) / shrink

        errors = np.abs(known - self._wanted).astype(float) ** 2
        levels = reliability.noise_levels(
            errors, self._amplitudes, self._usable, self._places, layout.spacing
        )
        fitted = min(
            (len(self._taps) + 1.5) / self._usable.sum(), 0.5
        )  # the share that the fit hides
        noise = self._error / (1 - self._error) / (1 - fitted)
        amplitudes = self._along(places, self._amplitudes, 1)
        blanked = self._blanked_shares(places)
        gains = amplitudes * (1 - blanked)
        variances = self._along(places, levels, noise) + gains * amplitudes * blanked
        plain = self._amplitudes is None and self._blanked is None and levels is None
        if self._clipping:  # the known symbols have low peaks, and show only a part of it
            variances += self._clipping * gains**2
            plain = False
        elif self._add_distortion(data, gains, variances, noise):
            plain = False
        # The gain is taken out, short of deep fades, for a decoder that is given nothing else.
        scales = 1 / np.maximum(amplitudes, 0.3)
        codeword = layout.codeword(data * scales.astype(np.float32))
        scaled_variances = np.minimum(variances * scales**2, 1e6)
        return Reception(
            self._header,
            start=first + round(self._lock.start),
            duration=round(layout.symbols * self._period),
            codewords=codeword[None].clip(-MAX_RECEIVED, MAX_RECEIVED),
            gains=None if plain else layout.per_value(gains * scales)[None],
            noise_variance=None if plain else layout.per_value(scaled_variances)[None],
            snr_db=effective_snr_db(gains**2 / variances),
            frequency=float(self._lock.frequency + self._frequency) / math.tau / self._lock.period,
            clock_ppm=float(self._lock.period / self._period - 1) * 1e6,
            swapped=self._lock.swapped,
            diagnostics=self._diagnostics(known, errors) if diagnose else None,
        )

    def _search(self) -> float:
        """The clock and the frequency, each on a grid, at which the known symbols add up best.

        Gives the energy of the pilots' sum there, over that which chance would give.
        """
        layout = self._layout
        places = self._places
        halves = int(2 * min(MAX_CLOCK_PPM * 1e-6 * layout.symbols, MAX_DRIFT) + 0.5)
        periods = self._period * (1 + np.arange(-halves, halves + 1) / (2 * layout.symbols))
        # What is left of a damaged preamble does not fix the start.
        shifts = _SHIFTS if self._usable[:LENGTH].mean() < 0.75 else [0]
        starts = np.repeat(self._start + self._period * np.array(shifts), len(periods))
        periods = np.tile(periods, len(shifts))
        symbols = self._matched.at(self._samples, starts[:, None] + np.outer(periods, places))
        matches = symbols * self._known.conj()
        # Sums over each pilot's stretch are evenly spaced, the head's included.
        stretch = layout.spacing + 1
        cells = (layout.known_places + (-layout.head % stretch)) // stretch
        sums = np.add.reduceat(matches, np.flatnonzero(np.diff(cells, prepend=-1)), axis=1)
        spectra = scipy.fft.fft(sums, 4 << sums.shape[1].bit_length())
        clock, line = np.unravel_index(np.abs(spectra).argmax(), spectra.shape)
        self._start = float(starts[clock])
        self._period = float(periods[clock])
        self._frequency = 2 * np.pi * ((line / spectra.shape[1] + 0.5) % 1 - 0.5) / stretch
        turns = phasor(-self._frequency * places)
        # The gain and the error come from the first symbols, over which a usable phase holds still.
        first = np.flatnonzero(self._usable)[: layout.head]
        self._rescale((symbols[clock] * turns)[first], self._known[first])
        pilots = (matches[clock] * turns)[layout.head :].astype(complex)
        return float(abs(pilots.sum()) ** 2 / (np.vecdot(pilots, pilots).real + 1e-30))

    def _refine(self) -> Samples:
        """Track the phase and the gain, then take a Gauss-Newton step in frequency, time and clock.

        Gives the known symbols as they were received before that step.
        """
        places = self._places
        usable = self._usable
        early, output, late = self._output(places + _DERIVATIVE_STEPS[:, None]) * usable.astype(
            np.float32
        )
        turns = phasor(-self._frequency * places)
        matches = output * turns * self._wanted.conj()
        self._phases, unbiased = carrier.phases(matches, places, self._error)
        turns *= phasor(-unbiased)  # without each symbol's own noise, or the error is too low
        observed = (output * turns * self._known.conj()).real.astype(float)
        if (tracked := reliability.amplitudes(observed, usable, places)) is None:
            self._amplitudes = None
            self._wanted = self._known
        else:
            self._amplitudes = tracked[0]
            self._wanted = self._known * tracked[1].astype(np.float32)
        turns *= self._rescale(output * turns, self._wanted)
        output = output * turns
        slopes = (late - early) * turns / np.float32(2 * _DERIVATIVE_STEPS[-1])

        # The frequency takes over the slope of the tracked phase, and the slope that it missed.
        powers = np.abs(self._wanted) ** 2 + 1e-9
        middle = np.vecdot(powers, places) / powers.sum()
        centred = places - middle
        phase_errors = (output * self._wanted.conj()).imag / (1 - self._error)
        sums = np.vecdot(centred, [powers * self._phases, phase_errors])
        taken, missed = sums / np.vecdot(powers, centred**2)
        self._frequency += taken + missed
        self._phases -= taken * places + missed * middle

        curvatures = np.abs(slopes) ** 2 + 1e-9
        gradients = ((self._wanted - output) * slopes.conj()).real
        middle = np.vecdot(curvatures, places) / curvatures.sum()
        centred = places - middle
        drift = np.vecdot(gradients, centred) / np.vecdot(curvatures, centred**2)
        # On noise the steps are arbitrary, and no true one is as large as these limits.
        drift = min(max(drift, -0.5 / places[-1]), 0.5 / places[-1])
        shift = min(max(gradients.sum() / curvatures.sum(), -0.5), 0.5)
        self._start += self._period * (shift - drift * middle)
        self._period *= 1 + drift
        return np.asarray(output)

    def _equalise(self) -> None:
        every = list(range(len(equaliser.DELAYS) + 2))
        usable = self._usable > 0
        places = self._places[usable]
        rows = self._rows(every, places) * self._turns(places)
        self._taps, self._weights = equaliser.fit(rows, self._wanted[usable])

    def _rescale(self, output: Samples, wanted: Samples) -> np.complex64:
        """Scale the weights so that `output` fits best, and note the error that is left."""
        match = complex(np.vecdot(output, wanted))
        energy = float(np.vecdot(output, output).real) + 1e-30
        explained = abs(match) ** 2 / energy / (float(np.vecdot(wanted, wanted).real) + 1e-30)
        self._error = min(max(1 - explained, 1e-5), 0.99)
        scale = np.complex64(match / energy)
        self._weights *= scale
        return scale

    def _add_distortion(
        self, data: Samples, gains: Doubles, variances: Doubles, noise: float
    ) -> bool:
        """Allow for what the known symbols cannot show, if the data's power is beyond chance.

        More power is interference that missed them. Less is clipping of the data's higher peaks:
        a limiter that takes a share d of a Gaussian signal's power adds about d / 8 as distortion.
        """
        powers = gains**2 + variances
        total = powers.sum()
        excess = float(np.sum(np.abs(data).astype(float) ** 2) / total - 1)
        chance = np.sum(powers**2) / total**2 + 2 * noise / self._usable.sum()
        # Where some impulses were blanked, weaker ones are likely, and few of them hit a pilot.
        if excess**2 < (4.5 if self._blanked is None else 2) ** 2 * chance:
            return False
        excess -= math.copysign(2 * math.sqrt(chance), excess)
        variances += powers * max(excess, -excess / 8)
        gains *= math.sqrt(1 + min(excess, 0))
        return True

    def _diagnostics(self, known: Samples, errors: Doubles) -> Diagnostics:
        local = reliability.local_errors(errors, self._usable, self._places, self._layout.spacing)
        amplitudes = np.maximum(self._along(self._places, self._amplitudes, 1), 1e-3)
        # The head is the one stretch in which each symbol's neighbours are known too.
        delays = np.array([0, *range(-3, 0), *range(1, 10)])
        head = np.arange(9, self._layout.head - 3)
        received = self._rows([0], head.astype(float))[0] * self._turns(head.astype(float))
        taps, weights = equaliser.fit(self._wanted[head - delays[:, None]], received)
        frequencies = np.linspace(-0.5, 0.5, 101)
        response = phasor(-math.tau * np.outer(frequencies, delays[taps])) @ weights
        places = np.arange(self._layout.symbols, dtype=float)
        errors = self._along(places, local / amplitudes**2, 0) + self._blanked_shares(places)
        return Diagnostics(
            pilots=(known / amplitudes).astype(np.complex64)[LENGTH:][self._usable[LENGTH:] > 0],
            frequencies=frequencies / self._lock.period,
            response=response,
            times=places * self._period,
            errors=errors,
        )

    def _along(self, places: Doubles, figures: Doubles | None, steady: float) -> Doubles:
        """A figure that is known at the known symbols, or else steady, at other places."""
        if figures is None:
            return np.full(len(places), float(steady))
        return np.interp(places, self._places, figures)

    def _blanked_shares(self, places: Doubles) -> Doubles:
        """The share of each symbol's energy that has been blanked."""
        if self._blanked is None:
            return np.zeros(len(places))
        times = self._start + self._period * places
        shares = energy_filter(self._lock.period).at(self._blanked.astype(np.complex64), times)
        return np.asarray(shares.real, float).clip(max=1)

    def _output(self, places: Doubles) -> Samples:
        """The equaliser's output, before it is turned by the carrier."""
        rows = self._rows(self._taps, places.ravel())
        output: Samples = (self._weights[:, None] * rows).sum(axis=0).reshape(places.shape)
        return output

    def _turns(self, places: Doubles) -> Samples:
        return phasor(-self._frequency * places - np.interp(places, self._places, self._phases))

    def _rows(self, taps: list[int], places: Doubles) -> Samples:
        """What each tap sees. The two after the delays are the sender's DC and the receiver's."""
        times = self._start + self._period * places
        delays = equaliser.DELAYS
        lags = self._period * delays.take(taps, mode="clip")
        rows = self._matched.at(self._samples, times - lags[:, None])
        for row, tap in zip(rows, taps, strict=True):
            if tap >= len(delays):
                spin = self._spin if tap > len(delays) else self._frequency / self._period
                row[:] = phasor(spin * times)
        return rows
