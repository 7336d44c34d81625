"""Lays the books out as tables, with a row for each quarter-hour or for each statement."""

from collections.abc import Iterator, Sequence
from datetime import tzinfo

from forebay.books import totals
from forebay.events import Settled, Statement
from forebay.market.products import PRODUCTS
from forebay.market.revenue import LINES
from forebay.steps import STEP_H, iso

Row = list[object]
_DECIMALS = 9
"""This many decimals keep six digits of a 1 kW plant's MWh."""


def step_rows(steps: Sequence[Settled], zone: tzinfo) -> Iterator[Row]:
    """Yields the header, and then a row for each step with every line's MWh, price and unrounded amount."""
    lines = totals.line_names(
        {market for step in steps for market in step.trades},
        wear=any(step.wear_revenue for step in steps),
        elsewhere=any(step.elsewhere_mw or step.elsewhere_revenue for step in steps),
        fcr_energy=totals.has_fcr_energy(steps),
    )
    traded = [line for line in lines if line not in ("imbalance", "start", "wear")]
    yield [
        *("time", "local_time", "injected_mwh", "activation_mwh"),
        *(f"{line}_{what}" for line in traded for what in ("mwh", "price")),
        *("imbalance_mwh", "long_mwh", "short_mwh", "long_price", "short_price"),
        *(f"{line}_amount" for line in lines),
        *("total", "revision", "measured_by", "estimated", "lacks"),
    ]
    for step in steps:
        mw, prices, money = totals.step_mw(step), _prices(step), totals.step_money(step)
        imbalance_mwh = step.imbalance_mw * STEP_H
        figures = [
            *(step.injected_mw * STEP_H, step.activation_mw * STEP_H),
            *(figure for line in traded for figure in (mw.get(line, 0) * STEP_H, prices.get(line))),
            *(imbalance_mwh, max(imbalance_mwh, 0), max(-imbalance_mwh, 0), step.long_price, step.short_price),
            *(money.get(line, 0) for line in lines),
            sum(money.values()),
        ]
        yield [
            iso(step.time),
            step.time.astimezone(zone).isoformat(timespec="minutes"),
            *(None if figure is None else round(figure, _DECIMALS) + 0.0 for figure in figures),
            step.revision,
            "revenue meter" if step.metered else "nothing" if "telemetry" in step.lacks else "telemetry",
            "yes" if step.estimated else "no",
            ", ".join(step.lacks),
        ]


def statement_rows(statements: Sequence[Statement]) -> Iterator[Row]:
    """Yields the header, and then a row for each statement. Newer columns come after those first released."""
    stated = {line for statement in statements for line in statement.lines}
    further = [line for line in totals.line_titles() if line in stated and line not in LINES]
    volumes = list(dict.fromkeys(name for statement in statements for name in statement.mwh))
    yield [
        *("portfolio", "from", "to", "currency", *LINES, "total", "estimated_steps", "revision", *further),
        *("long", "short", *(f"{name}_mwh" for name in volumes), "metered_steps", "issued_at", "lacks"),
    ]
    for s in statements:
        yield [
            *(s.portfolio, s.first_day, s.last_day, s.currency, *(s.lines[line] for line in LINES), s.total),
            *(s.estimated_steps, s.revision, *(s.lines.get(line) for line in further)),
            *(s.imbalance.get("long"), s.imbalance.get("short"), *(s.mwh.get(name) for name in volumes)),
            *(s.metered_steps, iso(s.known_at), ", ".join(s.lacks)),
        ]


def _prices(step: Settled) -> dict[str, float | None]:
    """Returns a step's price for each line. The price of the trades made elsewhere is their mean."""
    prices: dict[str, float | None] = {}
    for market, trade in step.all_trades.items():
        prices |= {market: trade.price, PRODUCTS[market].call_line: trade.call_price}
    prices["fcr_energy"] = step.fcr_energy_price
    return prices | {"elsewhere": step.elsewhere_revenue / STEP_H / step.elsewhere_mw if step.elsewhere_mw else None}
