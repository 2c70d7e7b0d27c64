"""The header of a burst: nine checked bytes, each sent as one word of a short block code."""

from binascii import crc_hqx
from typing import NamedTuple

import numpy as np

from .dsp.samples import Samples
from .pilots import qpsk

VERSION = 1
BYTES = 9
SEQUENCES = 2**20
WIDTHS = (6, 8, 16, 32)
"""The symbols that a byte may take. A narrow word is the start of the wide one."""

# Bit i of a byte's word is the parity of the byte under mask i. The words of the four widths
# differ in at least 3, 5, 12 and 26 bits.
_MASKS = bytes.fromhex(
    "8040201008040201cb5da7f48de2b87e1d743089933eab653b726ac5579ae107"
    "dee8ddbca14ad173bbc42ec637a482a42a16515b7988cf09c341ca9cf7af2c99"
)
WORDS = qpsk(np.bitwise_count(np.arange(256)[:, None] & np.frombuffer(_MASKS, np.uint8)) & 1)


class BurstHeader(NamedTuple):
    fingerprint: int
    sequence: int
    """Sent modulo `SEQUENCES`."""
    version: int = VERSION

    def pack(self) -> bytes:
        fields = self.version << 52 | self.sequence % SEQUENCES << 32 | self.fingerprint
        body = fields.to_bytes(BYTES - 2)
        return body + crc_hqx(body, 0xFFFF).to_bytes(2)

    @classmethod
    def parse(cls, data: bytes) -> "BurstHeader | None":
        """The header in `data`, or None if it fails its check."""
        if len(data) != BYTES or crc_hqx(data, 0xFFFF):
            return None
        fields = int.from_bytes(data[:-2])
        return cls(fields % 2**32, (fields >> 32) % SEQUENCES, fields >> 52)

    def modulate(self, width: int) -> Samples:
        return WORDS[list(self.pack()), :width].ravel()

    @classmethod
    def demodulate(cls, symbols: Samples, width: int, phase: complex) -> "BurstHeader | None":
        """The header at the start of `symbols`, whose carrier begins at the angle of `phase`."""
        received = symbols[: BYTES * width].reshape(BYTES, width)
        data = bytearray()
        # Not a matrix product: BLAS would wake its threads for this little work.
        for matches in np.vecdot(WORDS[:, :width], received[:, None]):
            data.append(int((matches * phase.conjugate()).real.argmax()))
            phase = matches[data[-1]]  # each word is the next one's phase reference
        return cls.parse(bytes(data))
