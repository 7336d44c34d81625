"""Sets each variant's totals beside the first one's."""

from collections.abc import Callable
from datetime import date

import pandas as pd
from plotly.graph_objects import Bar, Figure
from plotly.subplots import make_subplots

from forebay.portfolio import Portfolio
from forebay_replay.summary_text import decimals
from forebay_study.findings import BLUE, GREY, ORANGE, Findings, chart_text, provenance
from forebay_study.variants import Study


def compare(study: Study, spec: Portfolio, first_day: date, last_day: date, totals: pd.DataFrame) -> Findings:
    adjusted, currency = totals.storage_adjusted_profit, spec.market.currency
    possible_gain = totals.hindsight_profit - totals.free_flow_profit
    rows = totals.assign(
        water_left=adjusted - totals.profit,
        gain=adjusted - adjusted[0],
        relative_gain=(adjusted - adjusted[0]) / (abs(adjusted[0]) or float("nan")),
        share_of_optimum=adjusted / totals.hindsight_profit.where(totals.hindsight_profit > 0),
        share_of_gain=(adjusted - totals.free_flow_profit) / possible_gain.where(possible_gain > 0),
        imbalance_share=(totals.short_mwh + totals.long_mwh) / totals.gross_mwh.where(totals.gross_mwh > 0),
    )
    rows["folder"] = rows.pop("folder")
    known = [variant.settings.prices == "known" for variant in study.variants]
    prices = "known prices" if all(known) else "forecast or known prices" if any(known) else "forecast prices"
    notes = [
        f"{provenance(spec)} Replayed from {first_day} to {last_day}, bidding on {prices}.",
        f"Profit, in {currency}, counts the water left at the period's mean price. Gain is over the first row.",
        *study.notes,
    ]
    inputs = {
        "case": spec.name,
        "synthetic": spec.synthetic,
        "currency": currency,
        "from": first_day,
        "to": last_day,
        "variants": [variant.model_dump(mode="json", exclude_defaults=True) for variant in study.variants],
    }
    return Findings(study.title, notes, rows, _table(rows), _chart(rows, currency), inputs)


def _table(rows: pd.DataFrame) -> pd.DataFrame:
    money = decimals(rows.storage_adjusted_profit.abs().max(), 5, 2)
    energy = decimals(max(rows.short_mwh.max(), rows.long_mwh.max()), 3, 5)
    columns = {
        "Profit": ("storage_adjusted_profit", f"z,.{money}f"),
        "Gain": ("gain", f"+z,.{money}f"),
        "Gain, %": ("relative_gain", "+z.2%"),
        "Of hindsight": ("share_of_optimum", ".2%"),
        "Of its gain": ("share_of_gain", "z.1%"),
        "Water left": ("water_left", f"z,.{money}f"),
        "Short, MWh": ("short_mwh", f",.{energy}f"),
        "Long, MWh": ("long_mwh", f",.{energy}f"),
        "Imbalance": ("imbalance_share", ".1%"),
    }
    cells = {title: rows[column].map(_formatter(spec)) for title, (column, spec) in columns.items()}
    return pd.DataFrame({"Variant": rows.variant, **cells})


def _formatter(spec: str) -> Callable[[float], str]:
    return lambda value: "" if pd.isna(value) else format(value, spec)


def _chart(rows: pd.DataFrame, currency: str) -> Figure:
    names = rows.variant.map(chart_text)
    figure = make_subplots(1, 2, shared_yaxes=True, column_widths=[0.6, 0.4], horizontal_spacing=0.05)
    for values, name, colour, panel in (
        (rows.gain, "Gain", BLUE, 1),
        (-rows.short_mwh, "Short", ORANGE, 2),
        (rows.long_mwh, "Long", GREY, 2),
    ):
        figure.add_trace(Bar(x=values, y=names, name=name, marker_color=colour, orientation="h"), 1, panel)
    figure.update_xaxes(title=f"Gain over the first variant, {currency}", col=1)
    figure.update_xaxes(title="Imbalance, MWh", col=2)
    figure.update_yaxes(type="category", autorange="reversed", ticklabelstandoff=8)
    return figure.update_layout(barmode="relative", height=150 + 36 * len(rows), margin={"t": 20})
