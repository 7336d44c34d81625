"""A small invented portfolio with market links, and what must hold once it has traded with the simulator."""

from collections import Counter, defaultdict
from dataclasses import dataclass, replace
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from zoneinfo import ZoneInfo

import numpy as np

from forebay.events import ActivationOrdered, Alarm, GateClosed, OrderChanged, Statement, Telemetry
from forebay.events.trading import offers_anything
from forebay.steps import STEP, step_of
from tests.replay.cases import case_of, peaks
from tests.support import plant

FIRST_DAY = date(2025, 10, 24)
"""A training opens on this day, and trades for the following ones. On the second of those, the clocks go back."""
ZONE = ZoneInfo("Europe/Oslo")
LINKS = {
    "fingrid": {"party": "44X-EXAMPLE----A", "area": "FI", "resource": "R00001"},
    "statnett": {"party": "7080000000012", "area": "NO3", "resource": "NOKG00001"},
    "svk": {"party": "99999", "area": "SE2", "resource": "ZZZ"},
}
OWN_LINES = {"imbalance", "start", "wear"}
"""Neither the exchange nor the operator settles these lines of a statement."""
ANSWER_WITHIN = timedelta(seconds=30)


def local(day, clock):
    """Returns a local time on a day that is counted from the first."""
    return datetime.combine(FIRST_DAY + timedelta(day), time.fromisoformat(clock), ZONE)


OPENED = local(0, "06:00")


def linked_case(operator="fingrid", days=1):
    """A lake that trades day-ahead, intraday, FCR-N and mFRR, for this many days after the first."""
    exchange = {"service": "nord-pool", "portfolio": "LAKE", "area": LINKS[operator]["area"], "send": True}
    links = [exchange, {"service": operator, "send": True, **LINKS[operator]}]
    market = {"preset": "nordic", "intraday": {"max_mw": 5}, "reserves": {"mfrr": {}}, "links": links}
    series = {
        "inflow.lake": 50,
        "price": lambda h: peaks(h).round(2),
        **{f"ida{n}_price": lambda h, n=n: (peaks(h) + 6 * np.sin(h + n)).round(2) for n in (1, 2, 3)},
        **dict.fromkeys(("fcr_price", "mfrr_up_price", "mfrr_down_price"), 45),
        "mfrr_up_energy_price": lambda h: (peaks(h) + 60).round(2),
        "mfrr_down_energy_price": lambda h: (peaks(h) - 60).round(2),
        "mfrr_up_share": lambda h: 1.0 * (h * 4 % 11 < 2),
        "mfrr_down_share": lambda h: 0.6 * (h * 4 % 11 == 6),
    }
    lake = plant("lake", surface_m2=20_000_000, power_max_mw=60, fcr_max_mw=6, mfrr_max_mw=12)
    given = {"timezone": ZONE.key, "market": market, "synthetic": True}
    return case_of(lake, series=series, day=FIRST_DAY, days=1 + days, **given)


def as_the_markets_have_it(case):
    """Gives the simulator other prices and calls than Forebay's case has, so that only its messages can tell them."""

    def changed(name, series):
        return replace(series, values=np.roll(series.values, 3) if name.endswith("share") else series.values + 1.37)

    return replace(case, series={name: changed(name, series) for name, series in case.series.items()})


@dataclass
class Traded:
    """Each check returns what is wrong. `read` gives the newest revisions of a kind of event, or all of them."""

    read: object
    simulator: object
    days: int

    def __post_init__(self):
        self.start, self.end = local(1, "00:00"), local(1 + self.days, "00:00")
        orders = self.simulator.operator.activations.orders.values()
        self.activations = [order for order in orders if order.calls and order.end <= self.end]
        self.heartbeats = [order for order in orders if not order.calls and OPENED + STEP < order.start < self.end]

    def critical_alarms(self):
        return [a for a in self.read(Alarm, superseded=True) if a.active and a.severity == "critical"]

    def orders_not_accepted(self):
        """Looks at each bid that stood at a gate, and at each energy bid."""
        orders = {(order.market, order.time, order.energy_bid): order for order in self.read(OrderChanged)}
        closed = [bid for bid in self.read(GateClosed) if bid.known_at > OPENED and offers_anything(bid.curves)]
        wrong = [(bid.market, bid.time) for bid in closed if (bid.market, bid.time, False) not in orders]
        first_accepted = {}
        for order in self.read(OrderChanged, superseded=True):
            if order.status in ("accepted", "withdrawn"):
                key = (order.market, order.time, order.energy_bid, order.messages[-1].reference)
                first_accepted[key] = min(order.known_at, first_accepted.get(key, order.known_at))
        for key, order in orders.items():
            if not order.messages or first_accepted.get((*key, order.messages[-1].reference), order.gate) >= order.gate:
                wrong.append(key[:2])
        return wrong

    def placed_twice(self):
        """The exchange refuses a second order itself, and the operator takes any number of bids."""
        twice = [auction.id for auction in self.simulator.exchange.auctions.values() if len(auction.orders) > 1]
        offered = Counter()
        for bid in self.simulator.operator.bids.standing():
            offered[bid.line, bid.start, bool(bid.market.energy_lead)] += bid.mw
        for order in self.read(OrderChanged):
            for curve in order.standing.curves if order.standing and order.link != "nord-pool" else ():
                for hour in range(max((curve.end - curve.start) // timedelta(hours=1), 1)):
                    key = (order.market, curve.start + timedelta(hours=hour), order.energy_bid)
                    offered[key] -= Decimal(str(curve.points[-1][1]))
        return twice + [key for key, mw in offered.items() if mw]

    def counted_wrongly(self):
        sent = Counter((order.start, bid.line, float(mw)) for order in self.activations for bid, mw in order.calls)
        orders = [event.order for event in self.read(ActivationOrdered) if event.order.end <= self.end]
        counted = Counter((order.start, order.market, order.mw) for order in orders)
        return list((sent - counted) + (counted - sent))

    def answered_late(self, within=ANSWER_WITHIN):
        """Goes by the run's clock, from the operator's first sending until it has the answer."""
        orders = self.activations + self.heartbeats
        return [o.start for o in orders if not (o.answered_at and o.answered_at - o.sent_at[0] <= within)]

    def not_delivered(self):
        """Compares the lake's output with what the simulator bought and called. A call ramps for ten minutes."""
        due_mw = defaultdict(float)
        for entry in self.simulator.books.entries:
            if entry.line in ("energy", "ida1", "ida2", "ida3"):
                due_mw[step_of(entry.start)] += float(entry.mw)
        for order in self.activations:
            mw = sum(float(mw) if bid.line == "mfrr_up" else -float(mw) for bid, mw in order.calls)
            for step in range(step_of(order.start) - 1, step_of(order.end) + 1):
                seconds = step * 900 + np.arange(900) + 0.5
                risen, fallen = ((seconds - edge.timestamp()) / 600 + 0.5 for edge in (order.start, order.end))
                due_mw[step] += mw * (risen.clip(0, 1) - fallen.clip(0, 1)).mean()
        made_mw = {each.step: each.plants["lake"].power_mw for each in self.read(Telemetry)}
        steps = range(step_of(self.start), step_of(self.end) - 1)
        off = ((step, round(made_mw[step] - due_mw[step], 2)) for step in steps)
        return [(datetime.fromtimestamp(step * 900, ZONE), mw) for step, mw in off if abs(mw) > 0.05]

    def differences_in_the_books(self):
        theirs = self.simulator.books.by_day(ZONE)
        ours = {each.first_day: each.lines for each in self.read(Statement) if each.span == "day"}
        return [
            (day, line, ours[day].get(line, 0), theirs[day].get(line, 0))
            for day in (FIRST_DAY + timedelta(1 + number) for number in range(self.days))
            for line in sorted({*ours[day], *theirs[day]} - OWN_LINES)
            if ours[day].get(line, 0) != theirs[day].get(line, 0)
        ]

    def faults(self):
        """Returns what each check has found, leaving out the checks that found nothing."""
        checks = (
            self.orders_not_accepted,
            self.placed_twice,
            self.counted_wrongly,
            self.answered_late,
            self.not_delivered,
            self.differences_in_the_books,
        )
        return {check.__name__: found for check in checks if (found := check())}

    def is_worth_checking(self):
        """Says whether every market has traded, and both kinds of activation have come in both directions."""
        lines = {entry.line for entry in self.simulator.books.entries if entry.start >= self.start}
        kinds = {(order.is_direct, bid.line) for order in self.activations for bid, _ in order.calls}
        return lines >= {"energy", "ida1", "ida2", "ida3", "fcr", "mfrr_up", "mfrr_down"} and len(kinds) == 4
