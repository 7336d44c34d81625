"""An outage of a wind or solar farm caps its output at the share of its capacity that is left."""

from typing import TypeVar

import numpy as np

from forebay.capability.lookup import Capability
from forebay.events import Foresight, Future
from forebay.portfolio import Portfolio

F = TypeVar("F", bound=Foresight)


def within_outages(portfolio: Portfolio, sight: F) -> F:
    """A cap, unlike a factor, does not count the outage twice once the measured output has fallen too."""
    caps_mw, changes = _caps_mw(portfolio, sight.available_share), dict[str, object]()
    if caps_mw:
        changes["expected"] = _capped(sight.expected, caps_mw)
        if scenarios := getattr(sight, "scenarios", None):
            changes["scenarios"] = [_capped(scenario, caps_mw) for scenario in scenarios]
    if sight.week and (hourly_mw := _caps_mw(portfolio, sight.week.available_share)):
        changes["week"] = sight.week.model_copy(update={"expected": _capped(sight.week.expected, hourly_mw)})
    return sight.model_copy(update=changes) if changes else sight


def within_ratings(capability: Capability, future: Future, first_step: int) -> Future:
    """Caps each farm's output where a coming amendment lowers its capacity or retires it."""
    caps_mw = {}
    for farm in capability.timeline.at(first_step).spec.renewables:
        most_mw = capability.farm(farm.name, range(first_step, first_step + len(future.price))).most_mw
        caps_mw[farm.name] = np.where(most_mw < farm.capacity_mw, most_mw, np.inf).tolist()
    return _capped(future, caps_mw)


def outage_limits_mw(portfolio: Portfolio, sight: Foresight, step: int, limits: dict[str, float]) -> dict[str, float]:
    """These curtailments for a step, and the cap of each farm that is out in it."""
    found = dict(limits)
    for name, caps_mw in _caps_mw(portfolio, sight.available_share).items():
        if np.isfinite(cap_mw := caps_mw[min(step - sight.step, len(caps_mw) - 1)]):
            found[name] = min(cap_mw, found.get(name, cap_mw))
    return found


def _caps_mw(portfolio: Portfolio, shares: dict[str, list[float]]) -> dict[str, list[float]]:
    return {
        farm.name: [share * farm.capacity_mw if share < 1 else np.inf for share in shares[farm.name]]
        for farm in portfolio.renewables
        if farm.name in shares
    }


def _capped(future: Future, caps_mw: dict[str, list[float]]) -> Future:
    """Live, outages are known further ahead than the forecasts reach."""
    capped = {n: np.minimum(mw, caps_mw[n][: len(mw)]).tolist() for n, mw in future.output_mw.items() if n in caps_mw}
    return future.model_copy(update={"output_mw": future.output_mw | capped})
