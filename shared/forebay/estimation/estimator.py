"""Learns the river while it is operated, and gives bids and control a portfolio and an outlook that fit it.

What it finds in a round depends only on the readings before that round, never on the order in which they came.
Where the river equals the model, it changes nothing.
"""

import logging
import math
from typing import Any, TypeVar

import numpy as np
from pydantic import BaseModel

from forebay import hydraulics
from forebay.capability.bands import Bands
from forebay.capability.lookup import Capability
from forebay.estimation.amended_plants import machines_changed_at, since_changes
from forebay.estimation.balance import PlantLogs, metered_m3s, rounding_m3s, stored_m3s, unexplained_m3s
from forebay.estimation.belief import PondBelief
from forebay.estimation.fitting import Fitted, fit_pond, fit_power
from forebay.estimation.inflow import fit_inflow
from forebay.estimation.pond_filter import PondFilter
from forebay.estimation.recent_readings import KEPT_STEPS, RecentReadings
from forebay.estimation.sensors.own_estimate import doubt_m3, planned_level_m
from forebay.estimation.sensors.still_levels import unseen_loss_m3
from forebay.estimation.sensors.trust import Readings, SensorTrust, fits_exactly
from forebay.events import Foresight, Future, Telemetry
from forebay.portfolio import Plant, Portfolio
from forebay.portfolio.corrections import Correction, corrected, learned_portfolio
from forebay.run import Run
from forebay.steps import STEP_H

logger = logging.getLogger(__name__)

F = TypeVar("F", bound=Foresight)

MOST_REACH_STEPS = 24
_LEAST_REACH_STEPS = 12
"""A delay is sought as far from the stated one as that is long, but between the least and the most reach."""
_REFIT_STEPS = 48
_EARLY_REFIT_SHARE = 0.4
"""A young run refits more often: each time that it has grown older by this share."""
_POWER_STEPS = 96
_SIGNIFICANT_SIGMAS = 4
_SURFACE = (0.01, 0.1)
_DELAY_MINUTES = (2, 10)
_POWER = (0.002, 0.01)
"""Each pair is (smallest change, largest error). A fit is ignored if it changes less, or is less certain."""
_POWER_SCALES = (0.5, 1.5)
"""A power fit outside this range means a wrong meter or unit. It raises the alarm, but no plan uses it."""


class Estimator(BaseModel):
    """Holds the recent readings and all that was learned from them. It is part of a service's state."""

    record: RecentReadings = RecentReadings()
    corrections: dict[str, Correction] = {}
    """Only the plants that differ from the portfolio have a correction."""
    replaced: dict[int, dict[str, Correction]] = {}
    """These are the last week's earlier corrections, each by the round in which it was replaced."""
    sensors: SensorTrust = SensorTrust()
    unseen_loss_m3: dict[str, float] = {}
    """This is what each pond may have lost while its level, which is still trusted, has not moved."""
    beliefs: dict[str, PondBelief] = {}
    step: int | None = None
    """This is the round that the beliefs are for."""
    refit_at: int = 0
    revision_step: int | None = None
    """This is the first step of the portfolio's revision that was fitted."""
    failure: str | None = None
    """If the last round's estimate failed, this says why. The readings were then taken as they came."""

    def learn(self, run: Run, sight: F, now: int) -> F:
        """Take in all that was read before round `now`. Returns the outlook with the real inflows and errors."""
        self.record.note_gauges(sight)
        if now <= run.first_step or not run.portfolio.plants:
            return sight
        try:
            with np.errstate(over="raise"):
                self._learn(run, set(sight.expected.inflow_m3s), now)
            self.failure = None
        except (ArithmeticError, ValueError) as error:  # however absurd the readings, the plants need a plan
            logger.info("the estimate for step %s failed", now, exc_info=True)
            self.beliefs, self.refit_at, self.failure = {}, now, str(error)
        self.step = now
        return self.corrected(sight)

    def _learn(self, run: Run, gauged: set[str], now: int) -> None:
        window = range(max(now - KEPT_STEPS, run.first_step), now)
        news, self.record.oldest_news = self.record.oldest_news, None
        since = self.step
        self._check_sensors(run, gauged, window, now if news is None else min(news, now))
        if now >= self.refit_at or self.revision_step != run.revision.first_step:
            self._refit(run, self._trusted_logs(run.portfolio, gauged, window), window)
            wait = min(math.ceil(_EARLY_REFIT_SHARE * (now - self._fresh_since(run))), _REFIT_STEPS)
            self.refit_at = now + wait
            self.record.forget_before(window.start)
            since = None
        if since is None or since > now or (news is not None and news < since):
            since = window.start
            for plant in run.portfolio.plants:
                self.beliefs[plant.name].tracker = PondFilter(plant.flow_max_m3s)
        self._track(self.portfolio(run), gauged, range(max(since, window.start), now))
        for name, belief in self.beliefs.items():
            if own := self.sensors.own_estimate(name):
                belief.assume_inflow(own.gauge_factor, own.offset_m3s, own.noise)

    def _fresh_since(self, run: Run) -> int:
        """Return the step since which there is little to fit to: the run's first, or a level sensor's return."""
        returns = (each.end for each in self.sensors.suspicions if each.sensor == "level" and each.end is not None)
        return max([run.first_step, *returns])

    def _check_sensors(self, run: Run, gauged: set[str], window: range, news: int) -> None:
        """Judge the readings from step `news` on. A new verdict undoes what was learned since its fault began."""
        sensors, amended = self.sensors, machines_changed_at(run)
        sensors.keep_only(run.portfolio, window.start)
        before = sensors.verdicts()
        sensors.rewind(news)
        for meter in sensors.open:
            if meter.sensor != "level" and meter.found < amended.get(meter.plant, meter.found):
                meter.end = meter.cleared = amended[meter.plant]

        # Meters are held against the stated power, since a learned one may have come from the wrong meter.
        ponds = {name: each.model_copy(update={"power_scale": 1}) for name, each in self.corrections.items()}
        portfolio = corrected(run.portfolio, ponds) if ponds else run.portfolio
        unchecked = sensors.unchecked_steps(window)
        memory = 1 + hydraulics.longest_delay_steps(portfolio)
        newest = self.record.logs(portfolio, gauged, range(unchecked.start - memory, unchecked.stop))
        doubtful = {p.name for p in portfolio.plants if not fits_exactly(portfolio, p, newest, len(unchecked))}
        self.unseen_loss_m3 = {}
        if doubtful := doubtful | {each.plant for each in sensors.open}:
            logs = since_changes(run, self.record.logs(portfolio, gauged, window), window)
            capability = Capability(run.timeline)
            sensors.check(Readings(portfolio, logs, window, lambda p: capability.band(p.name, window)), doubtful)
            self.unseen_loss_m3 = {p.name: unseen_loss_m3(portfolio, p, logs) for p in portfolio.plants}
        sensors.checked_to = window.stop

        if (verdicts := sensors.verdicts()) != before:
            self.refit_at = window.stop
            known = {(verdict.plant, verdict.sensor, verdict.start) for verdict in before}
            if starts := [new.start for new in verdicts if (new.plant, new.sensor, new.start) not in known]:
                self._unlearn(min(starts))

    def _unlearn(self, step: int) -> None:
        """Go back to the corrections that rested only on readings before this step."""
        for replaced_at in sorted(self.replaced, reverse=True):
            if replaced_at > step:
                self.corrections = self.replaced.pop(replaced_at)

    def _trusted_logs(self, portfolio: Portfolio, gauged: set[str], steps: range) -> PlantLogs:
        return self.sensors.mended(portfolio, self.record.logs(portfolio, gauged, steps), steps)

    def portfolio(self, run: Run) -> Portfolio:
        """Return the run's portfolio with the surfaces, delays and MW per m³/s that were learned. No rating rises."""
        return learned_portfolio(run.portfolio, self.corrections) if self.corrections else run.portfolio

    def trusted(self, portfolio: Portfolio, telemetry: Telemetry) -> Telemetry:
        """Return the telemetry with each distrusted turbine flow replaced by the flow that the power implies."""
        step, steps = telemetry.step, range(telemetry.step - 1, telemetry.step + 1)
        wrong = {each.plant for each in self.sensors.suspicions if each.sensor == "flow" and each.covers(step)}
        if not wrong:
            return telemetry
        logs, plants = self._trusted_logs(portfolio, set(), steps), dict(telemetry.plants)
        for name in wrong & plants.keys() & logs.keys():
            if math.isfinite(flow_m3s := float(logs[name].turbine_m3s[-1])):
                plants[name] = plants[name].model_copy(update={"turbine_m3s": flow_m3s})
        return telemetry.model_copy(update={"plants": plants})

    def doubt_m3(self, plant: Plant) -> float:
        """Return how far off the pond's volume may be while its level sensor is distrusted or stands still."""
        own = self.sensors.own_estimate(plant.name)
        return doubt_m3(plant, own) if own else self.unseen_loss_m3.get(plant.name, 0)

    def volume_m3(self, plant: Plant, bands: Bands, level_m: float, step: int) -> float:
        """Return the pond's volume at the start of this step, from the level read then, less that reading's noise.

        While the level sensor is distrusted, the volume is the one reckoned from the flows.
        """
        if own := self.sensors.own_estimate(plant.name):
            return float(hydraulics.volume_m3(plant, planned_level_m(own)))
        if step != self.step or plant.name not in self.beliefs:
            return float(hydraulics.volume_m3(plant, level_m))
        band = bands.at(step - 1)
        levels_m = (level_m, band.level_min_m, band.level_max_m)
        return self.beliefs[plant.name].volume_m3(*(float(hydraulics.volume_m3(plant, each)) for each in levels_m))

    def _refit(self, run: Run, logs: PlantLogs, window: range) -> None:
        portfolio, current = run.portfolio, since_changes(run, logs, window)
        if self.revision_step != run.revision.first_step:
            self.corrections, self.replaced, self.revision_step = {}, {}, run.revision.first_step
        found = {p.name: self.corrections.get(p.name, Correction()).model_dump() for p in portfolio.plants}
        powers = {plant.name: fit_power(portfolio, plant, current, _POWER_STEPS) for plant in portfolio.plants}
        for plant in portfolio.plants:
            own = found[plant.name]
            if _POWER_SCALES[0] < powers[plant.name].value < _POWER_SCALES[1]:
                own["power_scale"] = _adopted(powers[plant.name], 1, own["power_scale"], *_POWER)
            self._refit_pond(portfolio, plant, current, found)
        every = {name: Correction(**fields) for name, fields in found.items()}
        corrections = {name: correction for name, correction in every.items() if correction != Correction()}
        self.replaced = {step: earlier for step, earlier in self.replaced.items() if step > window.start}
        if corrections != self.corrections:
            self.replaced.setdefault(window.stop, self.corrections)
            self.corrections = corrections

        learned = self.portfolio(run)
        self.beliefs = {
            plant.name: PondBelief(
                tracker=PondFilter(plant.flow_max_m3s),
                inflow=fit_inflow(learned, plant, logs),
                power=powers[plant.name] if math.isfinite(powers[plant.name].error) else None,
            )
            for plant in learned.plants
        }

    def _refit_pond(
        self, portfolio: Portfolio, plant: Plant, logs: PlantLogs, found: dict[str, dict[str, Any]]
    ) -> None:
        above = portfolio.upstream_of(plant.name)
        is_exact = not (np.abs(unexplained_m3s(portfolio, plant, logs)) > rounding_m3s(plant)).any()
        if is_exact and not self.corrections:
            return
        longest = max((hydraulics.delay_steps(upper)[0] for upper in above), default=0)
        fit = fit_pond(portfolio, plant, logs, min(max(longest, _LEAST_REACH_STEPS), MOST_REACH_STEPS))
        own = found[plant.name]
        own["surface_scale"] = _adopted(fit.surface_scale, 1, own["surface_scale"], *_SURFACE)
        for upper in above:
            stated, in_use = upper.delay_minutes, found[upper.name]["delay_minutes"]
            delay = _adopted(
                fit.delay_minutes[upper.name], stated, stated if in_use is None else in_use, *_DELAY_MINUTES
            )
            found[upper.name]["delay_minutes"] = None if delay == stated else delay

    def _track(self, learned: Portfolio, gauged: set[str], steps: range) -> None:
        memory = 1 + hydraulics.longest_delay_steps(learned)
        logs = self._trusted_logs(learned, gauged, range(steps.start - memory, steps.stop))
        for plant in learned.plants:
            log = logs[plant.name]
            readings = (stored_m3s(plant, log), metered_m3s(learned, plant, logs), log.gauge_m3s)
            for reading in zip(*(values[memory:].tolist() for values in readings), strict=True):
                self.beliefs[plant.name].follow(*reading)

    def corrected(self, sight: F) -> F:
        """Return the outlook with its inflows and their errors corrected by what was learned."""
        wrong = {name: belief for name, belief in self.beliefs.items() if belief.differs}
        if not wrong:
            return sight

        def real(future: Future, hours_each: float = STEP_H) -> Future:
            nothing = [0.0] * len(future.price)
            inflows = {
                name: belief.real_m3s(future.inflow_m3s.get(name, nothing), hours_each)
                for name, belief in wrong.items()
            }
            return future.model_copy(update={"inflow_m3s": future.inflow_m3s | inflows})

        errors = sight.uncertainty
        step_m3s, day_m3s = dict(errors.inflow_step_m3s), dict(errors.inflow_day_m3s)
        for name, belief in wrong.items():
            step_m3s[name], day_m3s[name] = belief.errors_m3s(step_m3s.get(name, 0), day_m3s.get(name, 0))
        changes: dict[str, object] = {
            "expected": real(sight.expected),
            "uncertainty": errors.model_copy(update={"inflow_step_m3s": step_m3s, "inflow_day_m3s": day_m3s}),
        }
        if sight.week:
            changes["week"] = sight.week.model_copy(update={"expected": real(sight.week.expected, 1)})
        if scenarios := getattr(sight, "scenarios", None):
            changes["scenarios"] = [real(future) for future in scenarios]
        return sight.model_copy(update=changes)


def _adopted(fit: Fitted, stated: float, in_use: float, least_change: float, largest_error: float) -> float:
    """Choose the value to plan with. The portfolio's stands until the readings clearly speak against it."""
    if fit.error > largest_error or abs(fit.value - in_use) <= max(least_change, 2 * fit.error):
        return in_use
    if abs(fit.value - stated) > max(least_change, _SIGNIFICANT_SIGMAS * fit.error):
        return fit.value
    return stated if abs(fit.value - stated) < abs(fit.value - in_use) else in_use
