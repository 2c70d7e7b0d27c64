import numpy as np
import pytest
from codes import SEEDED

from sparclink.blocks import Codec, InputError
from sparclink.blocks.codec import load_code
from sparclink.blocks.sparc.sparse.construction.code import SparseCode

BASE = "sections = 64\nsection_size = 16\nrate = 1.0\n"


def geometry(**keys):
    return SparseCode(**{"sections": 64, "section_size": 16, "rate": 1.0, **keys}).geometry


def test_exponential_allocation_is_the_papers_eq_cg():
    capacity, groups = 2.0, np.arange(1, 9)
    step = 2 ** (-2 * capacity / 8)
    z_squared = step * (1 - 2 ** (-2 * capacity)) / (8 * (1 - step))
    powers = geometry(power=dict(kind="exponential", snr=15, groups=8)).powers
    np.testing.assert_allclose(powers[::8], step**groups / z_squared)


def test_exponential_allocation_is_flat_from_where_it_says():
    powers = geometry(
        power=dict(kind="exponential", snr=15, groups=4, decay=0.5, flat_from=0.5)
    ).powers
    np.testing.assert_allclose(powers[::16] / powers[-1], [2**0.5, 1, 1, 1])


def test_iterative_allocation_gives_what_is_needed_then_splits_evenly():
    first = 2 * np.log(2) * (1 / 15 + 1)
    second = 2 * np.log(2) * (1 / 15 + 1 - first / 4)
    rest = (4 - first - second) / 2
    powers = geometry(power=dict(kind="iterative", snr=15, groups=4)).powers
    np.testing.assert_allclose(powers[::16], [first, second, rest, rest])


def test_seeded_coupling_is_the_papers_ensemble():
    seeded = geometry(coupling=SEEDED)
    pattern = [[1, 0.36, 0, 0], [1, 1, 0.36, 0], [1, 1, 1, 0.36], [0, 1, 1, 1], [0, 0, 1, 1]]
    np.testing.assert_allclose(seeded.variances / seeded.variances[0, 0], pattern)
    assert np.diff(seeded.row_edges).tolist() == [96, 40, 40, 40, 40]  # eq_alphaRest


def test_band_coupling():
    band = geometry(coupling=dict(kind="band", width=2, columns=2))
    np.testing.assert_allclose(band.variances / band.variances[0, 0], [[1, 0], [1, 1], [0, 1]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (BASE + "sectons = 3", r"unknown key 'sectons' \(did you mean 'sections'\?\); allowed: "),
        (BASE + "Rate = 2", "given twice"),
        (BASE + "version = 2", "version: .* version 1, not 2"),
        (BASE + "seed = true", "seed: must be a number"),
        (
            BASE + "operator = 'fourier'",
            "operator: must be 'hadamard' or 'gaussian', not 'fourier'",
        ),
        (BASE + "[power]\nkind = 'linear'", "power: unknown kind 'linear'; allowed: 'constant'"),
        (BASE + "[power]\nsnr = 3", "power: needs a kind"),
        (BASE + "[power]\nkind = 'levels'\nlevels = [1, 0]", "power.levels.1: must be greater"),
        (BASE + "[power]\nkind = 'exponential'\nsnr = 3\ngroups = 65", "power: has 65 groups"),
        (BASE + "[power]\nkind='iterative'\nsnr=1\ngroups=8\nrate_ratio=3", "power runs out"),
        (BASE + "[coupling]\nkind = 'band'\nwidth = 2", "coupling.columns: is required"),
        (BASE + "[coupling]\nkind = 'band'\nwidth = 2\ncolumns = 65", "at most sections"),
        (BASE + "[coupling]\nkind = 'band'\nwidth = 900\ncolumns = 2", "row blocks empty"),
        (BASE + "[coupling]\nkind = 'matrix'\nvariances = [[1, 0]]", "block 2 meets no row"),
        (BASE + "[coupling]\nkind = 'matrix'\nvariances = [[1], [1, 2]]", "same length"),
        (BASE + "[outer]\nchecks = 64", "outer.checks: must be less than sections"),
        (BASE.replace("16", "24") + "[outer]\nchecks = 4", "power of two from 16"),
        (BASE.replace("16", "1"), "section_size: must be greater than or equal to 2, not 1"),
        (BASE.replace("16", "4096") + "signed = true\n[outer]\nchecks = 4", "counts twice"),
        (BASE.replace("64", "64.5"), "sections: must be a valid integer, not 64.5"),
        (BASE.replace("1.0", "nan"), "rate: must be a finite number"),
        (BASE.replace("1.0", "1e-6"), "rate: gives 256000000 channel uses"),
        (BASE.replace("1.0", "1,5"), "not valid TOML.*line 3"),
        ("sections = 4000000\nsection_size = 65536\nrate = 1", "at most 268435456"),
        ("sections = 4096\nsection_size = 512\nrate = 1\noperator = 'gaussian'", "2 GiB"),
        ("rate = " + "[" * 5000, "nested too deeply"),
        ("", "sections: is required"),
    ],
    ids=lambda value: value[-30:],
)
def test_a_wrong_code_file_is_named_with_its_key(tmp_path, text, message):
    (path := tmp_path / "mine.toml").write_text(text)
    with pytest.raises(InputError, match=f"mine.toml: .*{message}"):
        Codec.load(path)


def test_only_a_signed_code_is_described_with_that_key():
    """Saved sweeps hold a code's whole description, and resume only if it is the same."""
    code = load_code("small")
    assert "signed" not in code.model_dump()
    signed = code.replace(section_size=16, signed=True)
    assert SparseCode(**signed.model_dump()) == signed
    assert (signed.message_bits, signed.length) == (code.message_bits, code.length)


def test_an_unknown_name_lists_the_bundled_ones():
    with pytest.raises(InputError, match=r"did you mean 'small'.*paper-coupled.*path of a file"):
        Codec.load("smal")


CLEAN = BASE + 'operator = "hadamard"\n[coupling]\nkind = "band"\nwidth = 2\ncolumns = 4\n'


@pytest.mark.parametrize(
    "saved",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-le"),
        CLEAN.encode("utf-16-be"),
        CLEAN.replace("\n", "\r\n").encode(),
        CLEAN.upper().encode(),
        CLEAN.replace("64", "64.0").replace("16", '"16"').replace("1.0", '"1"').encode(),
        (CLEAN + "[power]\nkind = 'constant'\n[design]\nsnr_db = 3").encode(),
    ],
    ids=range(8),
)
def test_a_code_file_as_people_save_it_is_the_same_code(tmp_path, saved):
    (tmp_path / "clean.toml").write_text(CLEAN)
    (tmp_path / "saved.toml").write_bytes(saved)
    clean, other = (load_code(tmp_path / f"{name}.toml") for name in ("clean", "saved"))
    assert other.replace() == clean
    assert other.fingerprint == clean.fingerprint != clean.replace(seed=2).fingerprint
