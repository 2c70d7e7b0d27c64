"""The format, built again from dense-codes.md alone, with dense matrices and Python's integers."""

import csv
from itertools import count, islice

import numpy as np
import pytest
from scipy.linalg import hadamard

from sparclink.blocks import Codec, InputError
from sparclink.blocks.sparc.dense.increments import TABLE

CODES = {
    "binary": dict(message_bits=400, sections=512, rate=1.25),
    "padded": dict(
        message_bits=333,
        sections=304,
        levels=4,
        rate=1.1,
        degrees=[[2, 0.3], [3, 0.5], [6, 0.2]],
        check_degrees=[[1, 0.3], [2, 0.7]],
        seed=7,
    ),
    "eight": dict(message_bits=256, sections=112, levels=8, rate=2.4, checksum_bits=11),
    "sixteen": dict(message_bits=801, sections=240, levels=16, rate=3.4, seed=2**62),
    "fine": dict(message_bits=470, sections=560, rate=1.4, max_odd_factor=127),
    "scrambled": dict(message_bits=333, sections=304, levels=4, rate=1.1, scrambled=True),
    "wide": dict(message_bits=240, sections=64, levels=32, rate=3.75),
}


def codec_of(name):
    return Codec.build(family="dense", **CODES[name])


def splitmix(state):
    for step in count(1):
        z = (state + step * 0x9E3779B97F4A7C15) % 2**64
        z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 % 2**64
        z = (z ^ z >> 27) * 0x94D049BB133111EB % 2**64
        yield z ^ z >> 31


def stream(code, number):
    keys = splitmix(code.seed)
    return splitmix([next(keys) for _ in range(number + 1)][-1])


def deal(mix, size):
    ends = np.cumsum([share for _, share in sorted(mix)]) * size
    return [sorted(mix)[min(sum(ends < place + 0.5), len(mix) - 1)][0] for place in range(size)]


def parity_check_matrix(code):
    columns, rows = code.coded_bits // 16, code.checks // 16
    first = columns - rows
    order = [*range(columns - 4, columns), *range(first, columns - 4), *reversed(range(first))]
    weights, words = deal(code.check_degrees, rows), stream(code, 3)
    matrix, loads = np.zeros((rows * 16, columns * 16)), [0] * rows
    for column, degree in zip(order, [3] * 4 + deal(code.degrees, columns), strict=False):
        own, edges = column - first, []
        neighbours = matrix @ matrix.T
        np.fill_diagonal(neighbours, 0)
        if own < rows - 4:
            degree = min(degree, rows - max(own, 0))
        for number in range(degree):
            allowed = list(range(max(own, 0), rows))
            if own >= rows - 4:
                allowed = [[row for row in range(rows - 4, rows) if row != own][number]]
            elif own >= 0 and (number == 0 or degree == 2):
                allowed = [own + number]
            four = sum((neighbours[16 * r + -s % 16] for r, s in edges), np.zeros(rows * 16))
            six, choices = neighbours @ four, []
            for draw in [next(words) >> 1 for _ in range(8)]:
                turned = np.roll(allowed, -(draw % len(allowed)))
                row = next(r for r in turned if r not in dict(edges))
                for shift in ((draw >> 32) + np.arange(16)) % 16:
                    check = 16 * row + -shift % 16
                    cost = four[check], (loads[row] + 1) / weights[row], six[check]
                    choices.append((cost, row, shift if number else 0))
            edges.append(min(choices, key=lambda choice: choice[0])[1:])
        for row, shift in edges:
            block = np.roll(np.eye(16), shift, axis=1)
            matrix[16 * row : 16 * row + 16, 16 * column : 16 * column + 16] = block
            loads[row] += 1
    return matrix.astype(int)


def scrambled(code, bits):
    added = (word >> place & code.scrambled for word in stream(code, 6) for place in range(16))
    return [bit ^ next(added) for bit in bits]


def checksum(code, bits):
    symbols = [bits[at : at + 16] for at in range(0, len(bits), 16)]
    numbers = [sum(int(bit) << place for place, bit in enumerate(each)) for each in symbols]
    total = sum(key * each for key, each in zip(stream(code, 4), numbers, strict=False)) - 1
    return [int(digit) for digit in f"{total % 2**64:064b}"]


def codeword(code, coded):
    streams = stream(code, 0), stream(code, 1)
    return segment(coded, code.section_bits, code.transform_size, code.length, *streams)


def segment(coded, m, size, length, signs, words):
    sections, entries = len(coded) // m, np.zeros(size)
    for vector in range(sections // 16):
        word = next(signs)
        for lane in range(16):
            label = [coded[16 * (vector * m + bit) + lane] for bit in range(m)]
            rank = int("".join(map(str, np.cumsum(label) % 2)), 2)
            entries[16 * vector + lane] = (2**m - 1 - 2 * rank) * (-1) ** (word >> lane & 1)
    power = size & -size
    angles = 2 * np.pi * np.outer(range(size // power), range(size // power)) / (size // power)
    matrix = np.kron(np.cos(angles) + np.sin(angles), hadamard(power))
    np.testing.assert_allclose(matrix @ matrix.T, size * np.eye(size), atol=1e-9)
    modes = sorted(range(size), key=lambda _: next(words))[:length]
    return (matrix @ entries)[modes] / np.sqrt(sections * (4**m - 1) / 3)


@pytest.mark.parametrize("name", CODES)
def test_a_codeword_is_what_the_docs_say(name):
    codec = codec_of(name)
    code, matrix = codec.code, parity_check_matrix(codec.code)
    for bits in np.random.default_rng(0).integers(2, size=(3, codec.message_bits)):
        coded = (codec.steps.to_symbols(bits)[:, None] >> np.arange(16) & 1).ravel()
        systematic = code.coded_bits - code.checks
        message = scrambled(code, bits)
        assert list(coded[:systematic]) == [*message, *checksum(code, message)][:systematic]
        assert not (matrix @ coded % 2).any()
        np.testing.assert_allclose(codec.encode(bits), codeword(code, coded), atol=1e-5)


@pytest.mark.parametrize(
    "size", [256, 257, 1000, 4097, 33_333, pytest.param(10**6, marks=pytest.mark.slow)]
)
def test_any_message_size_has_a_code_that_decodes(size):
    sections = 16 * -(-max(size + 80, int(size / 0.85)) // 16)
    codec = Codec.build(family="dense", message_bits=size, sections=sections, rate=1.0)
    assert codec.code.transform_size < 1.0625 * sections + 16
    rng = np.random.default_rng(size)
    bits = rng.integers(2, size=size)
    sent = codec.encode(bits)
    assert np.mean(sent**2) == pytest.approx(1, abs=5 / len(sent) ** 0.5)
    out = codec.decode(sent + rng.normal(0, 0.3, len(sent)))
    assert out.ok and (out.bits == bits).all()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (dict(levels=3), "2, 4, 8 or 16"),
        (dict(sections=448), "use more sections"),
        (dict(sections=500), "multiple of 16"),
        (dict(rate=0.5), "change the rate"),
        (dict(degrees=[[3, 0.5]]), "add up to 1"),
        (dict(check_degrees=[[3, 0.5]]), "add up to 1"),
        (dict(degrees=[[1, 1.0]]), "degrees"),
        (dict(message_bits=2**20 - 100, sections=2**20), "degrees"),
        (dict(family="thick"), "family"),
        (dict(degrees=[]), "add up to 1"),
        (dict(degrees=[], sections=384), "use more sections"),
        (dict(max_odd_factor=33), "max_odd_factor"),
        (dict(extends=dict(rule=2, rate=1.5)), "rule"),
        (dict(extends=dict(rule=1, rate=1.25)), "an extension of this code has from 321"),
        (dict(extends=dict(rule=1, rate=1.25), rate=0.04), "to 8000"),
        (dict(extends=dict(rule=1, rate=0.5), rate=0.25), "change the rate"),
    ],
)
def test_an_impossible_code_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        Codec.build(**{"family": "dense", **CODES["binary"], **keys})


def increment_values(code, coded):
    """Every value of every increment, one after another."""
    k, columns = code.message_bits, coded.reshape(-1, 16)
    with TABLE.open() as file:
        bands = [{key: int(value) for key, value in row.items()} for row in csv.DictReader(file)]

    def distance(band):
        bits = abs(band["first_section_bits"] - code.section_bits)
        return bits, abs(band["ldpc_rate"] - 100 * k // len(coded)), band["ldpc_rate"]

    bands = [band for band in bands if distance(band) == min(map(distance, bands))]
    signs = islice(stream(code, 0), code.sections // 16, None)
    modes = islice(stream(code, 1), code.transform_size, None)
    draws, pool, place, numbers = stream(code, 5), list(range(len(columns))), 0, count()
    length = code.length
    while True:
        step = length**2 // (8 * k + 6 * length)
        middle = 100 * (length + step // 2) // code.length
        band = next((band for band in bands if band["until"] > middle), bands[-1])
        m = band["section_bits"]
        size = max(
            2**power for power in range(30) if 2**power <= max(140 * step // band["sent"], 16)
        )
        new = np.zeros((size * m // 16, 16), int)
        for column in new:
            degree = min(band[f"g{next(numbers) % 5}"], len(pool))
            place = place if place + degree <= len(pool) else 0
            for draw in [next(draws) >> 1 for _ in range(degree)]:
                other = place + draw % (len(pool) - place)
                pool[place], pool[other] = pool[other], pool[place]
                column ^= np.roll(columns[pool[place]], -(draw >> 32) % 16)
                place += 1
        sent = size * band["sent"] // 100
        yield from segment(new.ravel(), m, size, sent, signs, modes)
        length += sent


@pytest.mark.parametrize("name", CODES)
def test_an_extension_is_what_the_docs_say(name):
    codec = codec_of(name)
    bits = np.random.default_rng(0).integers(2, size=codec.message_bits)
    coded = (codec.steps.to_symbols(bits)[:, None] >> np.arange(16) & 1).ravel()
    longer = codec.extended(5 * codec.length + 1)
    more = islice(increment_values(codec.code, coded), 4 * codec.length + 1)
    np.testing.assert_allclose(longer.encode(bits), [*codec.encode(bits), *more], atol=1e-5)
