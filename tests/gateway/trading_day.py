"""A gateway's session and settlement, with a clock that the test moves."""

from datetime import date, timedelta

from forebay.events import Alarm, AuctionPrices, Bid, Curve, Deadline, GateClosed, OrderChanged, Position
from forebay.run import Run
from forebay.steps import STEP, time_of
from forebay_gateway.session import Session
from forebay_settlement.service import Settlement
from tests.support import plant, portfolio, run_started

DAY = date(2025, 6, 4)
NORD_POOL = {"service": "nord-pool", "portfolio": "OURS", "area": "NO2", "send": True}
RISING = [(-500, -2), (20, 0), (60, 8), (4000, 8)]


class Day:
    def __init__(self, history=None, market=None, series=("price",), run="live", connect=None, **settings):
        rules = {"links": [NORD_POOL]} if market is None else market
        spec = portfolio(plant(mfrr_max_mw=5), market=rules)
        self.started = run_started(spec, DAY, None, series, **{"live": True} | settings).model_copy(update={"run": run})
        self.run, self.history, self.connect = Run(self.started), history, connect
        self.gate, self.steps = self.run.calendar.gate("energy", DAY), self.run.calendar.delivery("energy", DAY)
        self.now, self.events, self.session = time_of(self.gate - 3), [], None
        self.settlement = Settlement()
        self.publish([self.started])

    def publish(self, events):
        """Settlement is restored from its checkpoint each time."""
        for event in events:
            self.settlement = Settlement(self.settlement.checkpoint())
            self.events += [event, *self.settlement.handle(event)]

    def tell(self, *events):
        if self.history:
            self.history.write(events)
        if self.session:
            self.session.hear(events)
        self.publish(events)

    def start_gateway(self):
        """Starts a new gateway, as after a kill or a hand-over."""
        if self.session:
            self.session.close()
        service, self.session = self.run.portfolio.market.links[0].service, None
        self.session = Session(self.run, service, self.connect(self), self.history, self.publish, lambda: self.now)

    def turn(self, seconds=0):
        self.now += timedelta(seconds=seconds)
        if self.session is None:
            self.start_gateway()
        self.session._polled_s = -1e9
        self.session.turn(self.run)

    def deadline(self, step):
        self.now = time_of(step) + timedelta(minutes=2)
        self.tell(Deadline(**self.run.address, time=time_of(step), known_at=self.now))

    def of_day(self, market="energy"):
        return {
            **self.run.address,
            "time": time_of(self.steps.start),
            "known_at": self.now,
            "market": market,
            "day": DAY,
        }

    def curves(self, points):
        return [Curve(start=time_of(s), end=time_of(s) + 4 * STEP, points=points) for s in self.steps[::4]]

    def submit(self, points=RISING, revision=1, status="submitted"):
        curves = self.curves(points)
        self.tell(
            Bid(
                **self.of_day(),
                revision=revision,
                number=revision,
                status=status,
                curves=curves,
                expected_price=[40] * 24,
            )
        )

    def close_gate(self, points=RISING):
        self.deadline(self.gate)
        self.tell(GateClosed(**self.of_day(), submitted_at=self.now, curves=self.curves(points)))

    def publish_prices(self, price=40):
        self.deadline(self.run.calendar.results("energy", DAY))
        self.tell(AuctionPrices(**self.of_day(), prices=[price] * 96))

    def act(self, kind, **fields):
        stamp = self.of_day() | {"time": self.now, "action": f"{len(self.events):05}", "by": "trader"}
        self.tell(kind(**stamp, **fields))

    def all(self, kind):
        return list({event.id: event for event in self.events if isinstance(event, kind)}.values())

    @property
    def order(self):
        return max(self.all(OrderChanged), key=lambda state: state.revision)

    @property
    def position(self):
        return self.all(Position)[-1]

    def alarms(self, *codes):
        newest = {alarm.subject: alarm for alarm in self.all(Alarm)}
        return {a.code: a for a in newest.values() if a.active and (a.code in codes or not codes)}
