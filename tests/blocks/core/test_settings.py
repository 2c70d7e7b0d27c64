"""Files and numbers as people save and type them."""

import math
import tomllib

import pytest

from sparclink.blocks import Awgn, InputError
from sparclink.blocks.core.numbers import parse_number
from sparclink.blocks.settings import check, read_toml

NO_BREAK = "\N{NO-BREAK SPACE}"
MINUS = "\N{MINUS SIGN}"


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "a.toml").write_bytes(text.encode(encoding))
    return read_toml(tmp_path / "a.toml")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_comments_and_blanks_do_not_matter(tmp_path, encoding):
    text = f"# für den 'Prüfstand\r\nrate{NO_BREAK}={NO_BREAK}1.5{NO_BREAK} # µ \"\r\nname = 'a'"
    assert read(tmp_path, text, encoding) == {"rate": 1.5, "name": "a"}


def test_a_typographic_minus_is_a_minus(tmp_path):
    assert read(tmp_path, f"snr_db = {MINUS}3") == {"snr_db": -3}


@pytest.mark.parametrize("quote", ['"', "'", '"""', "'''"])
def test_strings_stay_as_they_are(tmp_path, quote):
    inner = "\n" + quote[0] if len(quote) == 3 else '\\"'
    text = f"a = {quote}x{NO_BREAK}# {MINUS}{inner}{quote}\nb = '# ü'"
    assert read(tmp_path, text) == tomllib.loads(text)


def test_a_value_in_a_code_page_is_refused_with_its_line(tmp_path):
    with pytest.raises(InputError, match="line 2 is not UTF-8"):
        read(tmp_path, "# für\nname = '# Prüfstand'", "cp1252")


@pytest.mark.parametrize(
    ("text", "unit", "value"),
    [
        ("1/2", "", 0.5),
        ("-3 / 2", "", -1.5),
        ("1e2", "", 100),
        ("1_000", "", 1000),
        ("5%", "", 0.05),
        (".1", "", 0.1),
        ("9223372036854775807", "", 2**63 - 1),
        ("inf", "", math.inf),
        ("10dB", "dB", 10),
        (f" {MINUS}2.5{NO_BREAK}db", "dB", -2.5),
        ("2.4 MHz", "Hz", 2_400_000),
    ],
)
def test_numbers(text, unit, value):
    assert repr(parse_number(text, unit)) == repr(value)


@pytest.mark.parametrize("text", ["", "nan", "1/0", "1,5", "10dB", "1e999", "1e9999", "2m", "1 2"])
def test_what_is_no_number_is_refused(text):
    with pytest.raises(ValueError, match="is not a number"):
        parse_number(text)


def test_a_table_takes_a_unit_only_where_it_belongs():
    assert check(Awgn, {"snr_db": "10dB", "seed": "1e2"}, "x") == Awgn(snr_db=10, seed=100)
    with pytest.raises(InputError, match=r"x: seed: '3dB' is not a number; .* not in dB"):
        check(Awgn, {"snr_db": 1, "seed": "3dB"}, "x")
