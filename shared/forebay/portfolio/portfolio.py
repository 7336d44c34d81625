"""The top level of portfolio.yaml: the assets, the strategy, and the checks that span several assets."""

from collections import Counter
from datetime import date
from typing import Literal, Self

from pydantic import Field, model_validator

from forebay.portfolio.alarms import AlarmLimits
from forebay.portfolio.base import Name, Positive, Share, Strict
from forebay.portfolio.battery import Battery
from forebay.portfolio.connection import Connection, check_connections
from forebay.portfolio.links import OperatorLink
from forebay.portfolio.market_series import MARKET_SERIES
from forebay.portfolio.markets import MarketRules as MarketRules
from forebay.portfolio.markets import ZoneName
from forebay.portfolio.plant import Plant
from forebay.portfolio.renewable import Renewable as Renewable
from forebay.portfolio.reserves import check_qualifications
from forebay.portfolio.scada_checks import check_maps
from forebay.portfolio.sources import Source

MAX_PLANTS = 200


class Period(Strict):
    """Local days, inclusive."""

    first_day: date = Field(alias="from")
    last_day: date = Field(alias="to")

    @model_validator(mode="after")
    def _runs_forward(self) -> Self:
        if self.last_day < self.first_day:
            raise ValueError(f"the period ends on {self.last_day}, before it starts on {self.first_day}")
        return self


class Strategy(Strict):
    """How bidding and control decide."""

    method: Literal["optimal", "closed-form"] = "optimal"
    horizon_hours: int = Field(36, ge=2, le=72, description="How far control looks ahead")
    scenarios: int = Field(5, ge=1, le=100, description="Futures weighed in a day-ahead bid with risk aversion")
    risk_aversion: Share = Field(0, description="Weight of the worst fifth of the scenarios, against their mean")
    imbalance_floor: float = Field(
        1, ge=0, le=100, description="Control weighs imbalance at no less than this many times the alpha rule"
    )
    fixed_head: bool = Field(False, description="Plan as if every head stayed nominal, for comparison")
    river_by_river: bool = Field(True, description="Replays of a large portfolio: control mostly solves rivers in turn")
    inflow_half_life_hours: Positive = Field(18, description="How fast a forecast's measured error fades")
    output_half_life_hours: Positive = 12
    stale_after_hours: Positive = Field(3, description="Live: the age at which a measured series raises an alarm")
    auto_submit: bool = Field(True, description="Live: if nobody approved a bid, submit the optimiser's in time")
    second_approver: bool = Field(False, description="Live: an approval counts once a second account has given it too")
    review_minutes: int = Field(60, ge=15, le=180, multiple_of=15, description="Live: a draft's lead on its gate")


class Portfolio(Strict):
    format_version: Literal[1] = 1
    name: Name
    timezone: ZoneName
    synthetic: bool = Field(False, description="Marks invented plants or data in reports and the console")
    period: Period | None = None
    market: MarketRules = MarketRules()
    strategy: Strategy = Strategy()
    alarms: AlarmLimits = AlarmLimits()
    plants: list[Plant] = Field(default_factory=list, max_length=MAX_PLANTS)
    renewables: list[Renewable] = Field(default_factory=list, max_length=MAX_PLANTS)
    batteries: list[Battery] = Field(default_factory=list, max_length=MAX_PLANTS)
    sources: list[Source] = Field(default_factory=list)
    connections: list[Connection] = Field(default_factory=list, max_length=MAX_PLANTS)

    @model_validator(mode="after")
    def _is_a_forest(self) -> Self:
        names = Counter(asset.name for asset in self.assets)
        if not names:
            raise ValueError("a portfolio needs at least one entry under plants or renewables, or under batteries")
        if twice := [name for name, count in names.items() if count > 1]:
            raise ValueError(f"the name {twice[0]!r} is used more than once")
        below = {p.name: p.downstream for p in self.plants}
        for name, downstream in below.items():
            if downstream is not None and downstream not in below:
                raise ValueError(f"plant {name!r}: downstream names an unknown plant, {downstream!r}")
        for name in below:
            path = [name]
            while (following := below[path[-1]]) is not None:
                if following in path:
                    raise ValueError(f"downstream makes a loop of ponds: {' -> '.join([*path, following])}")
                path.append(following)
        return self

    @model_validator(mode="after")
    def _spillways_lead_down(self) -> Self:
        for plant in (plant for plant in self.plants if plant.spillway):
            below = [None, *(passed.name for passed in self.path_to_sea(plant)[1:])]
            if plant.spillway and plant.spillway.downstream not in below:
                allowed = ", ".join(name or "null" for name in below)
                raise ValueError(f"plant {plant.name!r}: spillway.downstream must be one of {allowed}")
        return self

    @model_validator(mode="after")
    def _water_falls(self) -> Self:
        for plant in self.plants:
            if plant.head is None:
                continue
            lower_m = plant.head.tailwater_m
            if plant.head.tailwater_curve:
                lower_m = min(row[-1] for row in plant.head.tailwater_curve)
            elif lower_m is None:
                lower_m = self.plant(str(plant.downstream)).level_max_m
            if plant.level_min_m <= lower_m:
                raise ValueError(f"plant {plant.name!r}: level_min_m must be above the water below it, {lower_m:g} m")
        return self

    @model_validator(mode="after")
    def _sources_feed_its_series(self) -> Self:
        for source in self.sources:
            if source.series not in self.series_names():
                raise ValueError(f"sources: {source.series!r} is none of {', '.join(self.series_names())}")
        return self

    @model_validator(mode="after")
    def _holds_known_reserves(self) -> Self:
        for asset in self.holders:
            check_qualifications(asset)
        for unit in (unit for plant in self.plants for unit in plant.named_units):
            check_qualifications(unit)
        return self

    @model_validator(mode="after")
    def _resources_are_its_assets(self) -> Self:
        for link in self.market.links:
            if isinstance(link, OperatorLink):
                link.check_resources([asset.name for asset in self.holders])
        return self

    @model_validator(mode="after")
    def _connects_its_assets(self) -> Self:
        check_connections(self.connections, {asset.name for asset in self.assets})
        return self

    @model_validator(mode="after")
    def _has_sound_maps(self) -> Self:
        check_maps(self)
        return self

    @property
    def assets(self) -> list[Plant | Renewable | Battery]:
        return [*self.plants, *self.renewables, *self.batteries]

    @property
    def holders(self) -> list[Plant | Battery]:
        """The assets that can hold reserve."""
        return [*self.plants, *self.batteries]

    @property
    def capacity_mw(self) -> float:
        """The most that all assets together can inject."""
        generating = sum(p.power_max_mw for p in self.plants) + sum(r.capacity_mw for r in self.renewables)
        return generating + sum(b.power_mw for b in self.batteries)

    def plant(self, name: str) -> Plant:
        return next(plant for plant in self.plants if plant.name == name)

    def upstream_of(self, name: str) -> list[Plant]:
        return [plant for plant in self.plants if plant.downstream == name]

    def gated_into(self, name: str) -> list[Plant]:
        """The plants whose spillways lead to this pond."""
        return [plant for plant in self.plants if plant.spillway and plant.spillway.downstream == name]

    def path_to_sea(self, plant: Plant) -> list[Plant]:
        """This plant and each one that its water passes afterwards."""
        return [plant] if plant.downstream is None else [plant, *self.path_to_sea(self.plant(plant.downstream))]

    def upstream_first(self) -> list[Plant]:
        """The plants, each before the one that it releases into."""
        return sorted(self.plants, key=lambda plant: -len(self.path_to_sea(plant)))

    def series_names(self) -> list[str]:
        """Every series that this portfolio can have."""
        markets = ["price", "short_price", "long_price", "fcr_price", "frequency", *MARKET_SERIES]
        return markets + [f"inflow.{p.name}" for p in self.plants] + [f"output.{r.name}" for r in self.renewables]
