"""The manual's links lead somewhere, and it names every key and option."""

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
    "markets": ["reference/case-format.md", "reference/markets.md"],
    "scada": ["guides/scada.md"],
    "sources": ["reference/live-sources.md", "reference/file-formats.md"],
}
"""Modules of `forebay.portfolio`, and the pages that have their keys. The tests of the case format check the others."""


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
    import_module(f"forebay_cli.commands.{command}").configure(parser)
    assert f"forebay {command}" in text
    assert [option for option in options(parser) if not re.search(rf"{option}(?![\w-])", text)] == []
