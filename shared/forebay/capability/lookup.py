"""Answers "what can this asset do in these steps?", by joining ratings, amendments, limits, outages and learning."""

from collections.abc import Iterator, Mapping, Sequence
from functools import reduce
from typing import Any, Self, TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from forebay import hydraulics
from forebay.arrays import Bools, Floats
from forebay.capability.bands import Bands
from forebay.capability.connections import ConnectionRange, limits_through_time
from forebay.capability.dated_limits import Tightening
from forebay.capability.ranges import (
    AssetRange,
    BatteryRange,
    PlantRange,
    battery_range,
    best_head_m,
    farm_range,
    plant_range,
)
from forebay.capability.unit_ranges import flow_share, on_units
from forebay.events import Foresight
from forebay.portfolio import Battery, Plant, Portfolio, unit_key
from forebay.portfolio.corrections import Correction, learned_plant
from forebay.portfolio.limits import LIMIT_KINDS, ConnectionLimitKind, LimitKind
from forebay.portfolio.plant import MACHINE_KEYS
from forebay.portfolio.timeline import Revision, Timeline

_Range = TypeVar("_Range", bound=AssetRange)

_BANDS: WeakKeyDictionary[Timeline, dict[tuple[int, str], Bands]] = WeakKeyDictionary()
"""Working out when yearly limits hold is slow, so each timeline keeps its bands, by revision and plant."""
_GRID_LIMITS: WeakKeyDictionary[Timeline, dict[tuple[int, str], Tightening[ConnectionLimitKind]]] = WeakKeyDictionary()


class Capability:
    """What the assets can do, as it was known at one moment.

    `timeline` has the ratings and dated limits of every amendment that was known then. `outlook` has the outages that
    were, and `learned` what the estimator had found. A plant's range is that at its best head, unless `heads_m` gives
    another by the plant's name.
    """

    def __init__(
        self,
        timeline: Timeline,
        outlook: Foresight | None = None,
        learned: Mapping[str, Correction] | None = None,
        heads_m: Mapping[str, float] | None = None,
    ) -> None:
        self.timeline, self.outlook, self.learned = timeline, outlook, learned or {}
        self._heads_m = heads_m or {}

    @classmethod
    def of_portfolio(cls, portfolio: Portfolio, outlook: Foresight | None = None) -> Self:
        """Returns the capability of a portfolio that is never amended."""
        return cls(Timeline(Revision(first_step=0, spec=portfolio, series=[])), outlook)

    def at_heads(self, heads_m: Mapping[str, float]) -> "Capability":
        """Returns this capability with these plants at these heads."""
        return Capability(self.timeline, self.outlook, self.learned, heads_m)

    def in_service(self, name: str, steps: range) -> Floats:
        """Returns the share of an asset that is neither out nor retired. A unit that is out takes its flow with it."""
        shares = self._not_out(name, steps)
        if self.outlook and any(key.startswith(unit_key(name, "")) for key in self.outlook.available_share):
            for revision, part in self._revisions(steps):
                for plant in (plant for plant in revision.spec.plants if plant.name == name and plant.named_units):
                    own = shares[part.start - steps.start : part.stop - steps.start]
                    np.minimum(own, flow_share(plant, self.unit_shares(plant, part)), out=own)
        for revision, part in self._revisions(steps) if len(self.timeline.revisions) > 1 else ():
            if all(asset.name != name for asset in revision.spec.assets):
                shares[part.start - steps.start : part.stop - steps.start] = 0
        return shares

    def unit_shares(self, plant: Plant, steps: range) -> Floats:
        """Returns the share of each named unit that no outage of its own takes, with a column for each step."""
        rows = [self._not_out(unit_key(plant.name, unit.name), steps) for unit in plant.named_units]
        return np.reshape(rows, (len(rows), len(steps)))

    def _not_out(self, key: str, steps: range) -> Floats:
        """Returns the share that the outlook leaves of an asset or a unit. An outage outlasts an old outlook."""
        if self.outlook and (known := self.outlook.available_share.get(key)):
            return np.array(known, dtype=np.float64).take(
                np.arange(steps.start, steps.stop) - self.outlook.step, mode="clip"
            )
        return np.ones(len(steps))

    def is_amended(self, steps: range) -> bool:
        """Says whether an amendment comes into force between the outlook's round and the end of these steps."""
        now = min(steps.start, self.outlook.step) if self.outlook else steps.start
        return self.timeline.at(steps.stop - 1) is not self.timeline.at(now)

    def band(self, name: str, steps: range) -> dict[LimitKind, Floats]:
        """Returns a plant's own and dated limits. `flow_max_m3s` is infinite where only the machines limit the flow."""
        parts = [
            self._bands(revision, plant).over(part) for revision, plant, part in self._parts("plants", name, steps)
        ]
        return parts[0] if len(parts) == 1 else {k: np.concatenate([part[k] for part in parts]) for k in LIMIT_KINDS}

    def rating(self, name: str, key: str, steps: range) -> Floats:
        """Returns one figure of an asset in portfolio.yaml, such as `power_max_mw`, as amended for each step."""
        parts = self._parts("assets", name, steps)
        return np.concatenate([np.full(len(part), float(getattr(asset, key))) for _, asset, part in parts])

    def usable_share(self, asset: Plant | Battery, steps: range) -> Floats:
        """Returns the share of today's asset that a plan can count on in each step.

        A plan is made with today's machines. It keeps under a rating from when an amendment lowers it, and counts on
        a higher one only once that holds. An outage takes its share of what is left.
        """
        in_service = self.in_service(asset.name, steps)
        if not self.is_amended(steps):
            return in_service
        keys = ("power_max_mw", "flow_max_m3s") if isinstance(asset, Plant) else ("power_mw",)
        lowered = np.min([self.rating(asset.name, key, steps) / getattr(asset, key) for key in keys], axis=0)
        if isinstance(asset, Plant) and asset.named_units:
            parts = self._parts("plants", asset.name, steps)
            tops_m3s = np.concatenate([np.full(len(part), _top_m3s(plant)) for _, plant, part in parts])
            lowered = np.minimum(lowered, tops_m3s / _top_m3s(asset))
        return np.asarray(in_service * np.minimum(lowered, 1))

    def plant(self, name: str, steps: range) -> PlantRange:
        """Returns a hydro plant's range."""
        ranges = []
        for revision, plant, part in self._parts("plants", name, steps):
            found = learned_plant(plant, self._learned(revision, plant))
            head_m = self._heads_m[name] if name in self._heads_m else best_head_m(revision.spec, plant)
            band = self._bands(revision, plant).over(part)
            whole = plant_range(found, plant.power_max_mw, head_m, band, self.in_service(name, part))
            ranges.append(on_units(whole, found, head_m, self.unit_shares(plant, part)) if plant.named_units else whole)
        return _joined(ranges)

    def battery(self, name: str, steps: range) -> BatteryRange:
        """Returns a battery's range."""
        parts = self._parts("batteries", name, steps)
        return _joined(
            [
                battery_range(battery, self.in_service(name, part), revision.spec.market.reserve_rules)
                for revision, battery, part in parts
            ]
        )

    def farm(self, name: str, steps: range) -> AssetRange:
        """Returns a wind or solar farm's range, whatever the weather."""
        parts = self._parts("renewables", name, steps)
        return _joined([farm_range(farm, self.in_service(name, part)) for _, farm, part in parts])

    def ranges(self, steps: range) -> dict[str, AssetRange]:
        """Returns the range of every asset that is in the portfolio in any of these steps, by its name."""
        found: dict[str, AssetRange] = {}
        for revision, _ in self._revisions(steps):
            spec = revision.spec
            for assets, range_of in (
                (spec.plants, self.plant),
                (spec.batteries, self.battery),
                (spec.renewables, self.farm),
            ):
                found |= {asset.name: range_of(asset.name, steps) for asset in assets if asset.name not in found}
        return found

    def connections(self, steps: range) -> tuple[ConnectionRange, ...]:
        """Returns each grid connection that holds in any of these steps, those with the fewest assets first.

        One whose assets an amendment changes comes once for each list of them.
        """
        found: dict[tuple[str, tuple[str, ...]], ConnectionRange] = {}
        for revision, part in self._revisions(steps):
            during = slice(part.start - steps.start, part.stop - steps.start)
            for connection in revision.spec.connections:
                kept, key = _GRID_LIMITS.setdefault(self.timeline, {}), (id(revision), connection.name)
                if key not in kept:
                    kept[key] = limits_through_time(connection, revision.spec.timezone)
                named, limits = (connection.name, tuple(connection.assets)), kept[key].over(part)
                whole = found.setdefault(named, ConnectionRange(*named, *np.full((2, len(steps)), np.inf)))
                whole.export_mw[during], whole.import_mw[during] = limits["export_max_mw"], limits["import_max_mw"]
        return tuple(sorted(found.values(), key=lambda connection: len(connection.assets)))

    def _revisions(self, steps: range) -> Iterator[tuple[Revision, range]]:
        """Yields each revision that holds in these steps, with its part of them."""
        later = [revision for revision in self.timeline.after(steps.start) if revision.first_step < steps.stop]
        starts = [steps.start, *(revision.first_step for revision in later), steps.stop]
        for k, revision in enumerate([self.timeline.at(steps.start), *later]):
            yield revision, range(starts[k], starts[k + 1])

    def _parts(self, kind: str, name: str, steps: range) -> list[tuple[Revision, Any, range]]:
        """Lists the asset under each revision. Where it is absent, the nearest revision that has it stands in."""
        parts = []
        for revision, part in self._revisions(steps):
            by_nearness = sorted(
                self.timeline.revisions, key=lambda each: (each is not revision, abs(each.first_step - part.start))
            )
            found = ((each, asset) for each in by_nearness for asset in getattr(each.spec, kind) if asset.name == name)
            if (nearest := next(found, None)) is None:
                raise KeyError(f"the portfolio never has {name!r} among its {kind}")
            parts.append((*nearest, part))
        return parts

    def _bands(self, revision: Revision, plant: Plant) -> Bands:
        kept, key = _BANDS.setdefault(self.timeline, {}), (id(revision), plant.name)
        if key not in kept:
            kept[key] = Bands(plant, revision.spec.timezone)
        return kept[key]

    def _learned(self, revision: Revision, plant: Plant) -> Correction:
        """Returns what was learned of a plant. It does not carry over to machines that an amendment has changed."""
        if plant.name not in self.learned:
            return Correction()
        present = self.timeline.at(self.outlook.step).spec.plants if self.outlook else revision.spec.plants
        fitted = next((each for each in present if each.name == plant.name), plant)
        is_same = all(getattr(fitted, key) == getattr(plant, key) for key in MACHINE_KEYS)
        return self.learned[plant.name] if is_same else Correction()


def changed_steps(before: Capability, after: Capability, steps: range) -> Bools:
    """Says for each step whether any asset's or connection's range differs. An added asset does while in service."""
    old, new = before.ranges(steps), after.ranges(steps)
    differs = np.zeros(len(steps), dtype=bool)
    for name in old | new:
        had, has = (list(ranges[name].figures()) if name in ranges else [] for ranges in (old, new))
        if len(had) == len(has):
            differs |= ~np.isclose(had, has, rtol=1e-9).all(axis=0)
        else:
            differs |= (old.get(name) or new[name]).in_service > 0
    was, now = (
        {(c.name, c.assets): (c.export_mw, c.import_mw) for c in each.connections(steps)} for each in (before, after)
    )
    unlimited_mw = np.full((2, len(steps)), np.inf)
    for key in was | now:
        differs |= np.not_equal(was.get(key, unlimited_mw), now.get(key, unlimited_mw)).any(axis=0)
    return differs


def _top_m3s(plant: Plant) -> float:
    return hydraulics.station_of(plant).top_m3s if plant.named_units else plant.flow_max_m3s


def _joined(ranges: Sequence[_Range]) -> _Range:
    return reduce(lambda first, later: first.followed_by(later), ranges)
