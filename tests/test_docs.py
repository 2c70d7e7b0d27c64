"""The manual and the docstrings: examples run, links lead somewhere, and nothing is left out."""

import doctest
import importlib
import inspect
import re
import shlex
from contextlib import suppress
from pathlib import Path

import click
import pytest
from pages import run_examples

from sparclink.tools.cli.main import cli

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
SOURCES = [
    ROOT / "__init__.py",
    *(path for top in ("blocks", "flowgraphs", "tools") for path in (ROOT / top).rglob("*.py")),
]


def modules_with(text):
    paths = (path.relative_to(ROOT) for path in SOURCES if text in path.read_text())
    names = (".".join(["sparclink", *path.with_suffix("").parts]) for path in paths)
    return sorted(name.removesuffix(".__init__") for name in names)


def name_of(page):
    return str(page.relative_to(ROOT))


@pytest.mark.parametrize(
    "page",
    [pytest.param(page, marks=[pytest.mark.slow] * (page.stem != "README")) for page in PAGES],
    ids=name_of,
)
def test_a_pages_examples_run(page, tmp_path):
    run_examples(page.read_text(), tmp_path)


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text())
    assert not [target for target in targets if not (page.parent / target).exists()]


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_commands_that_are_only_shown_would_be_accepted(page):
    """Those that need root, a radio or another terminal. Any with a placeholder is passed over."""
    text = page.read_text().replace("\\\n", " ")
    for line in re.findall(r"(?m)(?:^[$#] (?:.*? )?|`)sparclink ([a-z][^`\n]*)", text):
        name, *words = shlex.split(re.split(r" (?:#|\||&|2?>|<)|; ", line)[0])
        if not any(re.fullmatch(r"\$?[A-Z]+|\.\.\.", word) for word in words):
            with suppress(click.MissingParameter):
                cli.get_command(click.Context(cli), name).make_context(name, words)


def test_the_site_lists_every_page():
    site = (ROOT / "zensical.toml").read_text()
    assert not [name_of(page) for page in PAGES if f'"{name_of(page)}"' not in site]


@pytest.mark.parametrize("name", modules_with(">>> "))
def test_docstring_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    results = doctest.testmod(importlib.import_module(name), optionflags=doctest.ELLIPSIS)
    assert results.attempted
    assert not results.failed


def omissions(value):
    """What the docstring of a class or a function lacks."""
    text = value.__doc__ or ""
    if ">>> " not in text:
        yield "an example"
    if inspect.isclass(value):
        for name, field in getattr(value, "model_fields", {}).items():
            if not field.description and name not in text:
                yield f"the meaning of {name}"
        for name, member in vars(value).items():
            is_code = inspect.isroutine(member) or inspect.isdatadescriptor(member)
            if is_code and name[0] != "_" and not name.startswith("model_"):
                function = getattr(value, name)
                if not inspect.getdoc(function) and not inspect.ismemberdescriptor(member):
                    yield f"a docstring for {name}"
    else:
        for name in inspect.signature(value).parameters:
            if not re.search(rf"^\s*\**{name}\b.*:|`{name}`", text, re.M):
                yield f"the meaning of {name}"


@pytest.mark.parametrize("name", [n for n in modules_with("\n__all__ = ") if ".cli" not in n])
def test_each_export_has_a_full_docstring_and_is_in_the_reference(name):
    module = importlib.import_module(name)
    exports = {each: getattr(module, each) for each in module.__all__}
    lacking = {each: list(omissions(value)) for each, value in exports.items() if callable(value)}
    report = [f"{each} lacks {', '.join(what)}" for each, what in lacking.items() if what]
    assert not report, "\n".join(report)
    reference = "".join(page.read_text() for page in ROOT.glob("docs/reference/api/*.md"))
    assert name == "sparclink" or f"::: {name}\n" in reference
