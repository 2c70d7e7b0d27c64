"""Random code files of both families, into the encoders and decoders, with bounds checks on.

python tests/campaigns/fuzz_codes.py [--seconds 600] [--first 0] [--count N] [--family dense]

A file must be refused with an `InputError`, or else work: no index beyond an array, no warning,
nothing that is not finite, and no frame that changes the next. Case N is always the same.
"""

import contextlib
import itertools
import os
import sys
import time
import traceback
import warnings
from collections import Counter

import click
import numpy as np

from sparclink.blocks import Codec, InputError
from sparclink.blocks.sparc.catalogue import parse_code
from sparclink.blocks.sparc.observation import observe
from sparclink.blocks.sparc.steps import Options

MAX_ENTRIES = 2**17  # a larger code is checked, and not run
MAX_LENGTH = 20_000
EXTREMES = [0, 5e-324, 1e-300, 1e-90, 1e-40, 1e-12, 1e-6, 1, 1e6, 1e9, 1e12]
NONSENSE = [-1, 0, 1, 0.5, 2**63, 1e308, float("nan"), "", "x", True, [], [[]], {}, {"kind": 1}]


class Draw:
    def __init__(self, case):
        self.rng = np.random.default_rng(case)

    def one(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def chance(self, probability):
        return self.rng.random() < probability

    def count(self, most):
        return int((most + 1) ** self.rng.random())

    def real(self, low, high, extreme=0.15):
        return self.one(*EXTREMES) if self.chance(extreme) else self.rng.uniform(low, high)


def sparse_keys(draw):
    sections = draw.count(600) + draw.one(0, 40, 40)
    columns = draw.count(min(sections, 12))
    rows = draw.count(12)
    groups = draw.count(sections)
    extreme = draw.one(0, 0.2, 0.9)
    variances = [[draw.real(0, 2, extreme) for _ in range(columns)] for _ in range(rows)]
    keys = dict(
        sections=sections,
        section_size=draw.one(draw.count(40), draw.count(600), draw.count(2**16)),
        signed=draw.chance(0.4),
        rate=draw.one(draw.real(0.05, 2), draw.real(0.05, 2), draw.count(64)),
        seed=draw.one(0, 2**63 - 1, draw.count(10**9)),
        operator=draw.one("hadamard", "hadamard", "gaussian"),
        coupling=draw.one(
            None,
            dict(kind="band", width=draw.count(12), columns=columns),
            dict(
                kind="seeded",
                columns=columns,
                rows=rows + 1,
                window=draw.count(6) - 1,
                strength=draw.real(0, 2),
                seed_ratio=draw.real(0, columns),
            ),
            dict(kind="matrix", variances=variances),
            dict(kind="matrix", variances=variances, row_shares=draw.rng.random(rows).tolist()),
        ),
        power=draw.one(
            dict(kind="constant"),
            dict(
                kind="exponential",
                snr=draw.real(1, 100),
                groups=groups,
                decay=draw.real(0, 4),
                flat_from=draw.real(0, 1),
            ),
            dict(kind="iterative", snr=draw.real(1, 99), groups=groups, rate_ratio=draw.real(0, 1)),
            dict(kind="levels", levels=[draw.real(0, 3, extreme) for _ in range(columns)]),
        ),
    )
    if draw.chance(0.3):
        keys |= dict(
            section_size=8 * 2 ** draw.count(8), outer={"checks": 2 + draw.count(sections)}
        )
    return keys


def dense_keys(draw):
    sections = 16 * (draw.count(500) + draw.one(0, 4))
    bits = draw.count(4)
    message_bits = max(1, int(sections * bits * draw.one(draw.rng.random(), draw.real(0.7, 1, 0))))
    shares = draw.rng.dirichlet(np.ones(draw.count(4)))
    check_shares = draw.rng.dirichlet(np.ones(draw.count(3)))
    return dict(
        family="dense",
        message_bits=message_bits,
        rate=message_bits / max(1, sections * draw.one(1, draw.real(0, 1.1), draw.real(0.5, 1))),
        sections=sections,
        levels=2**bits,
        degrees=[[1 + draw.count(31), float(share)] for share in shares],
        check_degrees=[[draw.count(8), float(share)] for share in check_shares],
        checksum_bits=draw.count(33) - 1,
        seed=draw.one(0, 2**63 - 1, draw.count(10**9)),
    )


def spoil(draw, table):
    """Put nonsense under one key, at any depth."""
    key = draw.one(*table)
    if isinstance(table[key], dict) and draw.chance(0.7):
        spoil(draw, table[key])
    else:
        table[key] = draw.one(*NONSENSE)


def exercise(draw, codec):
    steps = codec.steps
    rng = draw.rng
    bits = rng.integers(2, size=(2, codec.message_bits))
    assert (steps.to_bits(steps.to_symbols(bits)) == bits).all()
    sent = codec.encode(bits)
    assert np.isfinite(sent).all()
    # The plain decoder keeps a Gaussian operator whole, and knows no outer code of the paper's.
    keys = dict(codec.code)
    plain = keys.get("outer") is None and (keys.get("operator") != "gaussian" or codec.length < 200)
    for _ in range(3):
        noise = draw.real(0, 0.3)
        faded = rng.rayleigh(size=sent.shape)
        gains = draw.one(
            None, None, faded, faded > draw.real(0, 3), faded**8 * draw.real(0, 1) / 1e12
        )
        received = sent * (1 if gains is None else gains) + rng.normal(size=sent.shape) * noise**0.5
        received[1] *= draw.one(1, 0, 1e-20, 1e8)
        variance = draw.one(None, None, noise, draw.real(0, 1), faded * draw.real(0, 1))
        options = Options(
            schedule=draw.one("layered", "parallel"),
            algorithm="plain" if plain and draw.chance(0.15) else "fast",
            max_iterations=draw.count(60),
            candidates=draw.one(1, 1, 2, 17, 0),
            trace=draw.chance(0.15),
            soft=draw.chance(0.3),
        )
        observation = observe(received.clip(-1e9, 1e9), codec.length, variance, gains)
        out, again = (steps.decode(observation, options) for _ in range(2))
        assert out.symbols.max() < steps.alphabet
        assert ((out.probabilities >= 0) & (out.probabilities < 1.001)).all()
        for soft in out.llrs, out.posteriors, *(out.traces or []):
            assert soft is None or np.isfinite(soft).all()
        assert (out.symbols == again.symbols).all() and (out.ok == again.ok).all()


def outcome(case, family):
    draw = Draw(case)
    keys = dense_keys(draw) if family == "dense" else sparse_keys(draw)
    if draw.chance(0.15):
        spoil(draw, keys)
    try:
        try:
            code = parse_code(keys, "fuzz")
        except InputError:
            return "refused"
        entries = code.sections * getattr(code, "alphabet", 1)
        stored = max(entries, 16 * entries // code.sections) * code.length
        gaussian = keys.get("operator") == "gaussian"
        if entries > MAX_ENTRIES or code.length > MAX_LENGTH or (gaussian and stored > 2**22):
            return "too large"
        try:
            exercise(draw, Codec(code))
        except InputError as error:
            if "received values" not in str(error) and "gains" not in str(error):
                raise
    except Exception:
        print(f"{family} case {case}: {keys}\n{traceback.format_exc(-2)}", flush=True)
        return "FAILED"
    return "ran"


@click.command()
@click.option("--seconds", default=600.0, help="Of processor time, compiling included.")
@click.option("--first", default=0)
@click.option("--count", type=int)
@click.option("--family", type=click.Choice(["sparse", "dense"]), multiple=True)
def main(seconds, first, count, family):
    os.environ["NUMBA_BOUNDSCHECK"] = "1"
    assert "numba" not in sys.modules
    warnings.simplefilter("error", RuntimeWarning)
    outcomes = Counter()
    with contextlib.suppress(KeyboardInterrupt):
        for case in itertools.islice(itertools.count(first), count):
            for each in family or ("sparse", "dense"):
                outcomes[f"{each} {outcome(case, each)}"] += 1
            if time.process_time() > seconds:
                break
    print(f"cases {first} to {case}, {time.process_time():.0f} s:", dict(sorted(outcomes.items())))
    sys.exit(any("FAILED" in name for name in outcomes))


if __name__ == "__main__":
    main()
