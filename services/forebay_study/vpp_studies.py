"""The three studies of Santosuosso et al. (CIRED 2023), as variants of any case."""

import random
from collections.abc import Callable, Sequence
from datetime import date
from typing import Literal

from forebay.case import Case
from forebay.errors import InputError
from forebay.market.calendar import Calendar
from forebay.portfolio.reserves import FCR
from forebay.steps import time_of
from forebay_study.variants import AddedOutage, Study, Variant

_CONTROLLERS: tuple[Literal["rtmpc", "empc"], ...] = ("rtmpc", "empc")
_ALPHAS = (0.5, 1.5, 2, 3)
_PAPER_DAYS = 183
_OUTAGE_SHARES = (0.6, 0.8)
_OUTAGE_DAYS = 7
"""The paper's smaller outage lasts this many of its 183 days, and the larger one twice as many."""


def controllers(case: Case, days: Sequence[date], seed: int) -> Study:
    spec = case.portfolio
    trades, notes = [("energy only", False, False)], []
    if spec.plants and spec.renewables:
        trades = [("energy only, apart", False, True), ("energy only, together", False, False)]
        notes.append("Apart, the hydro plants and the renewables each bid and pay for imbalance on their own.")
    else:
        notes.append("Trading apart is left out, as it needs both hydro plants and renewables.")
    if "fcr_price" in case.series and sum(FCR.most_mw(plant) for plant in spec.plants) >= 1:
        trades.append(("energy and FCR" + ", together" * (len(trades) > 1), True, False))
    else:
        notes.append("FCR is left out, as it needs an fcr_price series and 1 MW of fcr_max_mw.")
    variants = [
        Variant(name=f"{controller.upper()}, {trade}", controller=controller, fcr=fcr, apart=apart)
        for controller in _CONTROLLERS
        for trade, fcr, apart in trades
    ]
    return Study(title="Controllers, FCR and aggregation", notes=notes, variants=variants)


def alpha(case: Case, days: Sequence[date], seed: int) -> Study:
    published = [name for name in ("short_price", "long_price") if name in case.series]
    notes = ["Being short costs the price plus alpha times its size; being long earns the price less the same."]
    if published:
        notes.append("The case's published imbalance prices are left out, so that alpha decides.")
    variants = [
        Variant(
            name=f"{controller.upper()}, alpha {value:g}",
            controller=controller,
            portfolio={"market": {"imbalance_alpha": value}},
            without=published,
        )
        for controller in _CONTROLLERS
        for value in _ALPHAS
    ]
    return Study(title="The price of imbalance", notes=notes, variants=variants)


def outages(case: Case, days: Sequence[date], seed: int) -> Study:
    spec, calendar = case.portfolio, Calendar(case.portfolio)
    if not spec.plants:
        raise InputError("the outages study needs a hydro plant")
    river = spec.path_to_sea(spec.upstream_first()[0])
    fewer = max(1, round(_OUTAGE_DAYS * len(days) / _PAPER_DAYS))
    drawn = random.Random(seed).sample(days, min(2 * fewer, len(days)))
    scenarios = dict(zip(_OUTAGE_SHARES, (sorted(drawn[:fewer]), sorted(drawn)), strict=True))

    def outage(plant: str, share: float, day: date) -> AddedOutage:
        steps = calendar.steps(day)
        return AddedOutage(plant=plant, start=time_of(steps.start), end=time_of(steps.stop), unavailable_share=share)

    faults: dict[str, list[AddedOutage]] = {"no added outage": []}
    for share, out in scenarios.items():
        for plant in (river[0].name, river[-1].name):
            span = f"{len(out)} days" if len(out) > 1 else "1 day"
            faults[f"{plant} {share:.0%} out for {span}"] = [outage(plant, share, day) for day in out]
    variants = [
        Variant(name=f"{controller.upper()}, {fault}", controller=controller, outages=added)
        for controller in _CONTROLLERS
        for fault, added in faults.items()
    ]
    notes = [f"The outages are invented, on days drawn with seed {seed}, and come without warning."]
    notes += [f"{share:.0%} out on {', '.join(map(str, out))}." for share, out in scenarios.items()]
    return Study(title="Outages at the first and the last plant", notes=notes, variants=variants)


READY: dict[str, Callable[[Case, Sequence[date], int], Study]] = {
    "controllers": controllers,
    "alpha": alpha,
    "outages": outages,
}
