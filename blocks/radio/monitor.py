"""The level and the spectrum of samples, for a person to look at."""

from typing import Any

import numpy as np

from .dsp.samples import Samples
from .dsp.spectrum import spectrogram

BINS = 128
_CHANCE = 8  # values that may be equal for no reason


def decibels(powers: Any) -> Any:
    return 10 * np.log10(np.maximum(powers, 1e-20))


def clipped_share(samples: Samples) -> float:
    """The share of the samples whose I or Q is at a converter's limit, wherever that lies.

    A limit shows as an extreme value that is more common than the value next to it.
    """
    parts = samples.view(np.float32)
    clipped = np.zeros(len(parts), bool)
    for values in parts, -parts:
        extreme = values == values.max(initial=0)
        rest = values[~extreme]
        next_value = rest.max(initial=0)
        count = np.count_nonzero(extreme)
        if next_value > 0 and count > 2 * np.count_nonzero(rest == next_value) + _CHANCE:
            clipped |= extreme
    return float(clipped.reshape(-1, 2).any(axis=1).mean())


def snapshot(samples: Samples) -> dict[str, Any]:
    """The level in dB of full scale, the share clipped, and the spectrum from -1/2 to 1/2."""
    spectrum = spectrogram(np.pad(samples, (0, max(BINS - len(samples), 0))), BINS, BINS // 2)
    return {
        "level_db": float(decibels(spectrum.mean())),
        "clipped": clipped_share(samples),
        "spectrum_db": decibels(np.fft.fftshift(spectrum.mean(axis=0))).tolist(),
    }
