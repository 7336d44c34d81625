"""Builds a day's statement from its steps, and a month's statement from its days."""

from collections.abc import Iterable, Mapping
from datetime import date, datetime
from decimal import Decimal

from forebay.books import totals
from forebay.events import Settled, Statement
from forebay.run import Run
from forebay.steps import STEP, time_of

Spans = list[tuple[datetime, datetime]]


def day_statement(run: Run, day: date, steps: list[Settled], *, traded_elsewhere: bool) -> Statement:
    """Returns the day's statement as revision 0."""
    has_batteries = any(run.portfolio_at(step.step).batteries for step in steps)
    names = totals.line_names(
        run.markets, wear=has_batteries, elsewhere=traded_elsewhere, fcr_energy=totals.has_fcr_energy(steps)
    )
    lines = totals.money(steps, names)
    return Statement(
        **run.address,
        time=time_of(run.calendar.steps(day).start),
        known_at=max(step.known_at for step in steps),
        span="day",
        first_day=day,
        last_day=day,
        currency=run.portfolio.market.currency,
        lines=lines,
        total=sum(lines.values()),
        mwh=totals.volumes(steps, names),
        imbalance=totals.long_and_short(steps),
        estimated_steps=sum(step.estimated for step in steps),
        metered_steps=sum(step.metered for step in steps),
        lacks=_joined({what: [(step.time, step.time + STEP)] for what in step.lacks} for step in steps),
    )


def month_statement(run: Run, days: list[Statement]) -> Statement:
    """Returns the sum of a month's daily statements so far. Each new or reissued day makes a new revision."""
    days = sorted(days, key=lambda day: day.first_day)
    has_volumes = all(day.mwh for day in days)  # a day that was stated by version 1 has none
    return days[0].model_copy(
        update={
            "time": time_of(run.calendar.steps(days[0].first_day.replace(day=1)).start),
            "known_at": max(day.known_at for day in days),
            "revision": sum(day.revision + 1 for day in days) - 1,
            "span": "month",
            "last_day": days[-1].last_day,
            "lines": _added(day.lines for day in days),
            "total": sum(day.total for day in days),
            "mwh": _added(day.mwh for day in days if has_volumes),
            "imbalance": _added(day.imbalance for day in days if has_volumes),
            "estimated_steps": sum(day.estimated_steps for day in days),
            "metered_steps": sum(day.metered_steps for day in days),
            "lacks": _joined(day.lacks for day in days),
        }
    )


def _added(parts: Iterable[Mapping[str, Decimal]]) -> dict[str, Decimal]:
    sums: dict[str, Decimal] = {}
    for part in parts:
        for name, amount in part.items():
            sums[name] = sums.get(name, Decimal(0)) + amount
    return sums


def _joined(parts: Iterable[Mapping[str, Spans]]) -> dict[str, Spans]:
    """Merges the spans of time in which each input is missing, where they touch. The parts come in order of time."""
    joined: dict[str, Spans] = {}
    for part in parts:
        for what, spans in part.items():
            own = joined.setdefault(what, [])
            for start, end in spans:
                if own and own[-1][1] == start:
                    own[-1] = (own[-1][0], end)
                else:
                    own.append((start, end))
    return joined
