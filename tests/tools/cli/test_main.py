"""What all commands share: their help, and how they read numbers."""

import re

import click
import pytest
from inline import run, run_json

from sparclink.blocks import InputError
from sparclink.tools.cli.main import cli

CONTEXT = click.Context(cli, terminal_width=78)
NAMES = cli.list_commands(CONTEXT)


def options(name):
    return [
        each for each in cli.get_command(CONTEXT, name).params if isinstance(each, click.Option)
    ]


@pytest.mark.parametrize("name", NAMES)
def test_a_summary_is_shown_whole_on_one_line(name):
    command = cli.get_command(CONTEXT, name)
    summary = command.short_help or command.help.strip().partition("\n\n")[0]
    assert summary.endswith(".")
    assert re.search(rf"^  {name} +{re.escape(summary)}$", cli.get_help(CONTEXT), re.M)


@pytest.mark.parametrize("name", NAMES)
def test_each_option_has_a_sentence_of_its_own(name):
    sentence = re.compile(r"(?!(And|Or|Else|Then)\b)[A-Z].*[^.]\.(\s+\[.*\])?", re.S)
    helps = {each.opts[0]: each.help or "" for each in options(name) if not each.hidden}
    assert not {flag: text for flag, text in helps.items() if not sentence.fullmatch(text)}


@pytest.mark.parametrize("name", NAMES)
def test_help_shows_no_ranges(name):
    assert not re.findall(r"\bx[<>]|[<>]=?x\b|RANGE  .*\d{10}", run(name, "--help"))


def test_numbers_are_read_as_people_type_them():
    typed = run_json("thresholds", "--section-size=0.4e1", "--snr-db=10dB", "--fer=1/100")
    assert typed == run_json("thresholds", "--section-size=4", "--snr-db=10", "--fer=0.01")


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ("--snr=10dB", "not in dB"),
        ("--snr-db=nan", "not a number"),
        ("--snr-db=9,5", "decimals with a point"),
        ("--seed=9/2", "not a whole number"),
        ("--seed=-1e0", "not in the range"),
    ],
)
def test_a_wrong_number_is_refused_with_its_cause(option, message):
    with pytest.raises((InputError, click.BadParameter), match=message):
        run("evolve", option)


@pytest.mark.parametrize("name", NAMES)
def test_no_option_drops_a_repeated_value_in_silence(name, capsys):
    for option in options(name):
        flag = option.opts[0]
        words = [flag, *"1" * option.nargs, flag, *"2" * option.nargs]
        if option.is_flag:
            words = [flag, *option.secondary_opts]
        cli.resolve_command(CONTEXT, [name, *words])
        drops = not option.multiple and len(words) > 1
        assert (flag in capsys.readouterr().err) == drops, flag
