"""The manual's links and source paths lead somewhere, and it names every key and option."""

import re
from argparse import ArgumentParser
from importlib import import_module

import pytest
from pydantic import BaseModel

from forebay_cli.main import COMMANDS
from tests.support import ROOT

PAGES = sorted([*(ROOT / "docs").rglob("*.md"), ROOT / "README.md", ROOT / "examples" / "README.md"])
SCHEMAS = {
    "alarms": ["reference/alarms.md"],
    "battery": ["reference/case-format.md"],
    "links": ["guides/market-links.md", "reference/operator-messages.md"],
    "markets": ["reference/case-format.md", "reference/markets.md"],
    "scada": ["guides/scada.md"],
    "sources": ["reference/live-sources.md", "reference/file-formats.md"],
}
"""Modules of `forebay.portfolio`, and the pages that have their keys. The tests of the case format check the others."""
SOURCE_FOLDERS = ("shared", "services", "infra", "tests", "benchmarks", "examples")
SOURCE_PATHS = {
    f"/{path.relative_to(ROOT)}{'/' if path.is_dir() else ''}"
    for folder in SOURCE_FOLDERS
    for path in (ROOT / folder, *(ROOT / folder).rglob("*"))
    if path.suffix != ".pyc" and (path.is_file() or any(each.suffix != ".pyc" for each in path.rglob("*.*")))
}
"""Every source file and folder. A moved folder that lingers with only compiled files in it does not count."""
PAGES_ABOUT_CODE = ("architecture.md", "contributing.md")


def named_paths(text, about_code):
    """Return the source files, runnable modules and source folders that a text names.

    Most pages also name folders of cases and results. There, a folder counts only if it starts like a source path.
    """
    files = re.findall(r"[\w/-]*\w\.(?:py|js|css|sql)\b", text)
    modules = [f"{name.replace('.', '/')}.py" for name in re.findall(r"-m ((?:benchmarks|infra)\.[\w.]*\w)", text)]
    start = "" if about_code else rf"(?=(?:{'|'.join(SOURCE_FOLDERS)}|forebay\w*)/)"
    return {*files, *modules, *re.findall(rf"`{start}(\w[\w/-]*/)`", text)}


def missing(paths):
    """Return the paths that are not the end of any source path. The manual often leaves out a path's first folders."""
    return sorted(path for path in paths if not any(real.endswith(f"/{path}") for real in SOURCE_PATHS))


def prose(page):
    return re.sub(r"(?s)```.*?```", "", page.read_text("utf-8"))


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.*)", prose(page))
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def options(parser):
    for action in parser._actions:
        yield from (name for name in action.option_strings if name not in ("-h", "--help"))
        for subcommand in action.choices.values() if isinstance(action.choices, dict) else ():
            yield from options(subcommand)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_to_a_file_and_a_heading(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page)):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_every_source_path_exists(page):
    assert missing(named_paths(page.read_text("utf-8"), page.name in PAGES_ABOUT_CODE)) == []


def test_a_stale_source_path_is_found():
    text = "`forebay/steps.py`, `forebay/gone.py`, `tests/gone/`, `results/`, and python -m benchmarks.gone."
    stale = ["benchmarks/gone.py", "forebay/gone.py", "tests/gone/"]
    assert missing(named_paths(text, about_code=False)) == stale
    assert missing(named_paths(text, about_code=True)) == sorted([*stale, "results/"])


@pytest.mark.parametrize(("name", "pages"), SCHEMAS.items())
def test_every_key_is_named(name, pages):
    module, text = import_module(f"forebay.portfolio.{name}"), "".join(prose(ROOT / "docs" / page) for page in pages)
    classes = [each for each in vars(module).values() if isinstance(each, type) and each.__module__ == module.__name__]
    keys = {key for model in classes if issubclass(model, BaseModel) for key in model.model_fields}
    assert keys
    assert [key for key in sorted(keys) if not re.search(rf"[`.]{key}[`:.]", text)] == []


@pytest.mark.parametrize("command", [name for name in COMMANDS if name != "read"])
def test_every_option_is_named(command):
    """Those of `read` are the file options, which the manual spells as keys."""
    parser, text = ArgumentParser(), "".join(page.read_text("utf-8") for page in PAGES)
    import_module(f"forebay_cli.commands.{command.replace('-', '_')}").configure(parser)
    assert f"forebay {command}" in text
    assert [option for option in options(parser) if not re.search(rf"{option}(?![\w-])", text)] == []
