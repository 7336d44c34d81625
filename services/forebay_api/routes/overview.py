"""The portfolios, and the present state of each."""

from datetime import datetime, timedelta
from decimal import Decimal

from fastapi import APIRouter
from pydantic import BaseModel, Field

from forebay.events import ManualSet, Outlook, Plan, Setpoint, Settled, Telemetry
from forebay.market.calendar import DAY, PRICE_SERIES, Market
from forebay.market.settlement import LINES, to_cents
from forebay.portfolio import Battery, MarketRules, Plant, Renewable, Strategy
from forebay.steps import step_of, time_of
from forebay_api.access.rights import needs
from forebay_api.access.roles import Account, Role
from forebay_api.desk import Desk
from forebay_api.penalties import shown_plan, shown_setpoint
from forebay_api.ports import Clock, ServiceState
from forebay_api.room import Room, TheDesk, TheRoom, Who
from forebay_api.routes.alarms import Occurrence, active_alarms
from forebay_api.routes.auctions import AuctionState, auction_state
from forebay_api.routes.plants import manual_orders

router = APIRouter(tags=["portfolios"])

_PRICE_GRACE_STEPS = 2
_FORECAST_LIFE = timedelta(hours=36)


class Summary(BaseModel):
    name: str
    run: str
    timezone: str
    synthetic: bool
    clock: Clock
    unacknowledged_alarms: int
    roles: list[Role] = Field(default_factory=list, description="The asking account's, in this portfolio")


class Description(BaseModel):
    name: str
    timezone: str
    synthetic: bool
    simulated: bool = Field(description="The plants are the simulator's")
    advisory: list[str] = Field(description="The plants and renewables to whose controllers nothing is written")
    markets: list[Market]
    market: MarketRules
    strategy: Strategy
    plants: list[Plant] = Field(description="Upstream first, without their controllers' addresses")
    renewables: list[Renewable]
    batteries: list[Battery] = []
    capacity_mw: float = 0


class Feed(BaseModel):
    name: str
    received_at: datetime | None
    stale: bool


class Money(BaseModel):
    lines: dict[str, Decimal]
    total: Decimal
    steps: int
    estimated_steps: int


class State(BaseModel):
    clock: Clock
    telemetry: Telemetry | None = Field(description="Of the last whole quarter-hour that was measured")
    settled: Settled | None = Field(description="The last quarter-hour that was settled")
    setpoint: Setpoint | None = Field(description="The newest, which may have expired")
    inflow_m3s: dict[str, float] = Field(description="Each pond's own, as expected for the newest round")
    manual: list[ManualSet]
    money_today: Money
    auctions: list[AuctionState] = Field(description="For tomorrow")
    alarms: list[Occurrence] = Field(description="Those that are active")
    feeds: list[Feed]
    services: list[ServiceState]


@router.get("/portfolios", **needs("viewer", anywhere=True))
def portfolios(room: TheRoom, who: Who) -> list[Summary]:
    return [
        Summary(
            name=name,
            run=desk.run.started.run,
            timezone=desk.portfolio.timezone,
            synthetic=desk.portfolio.synthetic,
            clock=desk.clock(),
            unacknowledged_alarms=desk.recent(_unacknowledged, room.summary_life_s),
            roles=sorted(who.roles(name)),
        )
        for name, desk in room.desks_of(who).items()
    ]


@router.get("/portfolios/{portfolio}")
def describe(desk: TheDesk) -> Description:
    spec, simulated = desk.portfolio, desk.run.settings.plant == "simulator"
    assets: list[Plant | Renewable] = [*spec.plants, *spec.renewables]
    return Description(
        name=spec.name,
        timezone=spec.timezone,
        synthetic=spec.synthetic,
        simulated=simulated,
        advisory=[asset.name for asset in assets if not simulated and asset.scada and not asset.scada.write],
        markets=list(desk.run.markets),
        market=spec.market,
        strategy=spec.strategy,
        plants=[plant.model_copy(update={"scada": None}) for plant in spec.upstream_first()],
        renewables=[farm.model_copy(update={"scada": None}) for farm in spec.renewables],
        batteries=[battery.model_copy(update={"scada": None}) for battery in spec.batteries],
        capacity_mw=spec.capacity_mw,
    )


@router.get("/portfolios/{portfolio}/state")
def state(desk: TheDesk, room: TheRoom, who: Who) -> State:
    """All that the console's overview shows."""
    clock, outlook, setpoint = desk.clock(), desk.newest(Outlook), desk.newest(Setpoint)
    today = desk.calendar.day_of(step_of(clock.now))
    settled = desk.read(Settled, *desk.span(today))
    tomorrow = desk.run.markets if desk.run.trades(today + DAY) else ()
    return State(
        clock=clock,
        telemetry=desk.newest(Telemetry),
        settled=settled[-1] if settled else desk.newest(Settled),
        setpoint=setpoint and shown_setpoint(desk.portfolio.market, setpoint),
        inflow_m3s={name: flows[0] for name, flows in outlook.expected.inflow_m3s.items()} if outlook else {},
        manual=manual_orders(desk, clock.now),
        money_today=_money(settled),
        auctions=[auction_state(desk, market, today + DAY, clock.now) for market in tomorrow],
        alarms=active_alarms(desk),
        feeds=_feeds(desk, outlook.feeds if outlook else {}, clock.now),
        services=_services(room, who),
    )


@router.get("/portfolios/{portfolio}/plan")
def plan(desk: TheDesk) -> Plan | None:
    """What control intends, with each pond's water value and the prices at which to generate and to pump."""
    newest = desk.newest(Plan)
    return newest and shown_plan(desk.portfolio.market, newest)


@router.get("/health", **needs("viewer", anywhere=True))
def health(room: TheRoom, who: Who) -> list[ServiceState]:
    return _services(room, who)


def _unacknowledged(desk: Desk) -> int:
    return sum(alarm.acknowledged_by is None for alarm in active_alarms(desk))


def _services(room: Room, who: Account) -> list[ServiceState]:
    """A detail may speak of any portfolio, so it is only for those who see them all."""
    services = room.backend.services()
    return services if who.sees(None) else [ServiceState(name=each.name, ok=each.ok) for each in services]


def _money(steps: list[Settled]) -> Money:
    lines = {line: to_cents(getattr(step, f"{line}_revenue") for step in steps) for line in LINES}
    estimated = sum(step.estimated for step in steps)
    return Money(lines=lines, total=sum(lines.values(), Decimal(0)), steps=len(steps), estimated_steps=estimated)


def _feeds(desk: Desk, received: dict[str, datetime], now: datetime) -> list[Feed]:
    """A measurement is stale by its age, and an auction's prices once a later auction's are overdue."""
    due = step_of(now) - _PRICE_GRACE_STEPS
    today = desk.calendar.day_of(due)
    oldest = {}
    for market in desk.run.markets:
        day = today + DAY if desk.calendar.results(market, today + DAY) <= due else today
        oldest[PRICE_SERIES[market]] = time_of(desk.calendar.gate(market, day))
    unused = {"frequency", *PRICE_SERIES.values()} - set(oldest)
    silent = set(desk.run.started.series) - unused - {name.removesuffix(" forecast") for name in received}
    feeds = [Feed(name=name, received_at=None, stale=True) for name in silent]
    for name, time in received.items():
        life = timedelta(hours=desk.portfolio.strategy.stale_after_hours)
        limit = oldest.get(name, now - (_FORECAST_LIFE if name.endswith(" forecast") else life))
        feeds.append(Feed(name=name, received_at=time, stale=time < limit))
    return sorted(feeds, key=lambda feed: feed.name)
