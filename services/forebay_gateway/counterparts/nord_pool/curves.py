"""Turns a bid into Nord Pool's curve order. There a purchase is positive, so every volume changes its sign."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np

from forebay.errors import InputError
from forebay.events import Curve
from forebay.market.points import PRICE_TICK, Points, to_tick
from forebay.portfolio import Portfolio
from forebay.portfolio.links import NordPoolLink
from forebay.steps import iso
from forebay_gateway.counterparts.nord_pool.replies import Contract
from forebay_gateway.seam import Order

_TICK_MW = 0.1
_MOST_POINTS = 200


def curve_order(link: NordPoolLink, auction_id: str, curves: list[dict[str, Any]]) -> dict[str, Any]:
    return {"auctionId": auction_id, "portfolio": link.portfolio, "areaCode": link.area, "curves": curves}


def contract_curves(
    curves: Sequence[Curve], contracts: Sequence[Contract], floor: float, cap: float
) -> list[dict[str, Any]]:
    """Returns a curve for each contract, in order of time. An hour's curve serves for each of its quarter-hours."""
    return [
        {"contractId": contract.id, "curvePoints": _points(curve.points, floor, cap)}
        for curve in curves
        for contract in _covering(curve, contracts)
    ]


def preview(link: NordPoolLink, portfolio: Portfolio, order: Order) -> tuple[str, bytes]:
    """Returns the curve order with placeholder ids, as only Nord Pool knows those of the auction and its contracts."""
    curves = [
        {"contractId": f"CONTRACT-{iso(c.start)}", "curvePoints": _points(c.points, c.points[0][0], c.points[-1][0])}
        for c in order.curves
    ]
    body = curve_order(link, f"AUCTION-{order.market}-{order.day}", curves)
    return ".json", (json.dumps(body, indent=2) + "\n").encode()


def _covering(curve: Curve, contracts: Sequence[Contract]) -> list[Contract]:
    """Returns the longest contracts that together cover a curve's time exactly."""
    found, reached = [], curve.start
    while reached < curve.end:
        fitting = [c for c in contracts if c.delivery_start == reached < c.delivery_end <= curve.end]
        if not fitting:
            raise InputError(f"the auction has no contract from {iso(reached)} that ends by {iso(curve.end)}")
        found.append(max(fitting, key=lambda contract: contract.delivery_end))
        reached = found[-1].delivery_end
    return found


def _points(points: Points, floor: float, cap: float) -> list[dict[str, float]]:
    """Fits a curve to the auction's price limits. Beyond its own ends, it keeps their volumes."""
    inner = {to_tick(price, PRICE_TICK) for price, _ in points if floor < price < cap}
    prices = sorted({floor, cap} | inner)
    if len(prices) > _MOST_POINTS:
        raise InputError(f"a curve has {len(prices)} prices, and Nord Pool takes {_MOST_POINTS}")
    sold_mw = np.interp(prices, *np.transpose(points))
    return [{"price": p, "volume": 0.0 - to_tick(float(mw), _TICK_MW)} for p, mw in zip(prices, sold_mw, strict=True)]
