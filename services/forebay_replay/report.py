"""Writes a replay's report.html, which is one file that works offline."""

from collections.abc import Iterator
from datetime import date
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2

from forebay.events import Alarm
from forebay.market.products import DAY_AHEAD
from forebay.steps import STEP_H, STEP_S
from forebay_replay import summary_text
from forebay_replay.charts import Charts
from forebay_replay.curve_charts import curve_charts
from forebay_replay.outcome import ReplayOutcome

_MAX_ALARMS = 200
_PAGES = jinja2.Environment(
    loader=jinja2.PackageLoader("forebay_replay", "page"), autoescape=True, undefined=jinja2.StrictUndefined
)
_PAGES.policies["json.dumps_kwargs"] = {"separators": (",", ":")}


def write_report(path: Path, outcome: ReplayOutcome, summary: dict[str, Any]) -> None:
    charts, plants = Charts(outcome), outcome.run.portfolio.plants
    batteries = outcome.run.portfolio.batteries
    of_plants = [charts.plant(row) + curves for row, curves in enumerate(curve_charts(outcome))]
    groups = [charts.market(), *of_plants, *map(charts.battery, range(len(batteries)))]
    alarms = list(_alarms(outcome.alarms, charts))
    page = _PAGES.get_template("report.html").stream(
        summary=summary,
        settings=summary_text.settings(summary),
        headline=summary_text.headline(summary),
        depth_notice=summary_text.depth_notice(summary),
        losses=list(_losses(summary)),
        money=lambda amount: summary_text.money(summary, amount),
        plants=[(plant.name, _plant_totals(outcome, row)) for row, plant in enumerate(plants)],
        batteries=[(battery.name, _battery_totals(outcome, row)) for row, battery in enumerate(batteries)],
        lines={
            line: title for line, title in outcome.lines.items() if line == DAY_AHEAD.name or _has_money(outcome, line)
        },
        statements={span: [s for s in outcome.statements if s.span == span] for span in ("month", "day")},
        alarms=alarms[:_MAX_ALARMS],
        more_alarms=max(len(alarms) - _MAX_ALARMS, 0),
        hours_each=charts.stride * STEP_H,
        repeats_an_hour=any(_is_long(outcome, day) for day in outcome.days),
        data={"times": charts.times, "groups": groups},
        plotly=files("plotly").joinpath("package_data/plotly.min.js").read_text(encoding="utf-8"),
    )
    page.dump(str(path), encoding="utf-8")


def _has_money(outcome: ReplayOutcome, line: str) -> bool:
    return any(statement.lines.get(line) for statement in outcome.statements)


def _battery_totals(outcome: ReplayOutcome, row: int) -> str:
    battery, power_mw = outcome.run.portfolio.batteries[row], outcome.batteries["power_mw"][row]
    discharged_mwh, charged_mwh = (STEP_H * (sign * power_mw).clip(0).sum() for sign in (1, -1))
    places, cycles = summary_text.decimals(charged_mwh, 3, 6), discharged_mwh / battery.energy_mwh
    return (
        f"{discharged_mwh:,.{places}f} MWh discharged, {charged_mwh:,.{places}f} MWh charged, {cycles:.1f} full cycles"
    )


def _is_long(outcome: ReplayOutcome, day: date) -> bool:
    return len(outcome.run.calendar.steps(day)) * STEP_H > 24


def _losses(summary: dict[str, Any]) -> Iterator[tuple[str, float, float]]:
    """Each cause with its loss, and the length of its bar in percent."""
    losses = summary["loss_by_cause"] or {}
    largest = max(map(abs, losses.values()), default=0) or 1
    for cause, loss in sorted(losses.items(), key=lambda item: -item[1]):
        yield cause[0].upper() + cause[1:], loss, round(100 * abs(loss) / largest, 1)


def _plant_totals(outcome: ReplayOutcome, row: int) -> str:
    plant, own = outcome.run.portfolio.plants[row], {name: values[row] for name, values in outcome.plants.items()}
    generated_mwh, pumped_mwh = (STEP_H * (sign * own["power_mw"]).clip(0).sum() for sign in (1, -1))
    places = summary_text.decimals(generated_mwh, 3, 6)
    parts = [f"{generated_mwh:,.{places}f} MWh generated"]
    if plant.pump:
        parts.append(f"{pumped_mwh:,.{places}f} MWh pumped")
    parts.append(f"level {own['level_m'].min():.2f} to {own['level_m'].max():.2f} m")
    if spilled_m3 := round((own["spill_m3s"] - plant.spill_min_m3s).clip(0).sum() * STEP_S):
        parts.append(f"{spilled_m3:,} m³ spilled{'' if plant.spillway else ' from a full pond'}")
    return ", ".join(parts)


def _alarms(events: list[Alarm], charts: Charts) -> Iterator[tuple[Alarm, str, str]]:
    """Each alarm with when it was raised and cleared, the critical ones first."""
    spells, latest = list[list[Alarm]](), dict[str, list[Alarm]]()
    for event in events:
        if event.active:
            latest[event.subject] = [event]
            spells.append(latest[event.subject])
        else:
            latest.pop(event.subject, []).append(event)
    for raised, *cleared in sorted(spells, key=lambda spell: spell[0].severity != "critical"):
        yield raised, charts.local(raised.time), charts.local(cleared[0].time) if cleared else "not by the end"
