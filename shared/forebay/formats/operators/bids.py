"""Turns an offer's curves into the single bids that an operator takes, by period, price and resource."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta

from forebay.errors import InputError
from forebay.events import Curve
from forebay.formats.iec_xml import Coded
from forebay.formats.operators.profiles import BidRules, Sells
from forebay.formats.operators.provider import Provider
from forebay.market.products import PRODUCTS
from forebay.steps import STEP, iso

_PERIODS: dict[Sells, timedelta] = {"capacity": timedelta(hours=1), "energy": STEP}
_ROUNDING = 1e-6


@dataclass(frozen=True)
class SingleBid:
    """One volume at one price, for one period. Sending its id again changes it, and 0 MW withdraws it."""

    id: str
    market: str
    rules: BidRules
    start: datetime
    end: datetime
    mw: float
    price: float
    resource: Coded | None
    chain: str | None
    """The id that links this bid to the same resource's bids before and after it."""


@dataclass
class Offer:
    """The bids for some curves."""

    bids: list[SingleBid] = field(default_factory=list)
    left_out_mw: dict[datetime, float] = field(default_factory=dict)
    """What is too small to be bid, by the start of its period."""


def split_offer(provider: Provider, market: str, sells: Sells, curves: Sequence[Curve]) -> Offer:
    """Returns the bids that make up these curves, each of which gives the total offered from each price upwards."""
    rules, offer = provider.rules(market, sells), Offer()
    for curve in curves:
        for start in _period_starts(provider, curve, _PERIODS[sells]):
            bids = list(_bids_of_period(provider, market, rules, start, curve))
            offer.bids += bids
            offered_mw = max((mw for _, mw in curve.points), default=0)
            if (left_mw := round(offered_mw - sum(bid.mw for bid in bids), 3)) >= rules.tick_mw:
                offer.left_out_mw[start] = left_mw
    return offer


def replacing(
    provider: Provider, market: str, sells: Sells, curves: Sequence[Curve], earlier: Iterable[Sequence[Curve]]
) -> Offer:
    """Returns the bids for these curves, and one of 0 MW for each bid that only an earlier version has."""
    offer = split_offer(provider, market, sells, curves)
    dropped = {bid.id: bid for version in earlier for bid in _sendable_bids(provider, market, sells, version)}
    for bid in offer.bids:
        dropped.pop(bid.id, None)
    offer.bids += [replace(bid, mw=0) for bid in dropped.values()]
    return offer


def _sendable_bids(provider: Provider, market: str, sells: Sells, curves: Sequence[Curve]) -> list[SingleBid]:
    """Returns an earlier version's bids. One that cannot be written was never sent, and so has none."""
    try:
        return split_offer(provider, market, sells, curves).bids
    except InputError:
        return []


def _period_starts(provider: Provider, curve: Curve, period: timedelta) -> list[datetime]:
    if (curve.end - curve.start) % period or curve.start.timestamp() % period.total_seconds():
        raise InputError(
            f"{provider.profile.title} buys periods of {period // timedelta(minutes=1)} minutes, and the block from "
            f"{iso(curve.start)} is not made of them; set the market's block_minutes"
        )
    return [curve.start + n * period for n in range((curve.end - curve.start) // period)]


def _bids_of_period(
    provider: Provider, market: str, rules: BidRules, start: datetime, curve: Curve
) -> Iterator[SingleBid]:
    """Yields a period's bids. A step of the curve that is too small for a bid joins the next, at the higher price."""
    sells, weights = rules.platform.sells, _qualified_mw(provider, market, rules)
    ranks, placed_ticks = dict.fromkeys(weights, 0), 0
    # An id has the resource's place and not its code, so that a changed code is refused and adds no second bid.
    places: dict[Coded | None, int] = {resource.code: place for place, resource in enumerate(provider.resources)}
    for price, total_mw in curve.points:
        for resource, ticks in _shares(_ticks(total_mw, rules) - placed_ticks, weights, rules).items():
            placed_ticks += ticks
            for part in _even_parts(ticks, _ticks(rules.most_mw, rules)):
                ranks[resource] += 1
                slot = (places.get(resource, 0), ranks[resource])
                yield SingleBid(
                    id=provider.lasting_id(market, sells, iso(start), *slot),
                    market=market,
                    rules=rules,
                    start=start,
                    end=start + _PERIODS[sells],
                    mw=round(part * rules.tick_mw, 6),
                    price=min(max(price, -rules.price_limit), rules.price_limit) if rules.price_limit else price,
                    resource=resource,
                    chain=provider.lasting_id(market, "chain", *slot) if rules.is_chained else None,
                )


def _ticks(mw: float, rules: BidRules) -> int:
    return math.floor(mw / rules.tick_mw + _ROUNDING)


def _qualified_mw(provider: Provider, market: str, rules: BidRules) -> dict[Coded | None, float]:
    """Returns how much of the reserve each resource may hold. Where bids name no resource, the key is None."""
    if rules.resource == "never":
        return {None: math.inf}
    reserve, holders = PRODUCTS[market].reserve, {asset.name: asset for asset in provider.portfolio.holders}
    qualified: dict[Coded | None, float] = {
        resource.code: mw
        for resource in provider.resources
        if reserve and (mw := sum(reserve.most_mw(holders[name]) for name in resource.assets))
    }
    if not qualified and rules.resource == "required":
        raise InputError(
            f"{provider.profile.title} needs a resource in each bid for {PRODUCTS[market].title}: "
            "give its link a resource, or resources, whose assets hold that reserve"
        )
    return qualified or {None: math.inf}


def _shares(ticks: int, weights: Mapping[Coded | None, float], rules: BidRules) -> dict[Coded | None, int]:
    """Divides a volume in proportion to the weights, so that no share is too small for a bid.

    While one is, the smallest resource is left out, as long as the others are qualified for the whole volume.
    """
    takers = sorted(weights, key=lambda resource: -weights[resource])
    least_ticks = _ticks(rules.least_mw, rules)
    while True:
        shares = _in_proportion(max(ticks, 0), {resource: weights[resource] for resource in takers})
        large_enough = {resource: share for resource, share in shares.items() if share >= least_ticks}
        others_suffice = sum(weights[resource] for resource in takers[:-1]) >= ticks * rules.tick_mw
        if sum(large_enough.values()) == ticks or len(takers) == 1 or not others_suffice:
            return large_enough
        takers.pop()


def _in_proportion(ticks: int, weights: Mapping[Coded | None, float]) -> dict[Coded | None, int]:
    """Divides whole ticks by the method of the largest remainder."""
    if len(weights) == 1:
        return dict.fromkeys(weights, ticks)
    exact = {resource: ticks * weight / sum(weights.values()) for resource, weight in weights.items()}
    shares = {resource: math.floor(share) for resource, share in exact.items()}
    for resource in sorted(exact, key=lambda each: shares[each] - exact[each])[: ticks - sum(shares.values())]:
        shares[resource] += 1
    return shares


def _even_parts(ticks: int, most_ticks: int) -> list[int]:
    """Cuts a volume into as few bids as may be. They are of even size, so that none is left too small."""
    count = math.ceil(ticks / most_ticks)
    return [ticks // count + (n < ticks % count) for n in range(count)]
