"""The simulator in continuous time, behind controllers that latch orders and run a watchdog."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass

from forebay import hydraulics
from forebay.capability.lookup import Capability
from forebay.events import Nature, PlantOrder, PlantReading
from forebay.events.operation import BatteryOrder, BatteryReading, held_fields
from forebay.portfolio import Plant, Portfolio
from forebay.portfolio.reserves import RESERVES
from forebay.portfolio.scada import unit_signal
from forebay.steps import STEP_H, STEP_S
from forebay_plant.simulator import Simulator, starting_ponds
from forebay_plant.whole_step import Asked, available_mw, run_step

WATCHDOG_S = 300


@dataclass(frozen=True)
class _Latched:
    values: dict[str, float]
    until_s: float


class Site:
    """Simulated plants in which an order takes effect in mid-step. Times are Unix seconds.

    A step is the time-weighted mix of the step as each order would have run it. That keeps the water balance, and every
    limit that each order keeps. No energy price reaches a controller, so each answers every call.
    """

    def __init__(
        self, portfolio: Portfolio, nature: Callable[[int], Nature], start_s: float, watchdog_s: float = WATCHDOG_S
    ) -> None:
        self._portfolio, self._simulator, self._watchdog_s = portfolio, Simulator(_quickened(portfolio)), watchdog_s
        self._capability = Capability.of_portfolio(portfolio)
        self._now_s, self._nature_of = start_s, nature
        self._latched: dict[str, _Latched] = {}
        self._energy_mwh: dict[str, float] = defaultdict(float)
        self._ponds = starting_ponds(portfolio, nature(int(start_s // STEP_S)).inflow_m3s)
        self._stored_mwh = {battery.name: battery.start_mwh for battery in portfolio.batteries}
        self._open_step()

    def readings(self, name: str, now_s: float) -> dict[str, float]:
        self._advance(now_s)
        values = self._values[name] | {"energy_mwh": self._energy_mwh[name], "life_counter": int(now_s) % 32767}
        if name in self._ponds:
            values["level_m"] = float(hydraulics.level_m(self._portfolio.plant(name), self._volume_m3[name]))
        if name in self._stored_mwh:
            values["stored_mwh"] = self._stored_mwh[name]
        return values

    def latch(self, name: str, values: dict[str, float], now_s: float) -> None:
        """Take over the order registers, as on a new heartbeat, unless the order says that it has expired."""
        self._advance(now_s)
        if values.get("expires_at", now_s + 1) > now_s:
            held, self._latched[name] = self._latched.get(name), _Latched(values, now_s + self._watchdog_s)
            if held is None or held.values != values:
                self._preview()

    def _advance(self, now_s: float) -> None:
        while self._now_s < now_s:
            end_s = (self._now_s // STEP_S + 1) * STEP_S
            self._run_until(min(now_s, end_s, *(order.until_s for order in self._latched.values())))
            watched = len(self._latched)
            self._latched = {name: order for name, order in self._latched.items() if order.until_s > self._now_s}
            if self._now_s == end_s:
                self._close_step()
            elif len(self._latched) < watched:
                self._preview()

    def _run_until(self, time_s: float) -> None:
        share = (time_s - self._now_s) / STEP_S
        for name, after in self._after.items():
            self._volume_m3[name] += share * (after.volume_m3 - self._ponds[name].volume_m3)
            self._released_m3s[name] += share * after.released_m3s[-1]
            self._gated_m3s[name] += share * sum(after.gated_m3s[-1:])
        for name, end_mwh in self._stored_after_mwh.items():
            self._stored_mwh[name] += share * (end_mwh - self._stored_before_mwh[name])
        for name, values in self._values.items():
            self._energy_mwh[name] += values["power_mw"] * (time_s - self._now_s) / 3600
        self._now_s = time_s

    def _close_step(self) -> None:
        self._ponds = self._after
        for name, pond in self._ponds.items():
            pond.volume_m3, pond.released_m3s[-1] = self._volume_m3[name], self._released_m3s[name]
            if pond.gated_m3s:
                pond.gated_m3s[-1] = self._gated_m3s[name]
        self._open_step()

    def _open_step(self) -> None:
        self._nature = self._nature_of(int(self._now_s // STEP_S))
        self._volume_m3 = {name: pond.volume_m3 for name, pond in self._ponds.items()}
        self._stored_before_mwh = dict(self._stored_mwh)
        past = self._now_s % STEP_S / STEP_S
        self._released_m3s = {name: past * pond.released_m3s[-1] for name, pond in self._ponds.items()}
        self._gated_m3s = dict.fromkeys(self._ponds, 0.0)
        self._preview()

    def _preview(self) -> None:
        """Simulate the whole step as if the present orders held throughout."""
        nature, latched = self._nature, {name: order.values for name, order in self._latched.items()}
        orders = {
            name: _plant_order(self._portfolio.plant(name), latched[name]) for name in self._ponds if name in latched
        }
        self._after = {name: pond.model_copy(deep=True) for name, pond in self._ponds.items()}
        self._values: dict[str, dict[str, float]] = {}
        frequency_hz = sum(nature.frequency_hz) / len(nature.frequency_hz) if nature.frequency_hz else 50
        shares = {name: call.share for name, call in nature.calls.items()}
        batteries = {n: BatteryOrder.model_validate(_as_order(latched[n])) for n in self._stored_mwh if n in latched}
        limits_mw = {name: values["limit_mw"] for name, values in latched.items() if "limit_mw" in values}
        asked, step = Asked(orders, batteries, limits_mw, shares), int(self._now_s // STEP_S)
        connections = self._capability.connections(range(step, step + 1))
        done = run_step(
            self._portfolio, self._simulator, self._after, self._stored_before_mwh, nature, asked, connections
        )
        for name, reading in done.plants.items():
            outside = {"inflow_m3s": nature.inflow_m3s.get(name, 0), "frequency_hz": frequency_hz}
            self._values[name] = _as_signals(reading, shares) | outside | {"units_on": reading.units_on or 0}
        self._stored_after_mwh = {name: read.energy_mwh for name, read in done.batteries.items()}
        for name, read in done.batteries.items():
            self._values[name] = _as_signals(read, shares) | {"frequency_hz": frequency_hz}
        for name, mw in available_mw(self._portfolio, nature).items():
            self._values[name] = {"available_mw": mw, "power_mw": max(done.farm_mw[name], 0)}


def _plant_order(plant: Plant, latched: dict[str, float]) -> PlantOrder:
    """Return a controller's order. Where its units have registers of their own, those decide which of them run."""
    signals = {unit.name: unit_signal(unit.name, "turbine_m3s") for unit in plant.named_units}
    unit_m3s = {name: latched[signal] for name, signal in signals.items() if signal in latched}
    return PlantOrder.model_validate(_as_order(latched) | {"unit_m3s": unit_m3s})


def _quickened(portfolio: Portfolio) -> Portfolio:
    """Widen each plant's ramp by its mFRR, since an activation order reaches a controller within the ordered flow."""

    def quickened(plant: Plant) -> Plant:
        if not (plant.ramp_m3s_per_hour and plant.mfrr_max_mw):
            return plant
        more = plant.mfrr_max_mw / hydraulics.mw_per_m3s(plant) / STEP_H
        return plant.model_copy(update={"ramp_m3s_per_hour": plant.ramp_m3s_per_hour + more})

    return portfolio.model_copy(update={"plants": [quickened(plant) for plant in portfolio.plants]})


def _as_order(latched: dict[str, float]) -> dict[str, object]:
    held = {name: latched[r.held_signal] for name, r in RESERVES.items() if latched.get(r.held_signal)}
    return {**latched, **held_fields(held)}


def _as_signals(reading: PlantReading | BatteryReading, shares: dict[str, float]) -> dict[str, float]:
    signals = reading.model_dump(exclude={"reserve_mw", "activated_mw", "opposed_mw", "quality", "units"})
    for unit, read in reading.units.items() if isinstance(reading, PlantReading) else ():
        signals |= {unit_signal(unit, "turbine_m3s"): read.turbine_m3s, unit_signal(unit, "power_mw"): read.power_mw}
    for name, reserve in RESERVES.items():
        signals[reserve.held_signal] = held_mw = reading.held_mw.get(name, 0)
        if reserve.is_called:
            asked_mw = reserve.call_sign * held_mw * shares.get(name, 0)
            signals[reserve.call_signal] = signals.get(reserve.call_signal, 0) + asked_mw
    return signals
