"""Turns a portfolio into text to edit for an amendment, and back. Its dated limits are left out, and carried over."""

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import yaml

from forebay.errors import InputError
from forebay.formats.cases.portfolio import read_portfolio
from forebay.portfolio import Portfolio
from forebay.portfolio.changes import Change, changed

MAX_CHARACTERS = 500_000
_WITH_LIMITS = ("plants", "connections")


def definition_of(portfolio: Portfolio) -> str:
    left_out = {kind: {"__all__": {"limits"}} for kind in _WITH_LIMITS}
    return as_yaml(stated_keys(portfolio, left_out))


class _RowDumper(yaml.SafeDumper):
    """Writes each row of a table on one line."""

    def represent_list(self, data: Any) -> yaml.SequenceNode:
        is_row = bool(data) and all(isinstance(value, float) for value in data)
        return self.represent_sequence("tag:yaml.org,2002:seq", data, flow_style=is_row)


_RowDumper.add_representer(list, _RowDumper.represent_list)


def as_yaml(content: dict[str, Any]) -> str:
    return yaml.dump(content, Dumper=_RowDumper, sort_keys=False, allow_unicode=True)


def stated_keys(portfolio: Portfolio, left_out: dict[str, Any] | None = None) -> dict[str, Any]:
    """Returns what portfolio.yaml must say to give this portfolio. The default cap depends on the currency."""
    content = portfolio.model_dump(mode="json", by_alias=True, exclude_defaults=True, exclude=left_out)
    if portfolio.market.currency != "EUR":
        content["market"]["price_cap"] = portfolio.market.price_cap
    return content


def portfolio_defined(text: str, before: Portfolio) -> Portfolio:
    """Reads and checks the text as a case's portfolio.yaml.

    A plant or a connection that stays keeps the dated limits that it had `before`.
    """
    with TemporaryDirectory(prefix="forebay-") as folder:
        (path := Path(folder, "portfolio.yaml")).write_text(text, encoding="utf-8", errors="replace")
        read = read_portfolio(path)
    if read.portfolio is None:
        raise InputError("\n".join(fault.removeprefix(f"{path}: ") for fault in read.faults))
    staying = {(kind, owner.name) for kind in _WITH_LIMITS for owner in getattr(read.portfolio, kind)}
    limits = [
        Change(path=(kind, owner.name, "limits", name), after=limit.model_dump(mode="json"))
        for kind in _WITH_LIMITS
        for owner in getattr(before, kind)
        if (kind, owner.name) in staying
        for name, limit in owner.limits.items()
    ]
    return changed(read.portfolio, limits)
