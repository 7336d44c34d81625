"""Decides in which order the bidding service drafts its auctions and closes their gates."""

from forebay.market.calendar import DAY, Market
from forebay.run import Run
from forebay_bidding.review import Desk

_CLOSE, _DRAFT = range(2)


def in_turn(run: Run, desks: dict[Market, Desk], now: int) -> list[tuple[Market, Desk]]:
    """The desks with an auction ahead, by the round of their next draft or gate. Days not traded are passed over."""
    turns = []
    for rank, market in enumerate(run.markets):
        desk = desks.get(market) or desks.setdefault(market, Desk(day=run.first_day_of(market)))
        while not (is_traded := run.trades(desk.day, market)) and run.calendar.gate(market, desk.day) <= now:
            desks[market] = desk = Desk(day=desk.day + DAY)
        if is_traded:
            gate = run.calendar.gate(market, desk.day)
            is_drafted = desk.newest is not None or gate <= run.first_round
            turn = (gate, _CLOSE) if is_drafted else (run.draft_round(market, desk.day), _DRAFT)
            turns.append(((*turn, gate, rank), market))
    return [(market, desks[market]) for _, market in sorted(turns)]
