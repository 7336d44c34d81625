"""The result files of `forebay seasonal`."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from plotly.graph_objects import Figure, Scatter
from plotly.subplots import make_subplots

from forebay.portfolio import WaterValues
from forebay.seasonal import YearResult
from forebay.seasonal.years import dates
from forebay_cli import tables


def mean_share(results: Sequence[YearResult]) -> float:
    return float(np.mean([year.share_of_optimum for year in results]))


def by_year(results: Sequence[YearResult]) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "Year": str(year.year),
            "Profit": f"{year.strategy.profit:,.0f}",
            "With hindsight": f"{year.hindsight.profit:,.0f}",
            "Share": f"{year.share_of_optimum:.2%}",
            "Switches": str(year.strategy.switches),
            "Switches with hindsight": str(year.hindsight.switches),
        }
        for year in results
    )


def files(results: Sequence[YearResult], settings: dict[str, Any], notes: Sequence[str]) -> dict[str, str]:
    summary = {
        "format_version": 1,
        "mean_share_of_optimum": mean_share(results),
        "years": [
            {
                "year": year.year,
                "profit": round(year.strategy.profit, 2),
                "hindsight_profit": round(year.hindsight.profit, 2),
                "share_of_optimum": year.share_of_optimum,
                "switches": year.strategy.switches,
            }
            for year in results
        ],
        **settings,
    }
    days = pd.concat(map(_days, results)).round(4)
    chart = _chart(days, has_dam=settings["plant"]["kind"] == "dam")
    return {
        "days.csv": days.to_csv(index=False, lineterminator="\n"),
        "report.html": tables.page("Seasonal strategy", notes, by_year(results), [chart]),
        "summary.json": json.dumps(summary, indent=2) + "\n",
    }


def water_values_csv(values: WaterValues) -> str:
    rows = (
        f"{day},{fill:g},{value}\n"
        for day, row in zip(values.days, values.per_mwh, strict=True)
        for fill, value in zip(values.fills, row, strict=True)
    )
    return "day_of_year,fill,value_per_mwh\n" + "".join(rows)


def _days(year: YearResult) -> pd.DataFrame:
    columns = {"day": dates(year.year), "inflow_m3s": year.inflow_m3s}
    for prefix, run in (("", year.strategy), ("hindsight_", year.hindsight)):
        columns |= {f"{prefix}mode": run.mode, f"{prefix}turbine_m3s": run.turbine_m3s, f"{prefix}fill": run.fill}
    return pd.DataFrame(columns)


def _chart(days: pd.DataFrame, *, has_dam: bool) -> Figure:
    panels = {"inflow_m3s": "River, m³/s", "turbine_m3s": "Turbines, m³/s"} | ({"fill": "Fill"} if has_dam else {})
    figure = make_subplots(len(panels), shared_xaxes=True, vertical_spacing=0.04)
    figure.add_trace(Scatter(x=days.day, y=days.inflow_m3s, name="River", line_color="#7a8794"), 1, 1)
    for row, (column, title) in enumerate(panels.items(), 1):
        figure.update_yaxes(title=title, row=row)
        for prefix, name, colour in (("hindsight_", "Hindsight", "#e0a030"), ("", "Strategy", "#1f6fb2")) * (row > 1):
            line = {"color": colour, "shape": "hv" if row == 2 else "linear", "width": 1.5}
            trace = Scatter(x=days.day, y=days[prefix + column], name=name, line=line, legendgroup=name)
            figure.add_trace(trace.update(showlegend=row == 2), row, 1)
    return figure.update_layout(height=240 * len(panels), hovermode="x unified", margin={"t": 20})
