"""The portfolios, and the present state of each."""

from datetime import datetime, timedelta
from decimal import Decimal
from typing import Literal

from fastapi import APIRouter
from pydantic import BaseModel, Field

from forebay.alarming.log import Occurrence
from forebay.books import totals
from forebay.events import ManualSet, Outlook, Plan, Setpoint, Settled, Telemetry
from forebay.events.lookback import Samples
from forebay.events.weeks import WeekPlan
from forebay.market.calendar import Market
from forebay.market.products import PRODUCTS
from forebay.portfolio import Battery, Connection, MarketRules, Plant, Renewable, Strategy
from forebay.portfolio.alarms import AlarmLimits
from forebay.steps import step_of, time_of
from forebay_api.access.rights import needs
from forebay_api.access.roles import Account, Role
from forebay_api.desk import PortfolioDesk
from forebay_api.penalties import shown_plan, shown_plants, shown_setpoint
from forebay_api.ports import Clock, ServiceState
from forebay_api.room import ControlRoom, TheDesk, TheRoom, Who
from forebay_api.routes.alarms import active_alarms, standing_alarms
from forebay_api.routes.auctions import AuctionState, auction_state
from forebay_api.routes.plants import manual_orders

router = APIRouter(tags=["portfolios"])

_PRICE_GRACE_STEPS = 2
_LONG_AGO = time_of(0)
_READINGS_LIFE = timedelta(minutes=5)
_FORECAST_LIFE = timedelta(hours=36)


class Summary(BaseModel):
    name: str
    run: str
    timezone: str
    synthetic: bool
    clock: Clock
    unacknowledged_alarms: int
    unacknowledged_critical: int = Field(0, description="Of those")
    returned_alarms: int = Field(0, description="Of the critical ones, those that have cleared")
    roles: list[Role] = Field(default_factory=list, description="The asking account's, in this portfolio")


class MarketProduct(BaseModel):
    name: Market
    title: str = Field(description="As in a sentence")
    heading: str
    sells: Literal["energy", "capacity"]
    call_sign: int = Field(description="1 if it is called for more energy, -1 for less, 0 if never")
    is_ordered: bool = Field(False, description="The operator calls it by activation orders")


class Description(BaseModel):
    name: str
    timezone: str
    synthetic: bool
    simulated: bool = Field(description="The plants are the simulator's")
    advisory: list[str] = Field(description="The assets to whose controllers nothing is written")
    markets: list[Market]
    market: MarketRules
    strategy: Strategy
    plants: list[Plant] = Field(description="Upstream first, without their controllers' addresses")
    renewables: list[Renewable]
    batteries: list[Battery] = []
    capacity_mw: float = 0
    products: list[MarketProduct] = Field([], description="Of its markets")
    lines: list[str] = Field([], description="Of a statement: those on which this portfolio can earn or pay")
    line_titles: dict[str, str] = Field({}, description="Of every line that a statement can have, in order")
    alarms: AlarmLimits = AlarmLimits()
    connections: list[Connection] = []


class Feed(BaseModel):
    name: str
    received_at: datetime | None
    stale: bool


class Money(BaseModel):
    lines: dict[str, Decimal]
    total: Decimal
    steps: int
    estimated_steps: int


class LinkReadings(BaseModel):
    time: datetime
    values: dict[str, dict[str, float | None]] = Field(description="By asset, then signal; null where unread")


class State(BaseModel):
    clock: Clock
    telemetry: Telemetry | None = Field(description="Of the last whole quarter-hour that was measured")
    settled: Settled | None = Field(description="The last quarter-hour that was settled")
    setpoint: Setpoint | None = Field(description="The newest, which may have expired")
    inflow_m3s: dict[str, float] = Field(description="Each pond's own, as expected for the newest round")
    manual: list[ManualSet]
    money_today: Money
    auctions: list[AuctionState] = Field(description="Those whose gate is today")
    alarms: list[Occurrence] = Field(description="Returned ones, and active ones unless shelved or a consequence")
    feeds: list[Feed]
    services: list[ServiceState]
    readings: LinkReadings | None = Field(None, description="The plant link's newest, if it gave any in five minutes")
    shelved_alarms: int = 0


@router.get("/portfolios", **needs("viewer", anywhere=True))
def portfolios(room: TheRoom, who: Who) -> list[Summary]:
    def summary(name: str, desk: PortfolioDesk) -> Summary:
        unseen = desk.recent(_unacknowledged, room.summary_life_s)
        return Summary(
            name=name,
            run=desk.run.started.run,
            timezone=desk.portfolio.timezone,
            synthetic=desk.portfolio.synthetic,
            clock=desk.clock(),
            unacknowledged_alarms=len(unseen),
            unacknowledged_critical=sum(alarm.severity == "critical" for alarm in unseen),
            returned_alarms=sum(alarm.returned for alarm in unseen),
            roles=sorted(who.roles(name)),
        )

    return [summary(name, desk) for name, desk in room.desks_of(who).items()]


@router.get("/portfolios/{portfolio}")
def describe(desk: TheDesk) -> Description:
    spec, simulated = desk.portfolio, desk.run.settings.plant == "simulator"
    return Description(
        name=spec.name,
        timezone=spec.timezone,
        synthetic=spec.synthetic,
        simulated=simulated,
        advisory=[asset.name for asset in spec.assets if not simulated and asset.scada and not asset.scada.write],
        markets=list(desk.run.markets),
        market=spec.market,
        strategy=spec.strategy,
        plants=[plant.model_copy(update={"scada": None}) for plant in spec.upstream_first()],
        renewables=[farm.model_copy(update={"scada": None}) for farm in spec.renewables],
        batteries=[battery.model_copy(update={"scada": None}) for battery in spec.batteries],
        capacity_mw=spec.capacity_mw,
        products=[_product(name, desk.portfolio.market) for name in desk.run.markets],
        lines=_lines(desk),
        line_titles=totals.line_titles(),
        alarms=spec.alarms,
        connections=spec.connections,
    )


@router.get("/portfolios/{portfolio}/state")
def state(desk: TheDesk, room: TheRoom, who: Who) -> State:
    """Return all that the console's overview shows."""
    clock, outlook, setpoint = desk.clock(), desk.newest(Outlook), desk.newest(Setpoint)
    today = desk.calendar.day_of(step_of(clock.now))
    settled = desk.read(Settled, *desk.span(today))
    auctions = [a for a in desk.run.auctions(step_of(clock.now)) if desk.calendar.day_of(a.gate) == today]
    alarms = standing_alarms(desk)
    return State(
        clock=clock,
        telemetry=desk.newest(Telemetry),
        settled=settled[-1] if settled else desk.newest(Settled),
        setpoint=setpoint and shown_setpoint(desk.portfolio.market, setpoint),
        inflow_m3s={name: flows[0] for name, flows in outlook.expected.inflow_m3s.items()} if outlook else {},
        manual=manual_orders(desk, clock.now),
        money_today=_money(desk, settled),
        auctions=[auction_state(desk, each.market, each.day, clock.now) for each in auctions],
        alarms=[alarm for alarm in alarms if alarm.calls],
        shelved_alarms=sum(alarm.shelved_until is not None for alarm in alarms),
        feeds=_feeds(desk, outlook.feeds if outlook else {}, clock.now),
        services=_services(room, who),
        readings=_readings(desk, clock.now),
    )


@router.get("/portfolios/{portfolio}/plan")
def plan(desk: TheDesk) -> Plan | None:
    """Return what control intends, with each pond's water value and the prices at which to generate and to pump."""
    newest = desk.newest(Plan)
    return newest and shown_plan(desk.portfolio.market, newest)


@router.get("/portfolios/{portfolio}/week")
def week(desk: TheDesk) -> WeekPlan | None:
    """Return the newest coarse plan over ten days or more. Of two from one round, control's has the later news."""
    newest = max(desk.latest(WeekPlan), key=lambda each: (each.known_at, each.by == "control"), default=None)
    return newest and newest.model_copy(update={"plants": shown_plants(desk.portfolio.market, newest.plants)})


@router.get("/health", **needs("viewer", anywhere=True))
def health(room: TheRoom, who: Who) -> list[ServiceState]:
    return _services(room, who)


def _unacknowledged(desk: PortfolioDesk) -> list[Occurrence]:
    return [alarm for alarm in active_alarms(desk) if alarm.acknowledged_by is None]


def _services(room: ControlRoom, who: Account) -> list[ServiceState]:
    """Return the services' health. A detail may name any portfolio, so only those who see them all get details."""
    services = room.backend.services()
    return services if who.sees(None) else [ServiceState(name=each.name, ok=each.ok) for each in services]


def _readings(desk: PortfolioDesk, now: datetime) -> LinkReadings | None:
    if not (batches := desk.read(Samples, now - _READINGS_LIFE)):
        return None
    newest = batches[-1]
    values = {asset: {name: each[-1] for name, each in signals.items()} for asset, signals in newest.values.items()}
    return LinkReadings(time=newest.time + timedelta(seconds=newest.seconds[-1]), values=values)


def _product(name: Market, rules: MarketRules) -> MarketProduct:
    product = PRODUCTS[name].under(rules)
    heading = product.title.capitalize() if product.title.islower() else product.title
    return MarketProduct(
        name=name,
        title=product.title,
        heading=heading,
        sells=product.sells,
        call_sign=product.call_sign,
        is_ordered=product.is_ordered,
    )


def _lines(desk: PortfolioDesk) -> list[str]:
    spec = desk.portfolio
    others = {
        "imbalance": True,
        "start": any(plant.units for plant in spec.plants),
        "wear": any(battery.wear_per_mwh for battery in spec.batteries),
    }
    traded = [line for market in desk.run.markets for line in PRODUCTS[market].lines]
    return traded + [line for line, applies in others.items() if applies]


def _money(desk: PortfolioDesk, steps: list[Settled]) -> Money:
    elsewhere = any(step.elsewhere_revenue for step in steps)
    names = totals.line_names(
        desk.run.markets,
        wear=bool(desk.portfolio.batteries),
        elsewhere=elsewhere,
        fcr_energy=totals.has_fcr_energy(steps),
    )
    lines = totals.money(steps, names)
    estimated = sum(step.estimated for step in steps)
    return Money(lines=lines, total=sum(lines.values(), Decimal(0)), steps=len(steps), estimated_steps=estimated)


def _feeds(desk: PortfolioDesk, received: dict[str, datetime], now: datetime) -> list[Feed]:
    """Say which feeds are stale. A measurement is stale by its age; prices, once a later auction's are overdue."""
    due = step_of(now) - _PRICE_GRACE_STEPS
    oldest = {PRODUCTS[market].price_series: _LONG_AGO for market in desk.run.markets}
    for auction in desk.run.auctions(due):
        if auction.results <= due and not (product := PRODUCTS[auction.market]).may_be_cancelled:
            oldest[product.price_series] = time_of(auction.gate)
    unused = {"frequency", *(product.price_series for product in PRODUCTS.values())} - set(oldest)
    silent = set(desk.run.started.series) - unused - {name.removesuffix(" forecast") for name in received}
    feeds = [Feed(name=name, received_at=None, stale=True) for name in silent]
    for name, time in received.items():
        life = timedelta(hours=desk.portfolio.strategy.stale_after_hours)
        limit = oldest.get(name, now - (_FORECAST_LIFE if name.endswith(" forecast") else life))
        feeds.append(Feed(name=name, received_at=time, stale=time < limit))
    return sorted(feeds, key=lambda feed: feed.name)
