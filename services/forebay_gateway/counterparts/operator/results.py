"""Turns an operator's reports into awards and activated energy, by market and step."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from datetime import date
from typing import Literal
from zoneinfo import ZoneInfo

from forebay.formats.operators.messages import Report, Volume
from forebay.formats.operators.provider import Provider
from forebay.market.products import PRODUCTS
from forebay.portfolio.markets import COUPLED_ZONE
from forebay.steps import STEP, step_of, time_of
from forebay_gateway.seam import Activated, Awarded, News, Notice, Order

_DIRECT = "Z59"
_Share = tuple[float, float | None]
"""The mean MW that one volume adds to a step, and its price."""


def awards(provider: Provider, report: Report, our_bids: Collection[str]) -> list[News]:
    """Returns each auction's award. `our_bids` has the ids of the bids that Forebay sent for the report's span.

    A bid that Forebay did not send, such as one entered on the operator's own pages, binds the portfolio all the same.
    """
    shares: dict[tuple[str, date], dict[int, list[_Share]]] = defaultdict(lambda: defaultdict(list))
    unknown: list[Volume] = []
    for volume in report.volumes:
        market = volume.market if volume.market in provider.profile.capacity and volume.market in PRODUCTS else None
        if volume.mw and (market is None or (volume.bid and volume.bid not in our_bids)):
            unknown.append(volume)
        if market:
            for step, mw in _by_step(volume):
                shares[market, _day_of(step)][step].append((mw, volume.price))
    news: list[News] = []
    for (market, day), by_step in shares.items():
        covered = [step for step in range(step_of(report.start), step_of(report.end)) if _day_of(step) == day]
        sold_mw = dict.fromkeys(covered, 0.0) | {step: _total_mw(parts) for step, parts in by_step.items()}
        prices = {step: price for step, parts in by_step.items() if (price := _mean_price(parts)) is not None}
        news.append(Awarded(market, day, sold_mw, prices, final=report.kind == "awards", stated_at=report.created))
    if unknown:
        text = f"{provider.profile.title} has awarded {len(unknown)} bids that Forebay did not send"
        news.append(Notice(f"{text}, the first for {unknown[0].mw:g} MW from {unknown[0].start:%Y-%m-%d %H:%M} UTC"))
    return news


def auction_of(news: News) -> tuple[str, date] | None:
    """Returns the market and the day of an award, and None for other news."""
    return (news.market, news.day) if isinstance(news, Awarded) else None


def nothing_awarded(order: Order) -> Awarded:
    """Returns the award of an order of which nothing was bought."""
    steps = range(step_of(order.start), step_of(order.end))
    return Awarded(order.market, order.day, dict.fromkeys(steps, 0.0), {})


def activated_energy(report: Report) -> Iterator[Activated]:
    """Yields what is settled for each bid and step. A direct activation fills only a part of its first step."""
    shares: dict[tuple[str, int, str, Literal["scheduled", "direct"]], list[_Share]] = defaultdict(list)
    for volume in report.volumes:
        assert volume.market, "the counterpart refuses a report of energy that names no market"
        is_direct = any(reason.code == _DIRECT for reason in volume.reasons)
        for step, mw in _by_step(volume):
            shares[volume.market, step, volume.bid or "", "direct" if is_direct else "scheduled"].append(
                (mw, volume.price)
            )
    for key, parts in shares.items():
        yield Activated(*key, mw=_total_mw(parts), price=_mean_price(parts), stated_at=report.created)


def _by_step(volume: Volume) -> Iterator[tuple[int, float]]:
    step = step_of(volume.start)
    while (start := time_of(step)) < volume.end:
        yield step, volume.mw * ((min(start + STEP, volume.end) - max(start, volume.start)) / STEP)
        step += 1


def _day_of(step: int) -> date:
    return time_of(step).astimezone(ZoneInfo(COUPLED_ZONE)).date()


def _total_mw(parts: Sequence[_Share]) -> float:
    return round(sum(mw for mw, _ in parts), 9)


def _mean_price(parts: Sequence[_Share]) -> float | None:
    """Returns the price that pays what the parts earn together. Where nothing was bought, it is the market's own."""
    bought = [(mw, price) for mw, price in parts if mw and price is not None]
    if not bought:
        return next((price for _, price in parts if price), None)
    if len({price for _, price in bought}) == 1:
        return bought[0][1]
    return sum(mw * price for mw, price in bought) / sum(mw for mw, _ in bought)
