"""Activation orders for tests. Times are minutes after the start of the first step."""

from datetime import timedelta

from forebay.events import ActivationEntered, ActivationOrder, ActivationOrdered
from forebay.run import Run
from forebay.steps import time_of
from tests.services.harness import DAY
from tests.support import portfolio, run_started

FIRST = Run(run_started(portfolio(), DAY)).first_step
MARKET = {"preset": "nordic", "reserves": {"mfrr": {}}}
SERIES = ("price", "mfrr_up_price", "mfrr_down_price")


def at(minute):
    return time_of(FIRST) + timedelta(minutes=minute)


def _order(mw, start, end, way, **fields):
    kind = "direct" if start % 15 else "scheduled"
    span = {"start": at(start), "end": at(end)}
    return ActivationOrder(market=f"mfrr_{way}", direction=way, mw=mw, type=kind, **span, **fields)


def document(mw, start=15, end=30, known=7.5, way="up", bid="b1", revision=1):
    order = _order(mw, start, end, way, id=f"o1 {bid}", bid=bid, revision=revision)
    stamp = {"run": "test", "portfolio": "test", "time": order.start, "known_at": at(known), "revision": revision}
    return ActivationOrdered(**stamp, link="fingrid", order=order)


def entry(mw, start=15, end=30, known=7.5, way="up", name="by phone", revision=1):
    order = _order(mw, start, end, way, id=name, revision=revision)
    stamp = {"run": "test", "portfolio": "test", "time": at(known), "known_at": at(known)}
    return ActivationEntered(**stamp, action=f"{known:08.2f}", by="dispatcher", order=order)
