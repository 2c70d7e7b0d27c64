"""Further attempts at a short frame that failed.

On a small graph, belief propagation often misses a codeword that a slightly different start would
find. So a little noise is added to what was received, differently each time. A short frame also
needs far more than Shannon's SNR, so the guess at an unknown noise may have been much too high.
"""

import math
from collections.abc import Iterator

import numpy as np

from sparclink.blocks.sparc.draws import Stream, words
from sparclink.blocks.sparc.observation import MAX_VALUE, Observation

MAX_RETRIED_SIZE = 2048  # entries of the first codeword, from which retries gain too little
FIRST_ITERATIONS = 150  # the most of the first attempt, so that some are left for the others
RETRY_ITERATIONS = 50
RETRY_PATIENCE = 12
LOWER_GUESSES = 1 / 2, 1 / 30, 1 / 1000  # relative to the first
DITHERED_GUESS = 2 / 3
DITHERS = 16
DITHER = 0.15  # relative to the deviation of the noise


def retries(frame: Observation, noise: float) -> Iterator[tuple[Observation, float]]:
    """What to decode next in place of one frame, and the noise to assume."""
    if frame.noise_variance is None:
        for share in LOWER_GUESSES:
            yield frame, share * noise
        noise *= DITHERED_GUESS
    size = np.float32(min(DITHER * math.sqrt(noise), MAX_VALUE))
    draws = words(0, Stream.OFFSETS, frame.received.shape[1])  # each has a sign for every dither
    for bit in range(DITHERS):
        dither = np.where(draws >> np.uint64(bit) & np.uint64(1), size, -size)
        yield frame._replace(received=frame.received + dither), noise
