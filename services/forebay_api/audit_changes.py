"""Values before and after, for the audit trail."""

import hashlib
from collections.abc import Iterable, Mapping

from forebay.delivery import appraisal
from forebay.events import Bid, Changed
from forebay.market.products import PRODUCTS
from forebay.portfolio import Portfolio


def changed(before: Mapping[str, object], after: Mapping[str, object]) -> list[Changed]:
    """List the values that differ between before and after. Each key is a name as people read it, with its unit."""
    names = {**before, **after}
    rows = [Changed(name=name, before=_spelt(before.get(name)), after=_spelt(after.get(name))) for name in names]
    return [row for row in rows if row.before != row.after]


def file_values(content: bytes) -> dict[str, object]:
    """Return the values that identify an uploaded file in the audit trail."""
    return {"bytes": len(content), "SHA-256": hashlib.sha256(content).hexdigest()}


def expected_figures(portfolio: Portfolio, bid: Bid) -> dict[str, object]:
    expected = appraisal.expectation(portfolio, bid)
    return {
        "version": bid.shown_number,
        f"expected {'MWh' if PRODUCTS[bid.market].sells == 'energy' else 'MW h'}": round(expected.volume, 3),
        f"expected {portfolio.market.currency}": round(expected.revenue, 2),
    }


def in_words(changes: Iterable[Changed]) -> str:
    return " | ".join(f"{change.name}: {change.before or 'none'} -> {change.after or 'none'}" for change in changes)


def _spelt(value: object) -> str | None:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.12g}"
    return None if value is None else str(value)
