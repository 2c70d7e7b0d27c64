"""Our error counts beside those of a prototype and of sparc_public, on as many frames.

python tests/campaigns/reference_rates.py
"""

from scipy.stats import fisher_exact

from sparclink.blocks.sparc.sparse.construction.code import SparseCode
from sparclink.tools.sweeps import Point, Stop, measure

SEEDED = dict(kind="seeded", columns=16, rows=17, window=2, strength=0.4, seed_ratio=1.4)
BAND = dict(kind="band", width=2, columns=8)
# Coupling, L, B, rate, SNR in dB; then their frames and frame errors.
ROWS = [
    (SEEDED, 1024, 512, 1.5, 11.76, 600, 0),
    (SEEDED, 1024, 512, 1.6, 11.76, 600, 7),
    (SEEDED, 1024, 512, 1.7, 11.76, 600, 316),
    (SEEDED, 1024, 512, 1.5, 10.7, 800, 37),
    (SEEDED, 1024, 512, 1.5, 11.1, 800, 8),
    (None, 1024, 512, 1.3, 11.76, 400, 0),
    (None, 1024, 512, 1.35, 11.76, 400, 93),
    (None, 1024, 512, 1.4, 11.76, 400, 377),
    (None, 1000, 32, 1.4, 11.76, 300, 0),
    (BAND, 1024, 32, 1.6, 11.76, 300, 34),
]


def compare(row, frames, workers=None):
    """Our errors, and the chance of so many if our decoder were as good as theirs."""
    coupling, sections, size, rate, snr_db, their_frames, theirs = row
    code = SparseCode(sections=sections, section_size=size, rate=rate, coupling=coupling)
    ours = measure(Point(code, snr_db), Stop(frames, None), workers).frame_errors
    table = [[ours, frames - ours], [theirs, their_frames - theirs]]
    return ours, fisher_exact(table, alternative="greater").pvalue


if __name__ == "__main__":
    for row in ROWS:
        ours, chance = compare(row, row[5])
        print(row[0] and row[0]["kind"], *row[1:], f"ours {ours}, p = {chance:.2f}", flush=True)
