"""The control service: a set-point for every step, whatever goes wrong."""

import logging
from dataclasses import replace
from functools import cached_property

import numpy as np
from pydantic import BaseModel

from forebay.alarming.board import AlarmBoard, Condition
from forebay.arrays import Bools, Floats
from forebay.capability.farm_outages import outage_limits_mw
from forebay.delivery.prospect import Prospect
from forebay.estimation.mismatch_alarms import MismatchWatch
from forebay.events import Event, ManualSet, OrderChanged, Outlook, Plan, Setpoint
from forebay.events.lookback import kept_plan
from forebay.model.grid import Grid
from forebay.planning.knowledge import Knowledge
from forebay.planning.plan_events import battery_plans, listed, plant_plans
from forebay.planning.safe_rule import follow
from forebay.problem.schedule import Schedule
from forebay.problem.situation import Situation
from forebay.service import Service
from forebay.steps import STEP_S, STEPS_PER_HOUR, step_of, time_of
from forebay_control.activations import OrderCheck, deliveries, with_present_calls
from forebay_control.battery_orders import battery_orders, without_blind_batteries
from forebay_control.connection_alarms import overloads
from forebay_control.controller import Controller
from forebay_control.delivery_alarms import RESERVE_CODES, Delivery
from forebay_control.deviation_alarms import Supervision
from forebay_control.energy_bids import EnergyBids, steps_ahead
from forebay_control.limit_alarms import unmet_limits
from forebay_control.missing_telemetry import with_blind_plants
from forebay_control.open_position import open_position
from forebay_control.orders import farm_limits, plant_orders
from forebay_control.week_plan import Week

logger = logging.getLogger(__name__)

_RULE_PLAN_STEPS = 48


class ControlState(BaseModel):
    next_step: int
    outlooks: dict[int, Outlook] = {}
    knowledge: Knowledge = Knowledge()
    manual: dict[str, ManualSet] = {}
    alarms: AlarmBoard = AlarmBoard(service="control")
    week: Week = Week()
    watch: MismatchWatch = MismatchWatch()
    energy_bids: EnergyBids = EnergyBids()
    supervision: Supervision = Supervision()
    answered: list[str] = []
    """The keys of the activation orders that control has answered."""
    revision: int = 0
    inputs_used: str = ""
    """Names the inputs of the newest set-point: live, a change to them plans its step again."""


class Control(Service[ControlState]):
    name = "control"
    topics = ("clock", "outlooks", "telemetry", "positions", "bids", "actions")
    state_type = ControlState

    def begin(self) -> ControlState:
        return ControlState(next_step=self.run.first_step)

    def accept(self, event: Event) -> None:
        state = self.state
        if isinstance(event, Outlook):
            if event.step not in state.outlooks or event.revision > state.outlooks[event.step].revision:
                state.outlooks[event.step] = event
        elif isinstance(event, ManualSet):
            if event.plant not in state.manual or event.action > state.manual[event.plant].action:
                state.manual[event.plant] = event
        elif isinstance(event, OrderChanged):
            state.energy_bids.note(event)
        else:
            state.knowledge.note(event)
            state.knowledge.activations.forget_before(state.next_step - 1)  # an old order that comes again is no news

    def advance(self) -> list[Event]:
        state, events = self.state, []
        while self.run.controls(step := state.next_step) and (self._has_inputs(step) or self.overdue(step)):
            state.next_step, state.revision = step + 1, 0
            events += self._round(step)
            state.knowledge.forget_before(self.run, step)
            newest = max((s for s in state.outlooks if s <= step), default=step)
            pending = state.week.pending(state.outlooks.values(), step)  # it outlasts the rounds that were missed
            state.outlooks = {s: o for s, o in state.outlooks.items() if s >= newest or o is pending}
        if self._must_replan(step := state.next_step - 1):
            state.revision += 1
            events += self._round(step)
        return events

    def abandon(self, step: int) -> None:
        state = self.state
        state.next_step = max(state.next_step, step + 1)
        state.inputs_used = self._inputs(step)

    def _has_inputs(self, step: int) -> bool:
        run, knowledge = self.run, self.state.knowledge
        if step not in self.state.outlooks or knowledge.missing_telemetry(run, step):
            return False
        positions = knowledge.missing_positions(run, step)
        if self.now is not None:
            # Live, a late result holds up only its own round.
            return all(run.calendar.results(market, day) < step for market, day in positions)
        return not positions and not knowledge.awaits_basis(run, step)

    def _must_replan(self, step: int) -> bool:
        state = self.state
        if not self.run.settings.live or not self.run.controls(step) or self._expired(step):
            return False
        is_past = step + 1 in state.outlooks or step in state.knowledge.telemetry
        return not is_past and self._inputs(step) != state.inputs_used

    def _inputs(self, step: int) -> str:
        state = self.state
        known = [*state.knowledge.positions.values(), *state.manual.values(), *self.run.amendments]
        used = [state.outlooks.get(step), state.knowledge.telemetry.get(step - 1)]
        ids = [e.id for e in [*used, *known] if e and step_of(e.known_at) <= step]
        orders = state.knowledge.activations.known_in(step).heard
        return " ".join(sorted([*ids, *orders]))

    def _expired(self, step: int) -> bool:
        return self.now is not None and self.now >= time_of(step + 1)

    def _round(self, step: int) -> list[Event]:
        self.adopt(step)
        state, run = self.state, self.run
        if run.settings.live:
            state.knowledge.activations.forget_before(step)
            state.inputs_used = self._inputs(step)
        outlook = state.outlooks.get(max((s for s in state.outlooks if s <= step), default=step))
        if outlook is None or self._expired(step):
            why = "has no outlook" if outlook is None else "was not running"
            gap = Condition("no_setpoint", "", f"Control {why}; the plants are on local control", "critical")
            return state.alarms.update(run, time_of(step), [gap])

        outlook = self._learn(outlook, step)
        controller = self._controller
        cascade, grid = controller.cascade, controller.grid(step)
        steps = range(step, step + grid.steps)
        situation = state.knowledge.situation(run, cascade, outlook, step, steps)
        weeks = state.week.renew(controller, run, state.knowledge, state.outlooks.values(), step)
        situation = state.week.ending(cascade, situation, steps.stop)
        situation = replace(situation, manual_m3s=self._manual_m3s(steps))
        situation = with_present_calls(run, state.knowledge, step, situation)
        situation, blind = without_blind_batteries(run, step, state.knowledge.telemetry.get(step - 1), situation)
        schedule, conditions = self._decide(step, grid, situation)
        codes = [condition.code for condition in conditions]
        fallback = "fallback" in codes or codes.count("telemetry") == len(cascade.plants) > 0
        conditions += [*blind, *unmet_limits(cascade, situation, schedule)]
        if situation.connections and (last := state.knowledge.telemetry.get(step - 1)):
            before = state.knowledge.capability(run, outlook).connections(range(step - 1, step))
            conditions += overloads(cascade, before, last)
        conditions += state.watch.conditions(run.portfolio, state.knowledge.estimator, step)
        conditions += state.week.conditions(controller, outlook, steps.stop)

        stamp = {**run.address, "time": time_of(step), "known_at": time_of(step), "revision": state.revision}
        expected_mw = {
            name: mw[min(step - outlook.step, len(mw) - 1)] for name, mw in outlook.expected.output_mw.items()
        }
        curtailed_mw = farm_limits(cascade, expected_mw, situation, schedule)
        orders = {
            "plants": plant_orders(cascade, situation, schedule),
            "renewable_limit_mw": outage_limits_mw(run.portfolio, outlook, step, curtailed_mw),
            "batteries": battery_orders(cascade, situation, schedule),
            **state.energy_bids.in_setpoint(
                cascade,
                step,
                situation,
                schedule,
                self._prospect(outlook, step, situation, schedule),
                self._to_bid_mw(situation, steps),
                early=run.settings.live,
            ),
            "activation_mw": deliveries(run, state.knowledge.activations.known_in(step), step),
            "expires_at": time_of(step + 1),
            "fallback": fallback,
        }
        events: list[Event] = [setpoint := Setpoint.model_validate(stamp | orders)]
        heard = state.knowledge.activations.known_in(step).heard
        now = max([self.moment(step), *(order.known_at for order in heard.values())])
        if heard:
            unread, _ = self._blind_plants(step)
            check = OrderCheck(run, state.knowledge, outlook, situation, unread, setpoint, now)
            events += check.answers(state.answered)
            conditions += check.conditions()
        state.answered = list(heard)
        if run.settings.live:
            conditions = [condition for condition in conditions if condition.code not in RESERVE_CODES]
            conditions += self._supervise(setpoint, outlook, situation, schedule)
            events.append(plan := Plan.model_validate(stamp | self._plan(situation, schedule)))
            if step % STEPS_PER_HOUR == 0:
                events.append(kept_plan("control", plan, outlook, plan.time, plan.period_steps, plan.plants))
        return events + weeks + state.alarms.update(run, now, conditions)

    def _prospect(self, outlook: Outlook, step: int, situation: Situation, schedule: Schedule) -> Prospect | None:
        """Returns what the delivery check needs for the energy bids. A replay sends none, so there a plan will do."""
        lead = max(
            (steps_ahead(self.run.portfolio.market, name).start for name in situation.called_reserves), default=0
        )
        if not lead or not (self.run.settings.live or schedule.grid.steps <= lead):
            return None
        return self.state.knowledge.prospect(self.run, outlook, step)

    def _to_bid_mw(self, situation: Situation, steps: range) -> dict[str, Floats]:
        """Returns what is sold of each reserve that has activation orders. The plan has released a part of it."""
        knowledge = self.state.knowledge
        ordered = [name for name in knowledge.activations.markets if name in situation.called_reserves]
        return {name: knowledge.sold(name, steps.start, steps)[0] for name in ordered}

    def _supervise(
        self, setpoint: Setpoint, outlook: Outlook, situation: Situation, schedule: Schedule
    ) -> list[Condition]:
        """Returns the live alarms' conditions: deviations from orders, and anything sold that cannot be delivered."""
        state, run, step = self.state, self.run, setpoint.step
        active = {alarm.code for alarm in state.alarms.newest.values() if alarm.active}
        cascade = self._controller.cascade
        undelivered = Delivery(run, step, outlook, state.knowledge, cascade, situation, schedule).conditions(active)
        state.supervision.note(setpoint)
        last = state.knowledge.telemetry.get(step - 1)
        return [*undelivered, *state.supervision.conditions(run, cascade, situation, last)]

    def _learn(self, outlook: Outlook, step: int) -> Outlook:
        """Fit the controller and the outlook to the river as it has been measured."""
        knowledge = self.state.knowledge
        outlook = knowledge.estimator.learn(self.run, outlook, step)
        if (learned := knowledge.learned(self.run)).portfolio != self._controller.cascade.portfolio:
            self._controller = Controller(learned)
        return outlook

    def _decide(self, step: int, grid: Grid, situation: Situation) -> tuple[Schedule, list[Condition]]:
        """Returns the step's schedule and its alarm conditions. The safe rule decides if there is no solve to trust."""
        controller, knowledge = self._controller, self.state.knowledge
        blind, conditions = self._blind_plants(step)
        late = [f"the {market} position for {day}" for market, day in knowledge.missing_positions(self.run, step)]
        if late := late + ["the outlook"] * (step not in self.state.outlooks):
            conditions.append(Condition("late_input", "", f"Control is acting without {' and '.join(late)}"))
        if controller.solves and not (blind.any() and blind.all()):
            try:
                seen = with_blind_plants(controller.cascade, situation, blind)
                return controller.decide(step, grid, seen), conditions
            except Exception as error:  # whatever the solver does, the plants need an order
                logger.info("the solve for %s failed", time_of(step), exc_info=True)
                conditions.append(Condition("fallback", "", f"Control follows the safe rule: {error}", "critical"))
        shown = range(step, step + (min(_RULE_PLAN_STEPS, grid.steps) if self.run.settings.live else 1))
        return follow(
            controller.cascade, situation, knowledge.scheduled_m3s(controller.cascade, shown), blind
        ), conditions

    def _blind_plants(self, step: int) -> tuple[Bools, list[Condition]]:
        telemetry, plants = self.state.knowledge.telemetry.get(step - 1), self.run.portfolio.plants
        earlier = self.run.portfolio_at(step - 1).plants if step > self.run.first_step else []
        unread = dict.fromkeys((plant.name for plant in earlier), "missing")
        read = {name: reading.quality for name, reading in telemetry.plants.items()} if telemetry else {}
        at_start = "good" if self.run.settings.plant == "simulator" else "not yet read"
        qualities = [read.get(plant.name) or unread.get(plant.name, at_start) for plant in plants]
        conditions = [
            Condition("telemetry", plant.name, f"Telemetry of {plant.name} is {quality}; it passes on its inflow")
            for plant, quality in zip(plants, qualities, strict=True)
            if quality != "good"
        ]
        return np.array([quality != "good" for quality in qualities], dtype=bool), conditions

    def _manual_m3s(self, steps: range) -> Floats | None:
        plants, flows = self.run.portfolio.plants, None
        for i, plant in enumerate(plants):
            order = self.state.manual.get(plant.name)
            if order and order.turbine_m3s is not None and step_of(order.known_at) <= steps.start:
                lasting = int(np.ceil(order.expires_at.timestamp() / STEP_S)) - steps.start
                if lasting > 0:
                    flows = np.full((len(plants), len(steps)), np.nan) if flows is None else flows
                    flows[i, :lasting] = order.turbine_m3s
        return flows

    def _plan(self, situation: Situation, schedule: Schedule) -> dict[str, object]:
        grid, now = schedule.grid, schedule.grid.elapsed
        return {
            "period_steps": grid.lengths[now:],
            "price": listed(schedule.price[now:]),
            "sold_mw": [None if np.isnan(mw) else mw for mw in listed(grid.mean(situation.sold_mw)[now:])],
            "marginal_price": None if np.isnan(schedule.marginal_price[now]) else schedule.marginal_price[now],
            **open_position(self._controller.cascade, situation, schedule),
            "injected_mw": listed(schedule.injected_mw[now:]),
            "renewable_mw": listed(schedule.renewable_mw[now:]),
            "plants": plant_plans(self._controller.cascade, schedule, range(now, len(grid))),
            "batteries": battery_plans(self._controller.cascade, schedule, range(now, len(grid))),
        }

    @cached_property
    def _controller(self) -> Controller:
        return Controller(self.run)
