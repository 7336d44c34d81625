"""A small invented portfolio with market links, and what must hold once it has traded with the simulator."""

from collections import Counter, defaultdict
from dataclasses import dataclass, replace
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from zoneinfo import ZoneInfo

import numpy as np

from forebay.events import ActivationOrdered, Alarm, GateClosed, OrderChanged, Statement, Telemetry
from forebay.events.trading import offers_anything
from forebay.steps import STEP, step_of, time_of
from forebay_market_simulator.faults import Fault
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


def passing_faults():
    """Returns every fault that Forebay should get over without a person, each at a time when it bites."""
    planned = {
        "0 06:00": ["lose token", "garble token", "refuse token", "lose acknowledgement", "repeat award"],
        "0 09:00": ["lose order"],
        "0 11:00": ["delay order"],
        "0 12:00": ["lose trades", "garble trades", "refuse trades", "delay trades", "repeat trades"],
        "0 14:00": ["expire token", "garble order"],
        "0 16:00": ["delay award"],
        "0 16:30": ["refuse acknowledgement"],
        "0 21:00": ["refuse order"],
        "1 01:00": ["repeat acknowledgement", "delay acknowledgement", "repeat activation", "repeat report"],
        "1 03:00": ["delay activation", "delay report"],
        "1 09:00": ["repeat order", "lose activation"],
    }
    return [
        Fault(*fault.split(), after=local(int(time[0]), time[2:]))
        for time, faults in planned.items()
        for fault in faults
    ]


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
    case = case_of(lake, series=series, day=FIRST_DAY, days=1 + days, **given)
    # Imbalance is made dear, so that control never chooses it and any that is left is a call not delivered.
    strategy = case.portfolio.strategy.model_copy(update={"imbalance_floor": 10, "horizon_hours": 6})
    return replace(case, portfolio=case.portfolio.model_copy(update={"strategy": strategy}))


def as_the_markets_have_it(case):
    """Gives the simulator other prices and calls than Forebay's case has, so that only its messages can tell them.

    Nothing is called in the last hour, whose reports would come after the training has ended.
    """
    last_hour_s = local((case.portfolio.period.last_day - FIRST_DAY).days, "23:00").timestamp()

    def changed(name, series):
        shares = np.roll(series.values, 3) * (series.start_s < last_hour_s)
        return replace(series, values=shares if name.endswith("share") else series.values + 1.37)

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
        spoilt = {
            time
            for time, action, target in self.simulator.faults.struck
            if target == "activation" and action != "repeat"
        }
        self.held_up = [order for order in self.activations if order.sent_at[0] in spoilt]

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

    def orders_lost_without_warning(self):
        """Leaves out each auction's order of which a critical alarm told a quarter-hour or more before its gate."""
        alarms = [alarm for alarm in self.critical_alarms() if alarm.code == "order_not_accepted"]
        warned = [
            (order.market, order.time)
            for order in self.read(OrderChanged)
            if any(a.about == f"{order.market} {order.day}" and a.known_at <= order.gate - STEP for a in alarms)
        ]
        return [order for order in self.orders_not_accepted() if order not in warned]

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

    def answered_late(self):
        """Goes by the run's clock, from the operator's sending until it has the answer.

        An order that was held up on its way counts from its last sending.
        """
        return [
            order.start
            for order in self.activations + self.heartbeats
            if not order.answered_at or order.answered_at - order.sent_at[-(order in self.held_up)] > ANSWER_WITHIN
        ]

    def not_delivered(self):
        """Compares the lake's output with what the simulator bought and called. A call ramps for ten minutes.

        An order that was held up cannot begin its ramp in time, so the steps of that ramp need only be within 1 MW.
        """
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
        off = ((step, round(float(made_mw[step] - due_mw[step]), 2)) for step in steps)
        lenient = {step_of(order.start + side * STEP / 3) for order in self.held_up for side in (-1, 1)}
        return [(time_of(step), mw) for step, mw in off if abs(mw) > (1 if step in lenient else 0.05)]

    def differences_in_the_books(self):
        theirs = self.simulator.books.by_day(ZONE)
        ours = {each.first_day: each.lines for each in self.read(Statement) if each.span == "day"}
        return [
            (day, line, ours[day].get(line, 0), theirs[day].get(line, 0))
            for day in (FIRST_DAY + timedelta(1 + number) for number in range(self.days))
            for line in sorted({*ours[day], *theirs[day]} - OWN_LINES)
            if ours[day].get(line, 0) != theirs[day].get(line, 0)
        ]

    def faults_not_committed(self):
        return [fault for fault in self.simulator.faults.waiting if fault.count]

    def faults(self):
        """Returns what each check has found, leaving out the checks that found nothing."""
        checks = (
            self.orders_not_accepted,
            self.placed_twice,
            self.counted_wrongly,
            self.answered_late,
            self.not_delivered,
            self.differences_in_the_books,
            self.faults_not_committed,
        )
        return {check.__name__: found for check in checks if (found := check())}

    def is_worth_checking(self):
        """Says whether every market has traded, and both kinds of activation have come in both directions."""
        lines = {entry.line for entry in self.simulator.books.entries if entry.start >= self.start}
        kinds = {(order.is_direct, bid.line) for order in self.activations for bid, _ in order.calls}
        return lines >= {"energy", "ida1", "ida2", "ida3", "fcr", "mfrr_up", "mfrr_down"} and len(kinds) == 4

    def summary(self):
        orders = self.activations + self.heartbeats
        slowest = max(
            order.answered_at - order.sent_at[0] for order in orders if order.answered_at and order not in self.held_up
        )
        total = sum(sum(lines.values()) for day, lines in self.simulator.books.by_day(ZONE).items() if day > FIRST_DAY)
        counts = f"{len(self.read(OrderChanged))} orders, {len(self.activations)} activations"
        return f"{counts}; slowest answer {slowest.total_seconds():g} s of the run's time; {total} EUR"
