import itertools

import numpy as np
import pytest
from codes import BAND, EXPONENTIAL, ITERATIVE, LEVELS, MATRIX, SEEDED, codec_of
from scipy import stats

from sparclink.blocks import Codec


def splitmix(state):
    while True:
        z = state = (state + 0x9E3779B97F4A7C15) % 2**64
        z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 % 2**64
        z = (z ^ z >> 27) * 0x94D049BB133111EB % 2**64
        yield z ^ z >> 31


def stream(seed, number):
    return splitmix(next(itertools.islice(splitmix(seed), number, None)))


def dense(code):
    """What each symbol sends, by row, section and symbol, as codes.md specifies it."""
    geometry = code.geometry
    size = code.section_size
    padded = geometry.padded_size
    offsets = [
        word % code.alphabet for word in itertools.islice(stream(code.seed, 0), code.sections)
    ]
    words, normals = stream(code.seed, 1), stream(code.seed, 2)
    matrix = np.zeros((code.length, code.sections, code.alphabet))
    for piece in geometry.pieces:
        sections = np.arange(piece.first, piece.first + piece.sections)
        tile, lane = np.divmod(np.arange(piece.sections)[:, None], 16)
        negative, entry = np.divmod(
            (np.arange(code.alphabet) + np.array(offsets)[sections, None]) % code.alphabet, size
        )
        places = (tile * padded + entry) * 16 + lane
        tiles = int(tile.max()) + 1
        width = 16 * padded * 2 ** int(np.ceil(np.log2(tiles)))
        pool = [mode for mode in range(width) if code.signed or mode // 16 % padded]
        deviations = np.sqrt(geometry.variances[:, piece.column])
        deviations = np.repeat(deviations, np.diff(geometry.row_edges))
        for count, row in enumerate(np.flatnonzero(deviations)):
            if code.operator == "hadamard":
                word = next(words)
                here = count % len(pool)
                there = here + (word >> 1) % (len(pool) - here)
                pool[here], pool[there] = pool[there], pool[here]
                values = (-1.0) ** (np.bitwise_count(places & pool[here]) + word % 2)
            else:
                draws = itertools.islice(normals, tiles * size * 4)
                quantiles = np.array([word >> 16 * k & 0xFFFF for word in draws for k in range(4)])
                values = stats.norm.ppf((quantiles[places] + 0.5) / 65536)
            matrix[row, sections] = deviations[row] * values * (-1) ** negative
    return matrix


@pytest.mark.parametrize(
    ("shape", "keys"),
    [
        ((4, 3, 1.0), {}),
        ((1, 2, 0.25), {}),
        ((20, 2, 0.1), {}),  # more rows than modes
        ((70, 24, 1.0), {"seed": 2**63 - 1}),
        ((80, 512, 3.0), {}),  # several pieces, the last one short
        ((5, 8192, 1.0), {}),  # past the second-level cache
        ((100, 16, 1.0), {"coupling": SEEDED}),
        ((50, 5, 1.0), {"coupling": BAND}),
        ((40, 64, 1.0), {"coupling": MATRIX}),
        ((21, 3, 1.0), {"operator": "gaussian"}),
        ((40, 8, 2.0), {"operator": "gaussian", "coupling": SEEDED}),
        ((70, 1, 1.5), {"signed": True}),
        ((70, 24, 1.0), {"signed": True, "coupling": BAND}),
        ((21, 3, 1.0), {"signed": True, "operator": "gaussian"}),
        ((40, 8, 1.0), {"coupling": dict(kind="matrix", variances=[[1, 1e-200], [5e-324, 9]])}),
        ((40, 8, 1.0), {"coupling": dict(kind="matrix", variances=[[5e-324, 0], [0, 1e-323]])}),
    ],
)
def test_operator_equals_its_dense_matrix_and_its_adjoint_the_transpose(shape, keys):
    codec = codec_of(*shape, **keys)
    operator = codec.steps.operator
    sections, size, _ = shape
    rng = np.random.default_rng(0)
    message = rng.normal(size=(sections, size))
    rows = rng.normal(size=codec.length)
    symbols = rng.integers(codec.code.alphabet, size=sections)
    amplitudes = rng.random(sections)
    sent = dense(codec.code)
    matrix = sent[:, :, :size].reshape(codec.length, -1)
    chosen = sent[:, range(sections), symbols]
    np.testing.assert_allclose(operator.forward(message), matrix @ message.ravel(), atol=2e-4)
    np.testing.assert_allclose(operator.adjoint(rows).ravel(), rows @ matrix, atol=2e-5)
    np.testing.assert_allclose(operator.encode(symbols, amplitudes), chosen @ amplitudes, atol=1e-5)


def test_generator_is_splitmix64():
    assert next(splitmix(0)) == 0xE220A8397B1DCDAF  # its published first output


@pytest.mark.parametrize("coupling", [None, SEEDED, BAND, MATRIX])
@pytest.mark.parametrize("power", [{"kind": "constant"}, EXPONENTIAL, ITERATIVE, LEVELS])
def test_mean_power_is_one(coupling, power):
    codec = codec_of(200, 16, 1.2, coupling=coupling, power=power)
    rng = np.random.default_rng(1)
    messages = rng.integers(2, size=(200, codec.message_bits))
    powers = [np.mean(codec.encode(bits) ** 2) for bits in messages]
    assert abs(np.mean(powers) - 1) < 4 * stats.sem(powers)


@pytest.mark.parametrize("name", ["small", "paper-coupled", "paper-allocated"])
@pytest.mark.parametrize("pattern", [b"\0", b"\xff", b"\xa5", b"The quick brown fox. "])
def test_structured_message_looks_like_a_random_one(name, pattern):
    codec = Codec.load(name)
    rng = np.random.default_rng(2)
    bits = np.resize(np.unpackbits(np.frombuffer(pattern, np.uint8)), codec.message_bits)
    codeword = codec.encode(bits)
    assert abs(np.mean(codeword**2) - 1) < 4 * np.sqrt(2 / codec.length)
    assert np.abs(codeword).max() < 5.5  # a Gaussian frame passes this once in 3,000
    for _ in range(3):
        assert (codec.decode(codeword + rng.normal(size=codec.length) / 15**0.5).bits == bits).all()
