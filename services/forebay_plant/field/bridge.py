"""The bridge between one live run and its plants' controllers: set-points out, telemetry in."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime, timedelta
from queue import SimpleQueue

from forebay.alarming.board import AlarmBoard, Condition
from forebay.capability.lookup import Capability
from forebay.errors import InputError
from forebay.events import Alarm, Event, PlantOrder, Reading, RunStarted, Setpoint, Telemetry
from forebay.history import History
from forebay.portfolio import Plant
from forebay.run import Run
from forebay.steps import STEP_S, step_of, time_of
from forebay_plant.drivers import LinkError, connect, mapped
from forebay_plant.field.connections import loads_allowed
from forebay_plant.field.gaps import LONGEST_GAP_STEPS
from forebay_plant.field.metering import Quarter
from forebay_plant.field.orders import OrderBook
from forebay_plant.field.sampling import Sampler
from forebay_plant.field.station import Station
from forebay_plant.order_echo import with_orders

Clock = Callable[[], datetime]

_SERVICE = "bridge"
_ORDER_PATIENCE = timedelta(minutes=5)


class Bridge:
    """Polls a portfolio's controllers and writes their orders. Run exactly one for each portfolio.

    Given a history, it resumes after the last telemetry and estimates the gap. `accept` may be called from any thread,
    and `poll` from one at a time. `may_write` is asked just before each write goes on the wire. Bridges may share a
    `pool` of threads. With `samples`, polls also return the link's own readings.
    """

    def __init__(
        self,
        started: RunStarted,
        clock: Clock,
        history: History | None = None,
        *,
        may_write: Callable[[], bool] = lambda: True,
        pool: ThreadPoolExecutor | None = None,
        samples: bool = False,
    ) -> None:
        check_links(started)
        self._run, self._clock, self._now = Run(started), clock, clock()
        self._inbox: SimpleQueue[Setpoint] = SimpleQueue()
        self._orders, self._ordered_at = OrderBook(), max(self._now, started.operation_start)
        self._curtailed: dict[int, set[str]] = {}
        self._energy_prices: dict[int, dict[str, float]] = {}
        self._estimated: dict[int, Telemetry] = {}
        self._written: dict[int, dict[str, PlantOrder]] = {}
        """These are the orders of each open step that went to a plant."""
        self._sampler, self._may_write = Sampler(self._run.address) if samples else None, may_write
        self._amended: tuple[int, RunStarted] | None = None
        self._alarms = AlarmBoard(service=_SERVICE, refresh_s=STEP_S)
        last = self._last = self._resume(history) if history else None
        self._step = last.step + 1 if last else min(self._run.first_step, step_of(self._now))
        self._now = max(self._now, time_of(self._step))
        self._stations = {
            asset.name: Station(
                asset,
                scada,
                self._step * STEP_S,
                last,
                may_write,
                started.spec.timezone,
                started.spec.market.reserve_rules,
            )
            for asset, scada in mapped(started.spec)
        }
        self._pool, self._owns_pool = pool or ThreadPoolExecutor(len(self._stations), "link"), pool is None
        self.poll_s = min(station.scada.poll_s for station in self._stations.values())

    def accept(self, event: Event) -> None:
        """Take one of this run's set-points. Any other event is ignored, so a replay never reaches a plant."""
        if isinstance(event, Setpoint) and event.key == self._run.started.key:
            self._inbox.put(event)

    def amend(self, started: RunStarted, first_step: int) -> None:
        """Follow an amended portfolio from this step. An asset whose map stays the same loses no reading."""
        check_links(started)
        for _, scada in mapped(started.spec):
            connect(scada)  # which refuses a driver that cannot work here, and opens no connection yet
        self._amended = (first_step, started)

    def poll(self) -> list[Event]:
        """Read every controller, write the orders in force, and return the steps that have ended and any alarms."""
        asked = list(self._stations.values())
        answers = dict(zip(asked, self._pool.map(Station.read, asked), strict=True))
        now = self._now = self._time()
        events: list[Event] = []
        while self._step < step_of(now):
            events += self._close_step(self._step)
            self._step += 1
        if self._amended and self._amended[0] <= self._step:
            (_, started), self._amended = self._amended, None
            self._refit(started)
        stations = list(self._stations.values())
        reached = self._meter(answers)
        if self._sampler:
            events += self._sampler.note(now, {station.asset.name: station.meter.believed for station in stations})
        self._command(reached)
        if all(station.meter.has_verdict for station in stations):
            events += self._alarms.update(self._run, now, self._conditions())
        return events

    def close(self) -> None:
        if self._owns_pool:
            self._pool.shutdown()
        for station in self._stations.values():
            station.link.close()

    def _meter(self, answers: dict[Station, dict[str, float] | LinkError]) -> list[Station]:
        """Give each answer to its meter, and return the stations reached. One that an amendment added is read now."""
        reached = []
        for station in self._stations.values():
            reply = answers[station] if station in answers else station.read()
            if isinstance(reply, LinkError):
                station.meter.note_failure(self._now.timestamp(), str(reply))
            else:
                station.meter.note(self._now.timestamp(), reply, station.link.flagged)
                reached.append(station)
        return reached

    def _refit(self, started: RunStarted) -> None:
        before, stations, reserves = self._stations, {}, started.spec.market.reserve_rules
        for asset, scada in mapped(started.spec):
            if (station := before.get(asset.name)) and station.scada == scada:
                station.refit(asset, reserves)
            else:
                station = Station(
                    asset, scada, self._step * STEP_S, self._last, self._may_write, started.spec.timezone, reserves
                )
            stations[asset.name] = station
        self._run, self._stations = Run(started), stations
        self.poll_s = min(station.scada.poll_s for station in stations.values())
        for station in set(before.values()) - set(stations.values()):
            station.link.close()

    def _time(self) -> datetime:
        """Return the time, which never goes back: a clock that is set back must not revive an expired order."""
        return max(self._clock(), self._now)

    def _resume(self, history: History) -> Telemetry | None:
        address = self._run.started.run, self._run.started.portfolio
        for alarm in history.latest(*address, Alarm):
            if alarm.service == _SERVICE:
                self._alarms.newest[f"{alarm.code}:{alarm.about}"] = alarm
        for setpoint in history.latest(*address, Setpoint):
            self.accept(setpoint)
        return next(iter(history.latest(*address, Telemetry)), None)

    def _command(self, reached: list[Station]) -> None:
        while not self._inbox.empty():
            self._orders.add(self._inbox.get())
        setpoint = self._orders.in_force(self._now)
        if setpoint is None:
            if self._now - self._ordered_at > _ORDER_PATIENCE:
                for station in self._stations.values():
                    station.let_go()
            return
        self._ordered_at = self._now
        self._curtailed.setdefault(self._step, set()).update(setpoint.renewable_limit_mw)
        self._energy_prices[self._step] = {name: duty.energy_price for name, duty in setpoint.duties.items()}
        writable, held_to = [station for station in reached if station.scada.write], {}
        if connections := Capability(self._run.timeline).connections(range(self._step, self._step + 1)):
            loads = {station.asset.name: station.load(setpoint, self._level_below_m(station)) for station in writable}
            held_to = loads_allowed(connections, self._stations, {name: load for name, load in loads.items() if load})

        asked_mw = self._activation_parts(setpoint)

        def command(station: Station) -> None:
            name = station.asset.name
            station.command(setpoint, self._level_below_m(station), self._time, held_to.get(name), asked_mw.get(name))

        list(self._pool.map(command, writable))
        names = {station.asset.name for station in writable}
        self._written[self._step] = {name: order for name, order in setpoint.plants.items() if name in names}

    def _activation_parts(self, setpoint: Setpoint) -> dict[str, dict[str, float]]:
        """Split the activation orders' present power by asset and reserve, in proportion to what each is to hold.

        What the operator already asks of the controllers directly counts towards the orders.
        """
        parts: dict[str, dict[str, float]] = {}
        for reserve in setpoint.activation_mw:
            called_mw = sum(station.own_call_mw(reserve) for station in self._stations.values())
            left_mw = max(setpoint.activation_at(reserve, self._now) - called_mw, 0)
            holders_mw = setpoint.holders_mw(reserve)
            for name, held_mw in holders_mw.items():
                parts.setdefault(name, {})[reserve] = left_mw * held_mw / sum(holders_mw.values())
        return parts

    def _level_below_m(self, station: Station) -> float | None:
        below = station.asset.downstream if isinstance(station.asset, Plant) else None
        return self._stations[below].meter.present("level_m") if below else None

    def _conditions(self) -> Iterator[Condition]:
        for station in self._stations.values():
            yield from station.conditions(self._now)
        if self._now - self._ordered_at > _ORDER_PATIENCE and any(s.scada.write for s in self._stations.values()):
            message = "No set-point is in force: the heartbeat has stopped, and the plants are on local control"
            yield Condition("local_control", "", message, "critical")

    def _close_step(self, step: int) -> list[Event]:
        stamp = {**self._run.address, "time": time_of(step), "known_at": time_of(step + 1)}
        curtailed, quarters, events = self._curtailed.pop(step, set()), {}, list[Event]()
        for name, station in self._stations.items():
            connected = any(name in connection.assets for connection in self._run.portfolio.connections)
            end_s = (step + 1) * STEP_S
            quarters[name], measured = station.close_step(end_s, curtailed=name in curtailed, connected=connected)
            for series, value in measured.items():
                events.append(Reading.model_validate(stamp | {"series": series, "values": [value], "source": "scada"}))
        return events + self._report(step, quarters) if self._run.controls(step) else events

    def _report(self, step: int, quarters: dict[str, Quarter]) -> list[Event]:
        """Return new revisions of the earlier steps that an energy counter now corrects, then this step's telemetry."""
        portfolio, called_mw = self._run.portfolio, dict[str, float]()
        for quarter in quarters.values():
            called_mw |= {name: called_mw.get(name, 0) + mw for name, mw in quarter.called_mw.items()}
        readings = {
            p.name: quarters[p.name].plant_reading(p, self._stations[p.name].band(p, step)) for p in portfolio.plants
        }
        telemetry = Telemetry(
            **self._run.address,
            time=time_of(step),
            known_at=time_of(step + 1),
            plants=with_orders(portfolio, readings, self._written.pop(step, {})),
            renewable_mw={farm.name: quarters[farm.name].means["power_mw"] for farm in portfolio.renewables},
            batteries={b.name: quarters[b.name].battery_reading(b) for b in portfolio.batteries},
            called_mw=called_mw,
            energy_price=self._energy_prices.pop(step, {}),
            estimated=any(quarter.quality != "good" for quarter in quarters.values()),
        )
        self._last, reports = telemetry, {step: telemetry}
        for name, station in self._stations.items():
            for gap, power_mw in station.ledger.corrections(step, quarters[name]).items():
                if gap not in reports:
                    earlier = self._estimated[gap]
                    update = {"revision": earlier.revision + 1, "known_at": telemetry.known_at}
                    reports[gap] = earlier.model_copy(update=update)
                reports[gap] = _with_power(reports[gap], name, power_mw)
        self._estimated |= {gap: report for gap, report in reports.items() if report.estimated}
        self._estimated.pop(step - LONGEST_GAP_STEPS, None)
        return [reports[gap] for gap in sorted(reports)]


def _with_power(telemetry: Telemetry, name: str, power_mw: float) -> Telemetry:
    if name in telemetry.renewable_mw:
        return telemetry.model_copy(update={"renewable_mw": telemetry.renewable_mw | {name: power_mw}})
    if name in telemetry.batteries:
        battery = telemetry.batteries[name].model_copy(update={"power_mw": power_mw})
        return telemetry.model_copy(update={"batteries": telemetry.batteries | {name: battery}})
    reading = telemetry.plants[name].model_copy(update={"power_mw": power_mw})
    return telemetry.model_copy(update={"plants": telemetry.plants | {name: reading}})


def check_links(started: RunStarted) -> None:
    """Refuse a run that cannot be bridged. This needs no driver or key, which only the bridge's process has."""
    if not started.settings.live or started.settings.plant != "modbus":
        raise InputError(f"run {started.run!r} is not live operation of plants over Modbus")
    # Live operation has no last day. A run that has one plays recorded data, and its orders are for no real plant.
    for asset, scada in mapped(started.spec):
        if started.last_day and scada.write and not scada.on_loopback:
            raise InputError(f"a training must not write to {asset.name!r} at {scada.host}: set scada.write to false")
    if missing := [asset.name for asset in started.spec.assets if not asset.scada]:
        raise InputError(
            f"every plant and renewable needs a scada map, or it cannot be settled: {min(missing)!r} has none"
        )
