"""The tags that the built-in blocks set and read. Each is declared here, and nowhere else."""

from typing import Final


class Tag:
    """The names of the tags, as plain strings. They are also the names on the wire.

    A block of your own may set any other tag. Blocks pass on the tags that they do not know.

    Examples:
        >>> import numpy as np
        >>> from sparclink.blocks import Frame
        >>> Frame(0, np.zeros(4), {Tag.NOISE_VARIANCE: 0.1})
        Frame(0, float64[4], noise_variance=0.1)
    """

    # Simulation
    SEED: Final = "seed"
    """int. From a random source: the seed from which a sink can draw the message again."""
    TOTAL: Final = "total"
    """int. From a source that will end: how many frames a sink should expect."""
    DRAWN: Final = "drawn"
    """list of str. "SEED PURPOSE" of each random block passed, so that none repeats another."""
    CHANNEL_USES: Final = "channel_uses"
    """int. All the real channel uses spent on this message. Without the tag, the code's length."""
    OLDEST_OPEN: Final = "oldest_open"
    """int. From a hybrid ARQ sender: it has finished with every message below this number."""

    # Coding
    CODE: Final = "code"
    """int. The fingerprint of the frame's code. A block of another code refuses the frame."""
    GAINS: Final = "gains"
    """h in y = h x + noise: a number, or one for each value. 0 marks an erasure."""
    NOISE_VARIANCE: Final = "noise_variance"
    """The variance of that noise: a number, or one for each value."""
    CHANNEL_MATRICES: Final = "channel_matrices"
    """complex64 of shape (uses or 1, rx, tx). The matrix H of each use of a MIMO channel."""
    OK: Final = "ok"
    """bool. From the decoder: whether it takes its result to be right."""
    ITERATIONS: Final = "iterations"
    """int. From the decoder: its passes over the frame."""
    TRACE: Final = "trace"
    """list. From the decoder, if asked: its estimate of its error at each iteration."""

    # Files and messages
    BEGINS: Final = "begins"
    """int. To a framer: end the current transfer, and start one with this number."""
    MESSAGE: Final = "message"
    """bool. To a framer: the payload is a datagram, which arrives whole or not at all."""
    TRANSFER: Final = "transfer"
    """int. From a deframer: the number of the transfer that these bytes belong to."""
    BYTE_OFFSET: Final = "offset"
    """int. On bytes: where in its transfer the payload begins."""
    LAST: Final = "last"
    """bool. Whether these bytes end their file. Without the tag, the end of the stream does."""
    NAME: Final = "name"
    """str. The file's name, with its last bytes. From a deframer, it is not to be trusted."""
    NAME_REQUIRED: Final = "named"
    """bool. To a framer: send `name` even if it needs a frame of its own."""
    FILE_SIZE: Final = "file_size"
    """int. The bytes of the whole file, if they are known."""
    SPARE: Final = "spare"
    """bool. A receiver may leave without this frame, such as a closing repair frame."""
    BURST_LIMIT: Final = "burst_limit"
    """int. The most frames that this frame's burst may hold, so that repair can mend its loss."""

    # Streams of samples
    SAMPLE_RATE: Final = "sample_rate"
    """float, in Hz. Complex samples a second."""
    SYMBOL_RATE: Final = "symbol_rate"
    """float, in Hz. The waveform's symbols a second."""
    FREQUENCY: Final = "frequency"
    """float, in Hz. The centre frequency to which the radio was tuned."""
    OFFSET_HZ: Final = "offset"
    """float, in Hz. On samples: how far the signal is from the centre frequency."""
    BURST: Final = "burst"
    """bool. The payload is one whole burst, so a radio may be keyed for it alone."""
    GAP: Final = "gap"
    """int. The samples lost just before this frame; 1 if their number is unknown."""
    LIVE: Final = "live"
    """bool. The sender cannot wait, so a block that `sheds` may drop the frame, and count it."""
    LATE: Final = "late"
    """bool. The receiver is so far behind a live sender that it skips these samples' bursts."""

    # What a burst receiver measured
    START: Final = "start"
    """int. The number of the burst's first sample."""
    CODEWORDS: Final = "codewords"
    """int. How many codewords the frame's burst held. Absent for one."""
    SNR_DB: Final = "snr_db"
    """float, in dB. The burst's Es/N0."""
    FREQUENCY_OFFSET: Final = "frequency_offset"
    """float. The burst's frequency error, as a fraction of the symbol rate."""
    FREQUENCY_ERROR_HZ: Final = "frequency_hz"
    """float, in Hz. The same error, where the sample rate is known."""
    CLOCK_PPM: Final = "clock_ppm"
    """float. The error of the sample clock, in parts per million."""
    SWAPPED: Final = "swapped"
    """bool. I and Q were swapped. Absent if they were not."""
