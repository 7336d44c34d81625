"""A result's DataFrames as one figure, with a panel for each unit."""

from typing import Any

import pandas as pd
from plotly.graph_objects import Figure, Scatter
from plotly.subplots import make_subplots

from forebay_study.findings import chart_text

Panel = dict[str, "pd.Series[Any]"]

_PANEL_PIXELS = 190


def of_replay(market: pd.DataFrame, plants: pd.DataFrame, batteries: pd.DataFrame) -> Figure:
    delivery = {"Sold day-ahead": market["sold_mw"], "Delivered": market["injected_mw"]}
    return _figure(
        {
            "Price per MWh": {"Day-ahead price": market["price"]},
            "MW": delivery | {"Imbalance": market["imbalance_mw"]},
            "Level above its lowest, m": _levels(plants),
            "Stored, MWh": _by_asset(batteries, "battery", "energy_mwh", "energy"),
        }
    )


def of_plan(plants: pd.DataFrame) -> Figure:
    return _figure(
        {"MW": _by_asset(plants, "plant", "power_mw", "power"), "Level above its lowest, m": _levels(plants)}
    )


def _levels(plants: pd.DataFrame) -> Panel:
    """Returns each pond's level above its own lowest, as ponds lie tens of metres apart and move by centimetres."""
    return {name: level_m - level_m.min() for name, level_m in _by_asset(plants, "plant", "level_m", "level").items()}


def _by_asset(table: pd.DataFrame, kind: str, column: str, word: str) -> Panel:
    return {f"{name}, {word}": rows[column] for name, rows in table.groupby(kind, sort=False)}


def _figure(panels: dict[str, Panel]) -> Figure:
    panels = {title: lines for title, lines in panels.items() if lines}
    figure = make_subplots(max(len(panels), 1), 1, shared_xaxes=True, vertical_spacing=0.04)
    for row, (title, lines) in enumerate(panels.items(), 1):
        for name, values in lines.items():
            figure.add_trace(Scatter(x=values.index, y=values, name=chart_text(name), line_shape="hv"), row, 1)
        figure.update_yaxes(title=title, row=row)
    return figure.update_layout(template="plotly_white", height=80 + _PANEL_PIXELS * len(panels), margin={"t": 20})
