"""Events for driving bidding and control on their own."""

from datetime import date, timedelta

from forebay.events import BidOutlook, Deadline, Future, GateClosed, Outlook, PlantReading, Position, Telemetry, Tick
from forebay.run import Run
from forebay.steps import time_of
from tests.support import plant, portfolio, run_started

DAY = date(2024, 6, 4)


class Harness:
    def __init__(self, service, spec=None, series=("price",), **settings):
        started = run_started(spec or portfolio(plant(flow_min_m3s=5, fcr_max_mw=2)), DAY, None, series, **settings)
        self.run, self.service = Run(started), service()
        self.first = self.run.first_step
        self.send(started)

    def send(self, *events, kind=object):
        """The events of this kind that these cause. The service is restored from a checkpoint first."""
        self.service = type(self.service)(self.service.checkpoint())
        return [out for event in events for out in self.service.handle(event) if isinstance(out, kind)]

    def stamp(self, step, known=None):
        return {**self.run.address, "time": time_of(step), "known_at": time_of(step if known is None else known)}

    def action(self, kind, step, number=1, **fields):
        return kind(**self.stamp(step), action=f"a{number}", by="dispatcher", **fields)

    def tick(self, step):
        return Tick(**self.stamp(step))

    def deadline(self, step):
        return Deadline(**self.stamp(step) | {"known_at": time_of(step) + timedelta(minutes=1)})

    def future(self, step, count, inflow=50, price=None):
        prices = [
            price or (70 if (s - self.first) // 4 % 24 in range(7, 19) else 30) for s in range(step, step + count)
        ]
        return Future(price=prices, inflow_m3s={"upper": [inflow] * count}, output_mw={})

    def outlook(self, step, inflow=50, **fields):
        return Outlook(**self.stamp(step), expected=self.future(step, 148, inflow, price=50), **fields)

    def bid_outlook(self, market, inflow=50, **fields):
        step = self.run.draft_round(market, DAY)
        expected = self.future(step, self.first + 192 - step, inflow)
        return BidOutlook(**self.stamp(step), market=market, day=DAY, expected=expected, **fields)

    def position(self, market, mw):
        known = self.run.calendar.results(market, DAY)
        return Position(**self.stamp(self.first, known), market=market, day=DAY, sold_mw=[mw] * 96, prices=[50] * 96)

    def sold(self, mw):
        closed = GateClosed(**self.stamp(self.first), market="energy", day=DAY, submitted_at=None, curves=[])
        return closed, self.position("energy", mw)

    def telemetry(self, step, level_m=101, flow=50, **fields):
        reading = PlantReading(level_m=level_m, turbine_m3s=flow, spill_m3s=0, power_mw=flow / 10, **fields)
        return Telemetry(**self.stamp(step, step + 1), plants={"upper": reading}, renewable_mw={})
