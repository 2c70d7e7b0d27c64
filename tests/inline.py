"""Run a command in this process, which saves the second that a new one takes to start."""

import json

from click.testing import CliRunner

from sparclink.tools.cli.main import cli


def run(*arguments):
    """What it printed. An error is raised as it is, before `main` makes an exit status of it."""
    words = [str(word) for word in arguments]
    return CliRunner().invoke(cli, words, catch_exceptions=False, standalone_mode=False).stdout


def run_json(*arguments):
    return json.loads(run(*arguments, "--json"))
