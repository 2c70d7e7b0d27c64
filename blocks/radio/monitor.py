"""The level and the spectrum of samples, for a person to look at."""

from typing import Any

import numpy as np

from .dsp.samples import Samples
from .dsp.spectrum import spectrogram

BINS = 128


def decibels(powers: Any) -> Any:
    return 10 * np.log10(np.maximum(powers, 1e-20))


def clipped_share(samples: Samples) -> float:
    """The share of the samples whose I or Q is at full scale, to within a step of 8 bits.

    It is 0 for floating-point samples that go beyond it, since those have no such limit.
    """
    parts = np.abs(samples.view(np.float32)).reshape(-1, 2).max(axis=1)
    return float(np.mean(parts > 0.99)) if 0 < parts.max(initial=0) < 1.01 else 0.0


def snapshot(samples: Samples) -> dict[str, Any]:
    """The level in dB of full scale, the share clipped, and the spectrum from -1/2 to 1/2."""
    spectrum = spectrogram(np.pad(samples, (0, max(BINS - len(samples), 0))), BINS, BINS // 2)
    return {
        "level_db": float(decibels(spectrum.mean())),
        "clipped": clipped_share(samples),
        "spectrum_db": decibels(np.fft.fftshift(spectrum.mean(axis=0))).tolist(),
    }
