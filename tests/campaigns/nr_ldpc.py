"""5G NR LDPC in Sionna, as rows of the bundled references, which `sparclink plot` overlays.

In an environment of its own, with `pip install sionna-no-rt==2.2.0`:
python tests/campaigns/nr_ldpc.py gaussian|rayleigh RATE MAX_FRAMES SNR_DB...
"""

import sys
import time

import torch
from sionna.phy import config
from sionna.phy.channel import AWGN
from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder
from sionna.phy.mapping import BinarySource, Demapper, Mapper
from sionna.phy.utils import complex_normal

BITS = 8448
ITERATIONS = 30
BATCH = 10
MAX_ERRORS = 30
BITS_A_SYMBOL = {0.5: 2, 1.0: 4, 1.5: 4, 2.0: 6, 3.0: 8}


def gaussian(symbols, noise):
    return AWGN()(symbols, noise), noise


def rayleigh(symbols, noise):
    """A known gain for each symbol, divided out; the demapper gets the noise that is left."""
    gains = complex_normal(symbols.shape)
    return AWGN()(gains * symbols, noise) / gains, noise / gains.abs() ** 2


channel = {"gaussian": gaussian, "rayleigh": rayleigh}[sys.argv[1]]
rate, max_frames, *snrs_db = map(float, sys.argv[2:])
order = BITS_A_SYMBOL[rate]
length = round(BITS / rate)
encoder = LDPC5GEncoder(BITS, length // 2 * order, num_bits_per_symbol=order)
decoder = LDPC5GDecoder(encoder, num_iter=ITERATIONS)
mapper = Mapper("qam", order)
demapper = Demapper("app", "qam", order)
torch.set_num_threads(1)

for snr_db in snrs_db:
    config.seed = 1
    noise = torch.tensor(10 ** (-snr_db / 10))
    frames = errors = seconds = 0
    while frames < max_frames and errors < MAX_ERRORS:
        bits = BinarySource()([BATCH, BITS])
        ratios = demapper(*channel(mapper(encoder(bits)), noise))
        start = time.perf_counter()
        errors += int((decoder(ratios) != bits).any(1).sum())
        seconds += time.perf_counter() - start
        frames += BATCH
    print(f"5G NR LDPC,{channel.__name__},{rate},{snr_db},{frames},{errors},{length}", flush=True)
    print(f"{1e3 * seconds / frames:.0f} ms to decode a frame", file=sys.stderr)
