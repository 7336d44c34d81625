"""The ready studies that need no replay: small ponds' gains in a day, and the seasonal strategy's sensitivities."""

from collections.abc import Sequence
from datetime import date

import pandas as pd
from plotly.graph_objects import Bar, Scatter
from plotly.subplots import make_subplots

from forebay.case import Case
from forebay.closed_form.study import prosumer_gains
from forebay.seasonal.study import sensitivities
from forebay.series import Series
from forebay_study.findings import BLUE, ORANGE, Findings, chart_text, provenance
from forebay_study.workers import workers

_METHODS = {"law": ORANGE, "optimum": BLUE}
_PARAMETERS = {
    "dam_days": "Dam, days of design flow",
    "forecast_days": "Forecast, days",
    "switching_cost": "Switching cost, share of a year's payoff",
}


def prosumer(case: Case, days: Sequence[date]) -> Findings:
    rows = prosumer_gains(case, days)
    first = rows[rows.method == "law"]
    table = pd.DataFrame({"Day": list(map(str, first.day)), "Plant": list(first.plant)})
    for method, part in rows.groupby("method", sort=False):
        table[str(method).capitalize()] = ["" if pd.isna(gain) else f"{gain:+.1%}" for gain in part.gain]

    figure = make_subplots(len(days), subplot_titles=[str(day) for day in days], shared_yaxes="all")
    for row, day in enumerate(days, 1):
        for method, colour in _METHODS.items():
            part = rows[(rows.day == day) & (rows.method == method)]
            bar = Bar(x=part.plant.map(chart_text), y=part.gain, name=method.capitalize(), marker_color=colour)
            figure.add_trace(bar.update(legendgroup=method, showlegend=row == 1), row, 1)
    figure.update_xaxes(type="category").update_yaxes(title="Gain over free flow", tickformat="+.0%")
    notes = [
        f"{provenance(case.portfolio)} Each day starts from the starting levels, with its prices known.",
        "Gains are over free flow, where each plant passes on what reaches it. The law's and the optimum's count the "
        "water left. The last column does not: it shows how much of a day's gain can come from emptying the ponds.",
    ]
    figure.update_layout(height=80 + 260 * len(days), margin={"t": 40})
    return Findings("Each plant's gain from its pond", notes, rows, table, figure)


def seasonal(flow: Series, source: str, train: range, test: range, jobs: int) -> Findings:
    with workers(jobs) as (pool, _):
        rows = sensitivities(flow, train, test, pool.map)
    table = pd.DataFrame(
        {
            "Parameter": rows.parameter.map(_PARAMETERS),
            "Value": rows.value.map("{:g}".format),
            "Profit a year": rows.profit.map("{:,.0f}".format),
            "With hindsight": rows.hindsight_profit.map("{:,.0f}".format),
            "Share": rows.share_of_optimum.map("{:.2%}".format),
            "Switches": rows.switches.map("{:.1f}".format),
        }
    )
    figure = make_subplots(2, len(_PARAMETERS), shared_xaxes=True, shared_yaxes=True, vertical_spacing=0.06)
    lines = (("hindsight_profit", "Hindsight", ORANGE, 1), ("profit", "Strategy", BLUE, 1))
    for column, (parameter, label) in enumerate(_PARAMETERS.items(), 1):
        part = rows[rows.parameter == parameter]
        for figures, name, colour, row in (*lines, ("share_of_optimum", "Strategy", BLUE, 2)):
            line = Scatter(x=part.value, y=part[figures], name=name, line_color=colour, legendgroup=name)
            figure.add_trace(line.update(showlegend=row == column == 1), row, column)
        figure.update_xaxes(title=label, row=2, col=column)
    figure.update_yaxes(title="Profit a year", row=1, col=1)
    figure.update_yaxes(title="Share of hindsight", tickformat=".1%", row=2, col=1)
    notes = [
        f"Yearly means for {_years(test)}, trained on {_years(train)} of {source}.",
        "The dam is a model, and its short forecast is perfect. Profits are at 1 per kWh, and count the water left.",
    ]
    figure.update_layout(height=560, margin={"t": 20})
    return Findings("The seasonal strategy against dam, forecast and switching cost", notes, rows, table, figure)


def _years(years: range) -> str:
    return f"{years[0]}-{years[-1]}" if len(years) > 1 else str(years[0])
