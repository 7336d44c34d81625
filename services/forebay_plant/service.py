"""The plant service as a simulator. With real plants it is idle, and the Modbus bridge reports instead."""

from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property

from pydantic import BaseModel

from forebay.alarming.board import AlarmBoard, Condition
from forebay.capability.connections import ConnectionRange
from forebay.capability.lookup import Capability
from forebay.events import Event, Nature, Setpoint, Telemetry
from forebay.market.products import PRODUCTS
from forebay.portfolio import Portfolio
from forebay.portfolio.truth import RealPlant, real_portfolio
from forebay.run import Run
from forebay.service import Service
from forebay.steps import time_of
from forebay_plant.amended_river import refitted_ponds
from forebay_plant.calls import answering_shares, called_mw, with_opposed
from forebay_plant.faulty_sensors import misread
from forebay_plant.order_echo import with_orders
from forebay_plant.simulator import Pond, Simulator, starting_ponds
from forebay_plant.whole_step import Asked, run_step

_LOCAL_CONTROL = Condition("local_control", "", "No set-point came; the plants pass on their inflow", "critical")
_NO_NATURE = Condition("late_input", "", "The simulator was not told the river and the wind; it repeats the last")
_NOTABLE_SHARE = 0.02
"""A connection's cut below this share of the portfolio's capacity is rounding, or a head that has moved."""


class PlantState(BaseModel):
    next_step: int
    ponds: dict[str, Pond] | None = None
    real_plants: dict[str, RealPlant] = {}
    stored_mwh: dict[str, float] = {}
    """This is the energy in each battery that has run."""
    stuck_at: dict[str, float] = {}
    """This is the value that each stuck sensor holds."""
    nature: dict[int, Nature] = {}
    setpoints: dict[int, Setpoint] = {}
    alarms: AlarmBoard = AlarmBoard(service="plant")
    last_nature: Nature | None = None
    """In live operation, the last step's nature stands in for one that is lost."""


class Plant(Service[PlantState]):
    name = "plant"
    topics = ("clock", "nature", "setpoints")
    state_type = PlantState

    def begin(self) -> PlantState:
        return PlantState(next_step=self.run.first_step)

    def accept(self, event: Event) -> None:
        state = self.state
        if self.run.settings.plant != "simulator" or event.step < state.next_step:
            return
        if isinstance(event, Nature):
            state.nature.setdefault(event.step, event)
        elif isinstance(event, Setpoint):
            held = state.setpoints.get(event.step)
            if held is None or event.sequence > held.sequence:
                state.setpoints[event.step] = event

    def amend(self, before: Run) -> None:
        self._refit(real_portfolio(before.portfolio, self.state.real_plants))

    def _refit(self, before: Portfolio) -> None:
        if self.state.ponds is not None:
            self.state.ponds = refitted_ponds(self.state.ponds, before, self._river)

    def advance(self) -> list[Event]:
        state, events = self.state, []
        while self._is_due(step := state.next_step):
            self.adopt(step)
            nature = state.nature.pop(step, None) or state.last_nature
            setpoint = state.setpoints.pop(step, None)
            events += self._simulate(step, nature, setpoint) if nature else []
            state.next_step, state.last_nature = step + 1, nature if self.live else None
        return events

    def abandon(self, step: int) -> None:
        state = self.state
        state.next_step = max(state.next_step, step)
        state.nature = {s: nature for s, nature in state.nature.items() if s >= step}
        state.setpoints = {s: setpoint for s, setpoint in state.setpoints.items() if s >= step}

    def _is_due(self, step: int) -> bool:
        """Tell whether the step can be simulated now.

        A step's nature comes with the next round. Behind the clock, only a later nature shows that it is lost.
        """
        state = self.state
        if step in state.nature:
            return step in state.setpoints or self.overdue(step)
        if self.run.settings.plant != "simulator" or not self.run.controls(step) or not self.lost(step + 1):
            return False
        return bool(state.nature) or not self.overdue(step + 2)

    def _simulate(self, step: int, nature: Nature, setpoint: Setpoint | None) -> list[Event]:
        state, portfolio = self.state, self.run.portfolio
        if nature.real_plants != state.real_plants:
            before, state.real_plants = self._river, nature.real_plants
            self._use(self.run)
            self._refit(before)
        if state.ponds is None:
            state.ponds = starting_ponds(self._river, nature.inflow_m3s)
        calls = nature.calls if nature.step == step else {}  # a repeated step repeats no call
        calls = {name: call for name, call in calls.items() if not self._is_ordered_by_link(name, step)}
        called = called_mw(setpoint, calls) if setpoint else {}
        asked = Asked({}, {}, {}, {})
        if setpoint:
            shares = answering_shares(setpoint, called)
            asked = Asked(setpoint.plants, setpoint.batteries, setpoint.renewable_limit_mw, shares)
        connections = Capability(self.run.timeline).connections(range(step, step + 1)) if portfolio.connections else ()
        done = run_step(portfolio, self._simulator, state.ponds, state.stored_mwh, nature, asked, connections)
        readings = with_opposed(done.plants, nature.frequency_hz, portfolio.market.reserve_rules)
        state.stored_mwh = {name: read.energy_mwh for name, read in done.batteries.items()}
        for name in nature.level_error_m.keys() & readings.keys():
            read_m = readings[name].level_m + nature.level_error_m[name]
            readings[name] = readings[name].model_copy(update={"level_m": read_m})
        telemetry = Telemetry(
            **self.run.address,
            time=time_of(step),
            known_at=time_of(step + 1),
            plants=with_orders(portfolio, readings, setpoint.plants if setpoint else {}),
            renewable_mw=done.farm_mw,
            estimated=nature.step != step,
            batteries=with_opposed(done.batteries, nature.frequency_hz, portfolio.market.reserve_rules),
            called_mw=called,
            energy_price={name: duty.energy_price for name, duty in setpoint.duties.items()} if setpoint else {},
        )
        telemetry, state.stuck_at = misread(telemetry, portfolio, nature.sensor_faults, state.stuck_at)
        conditions = [] if setpoint else [_LOCAL_CONTROL]
        conditions += self._cuts(connections, done.cut_mw)
        if telemetry.estimated:
            conditions.append(_NO_NATURE)
        return [telemetry, *state.alarms.update(self.run, telemetry.known_at, conditions)]

    def _is_ordered_by_link(self, market: str, step: int) -> bool:
        """Tell whether an operator's own orders call this product, so that its recorded calls do not."""
        return PRODUCTS[market].is_ordered and self.run.link_at(market, step) is not None

    def _cuts(self, connections: Iterable[ConnectionRange], cut_mw: Mapping[str, float]) -> Iterator[Condition]:
        """Yields each connection that had to hold back notably more than the set-point did."""
        for connection in connections:
            held_mw = sum(cut_mw.get(name, 0) for name in connection.assets)
            if held_mw > _NOTABLE_SHARE * self.run.portfolio.capacity_mw:
                message = f"{connection.name} held its assets back by {held_mw:.3g} MW, to keep its export limit"
                yield Condition("connection_cut", connection.name, message)

    @cached_property
    def _simulator(self) -> Simulator:
        return Simulator(self._river)

    @cached_property
    def _river(self) -> Portfolio:
        """Return the plants as they really are. Only `Nature` tells this, and no other service hears it."""
        return real_portfolio(self.run.portfolio, self.state.real_plants)
