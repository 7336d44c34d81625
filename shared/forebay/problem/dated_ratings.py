"""Lays out what `Capability` says of the assets as the arrays that a plan is given, with a row for each asset."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from forebay.arrays import Floats
from forebay.capability.lookup import Capability
from forebay.capability.ranges import AssetRange
from forebay.portfolio import Battery, Plant, Portfolio
from forebay.portfolio.reserves import RESERVES
from forebay.problem.columns import column


@dataclass(frozen=True, eq=False)
class DatedRatings:
    """The ratings that an amendment changes within a plan, with a row for each asset and a column for each step."""

    plant_reserve_mw: Mapping[str, Floats]
    """The most that each plant may hold, by reserve."""
    battery_reserve_mw: Mapping[str, Floats]
    battery_energy_mwh: Floats

    def after(self, steps: int) -> "DatedRatings":
        """Returns these ratings from a later step on."""
        return DatedRatings(
            {name: mw[:, steps:] for name, mw in self.plant_reserve_mw.items()},
            {name: mw[:, steps:] for name, mw in self.battery_reserve_mw.items()},
            self.battery_energy_mwh[:, steps:],
        )


def plant_shares(portfolio: Portfolio, capability: Capability, steps: range) -> Floats:
    """Returns the share of each of today's plants that can be used in each step."""
    return _rows([capability.usable_share(plant, steps) for plant in portfolio.plants], steps)


def unit_shares(portfolio: Portfolio, capability: Capability, steps: range) -> Floats | None:
    """Returns the share of each named unit that is in service in each step, or None if all of each always is."""
    shares = [row for plant in portfolio.plants if plant.named_units for row in capability.unit_shares(plant, steps)]
    return np.array(shares) if shares and np.min(shares) < 1 else None


def battery_shares(portfolio: Portfolio, capability: Capability, steps: range) -> Floats | None:
    """Returns the share of each battery's power that can be used in each step, or None if all of it always can."""
    shares = _rows([capability.usable_share(battery, steps) for battery in portfolio.batteries], steps)
    return shares if (shares < 1).any() else None


def dated_ratings(portfolio: Portfolio, capability: Capability, steps: range) -> DatedRatings | None:
    """Returns None where today's ratings hold throughout."""
    if not capability.is_amended(steps):
        return None
    plants = [capability.plant(plant.name, steps) for plant in portfolio.plants]
    batteries = [capability.battery(battery.name, steps) for battery in portfolio.batteries]

    def qualified_mw(ranges: Sequence[AssetRange], assets: Sequence[Plant | Battery]) -> dict[str, Floats]:
        return {
            name: np.minimum(
                _rows([each.qualified_mw[name] for each in ranges], steps), column(assets, reserve.most_mw)
            )
            for name, reserve in RESERVES.items()
        }

    energy_mwh = _rows([battery.energy_mwh for battery in batteries], steps)
    return DatedRatings(
        qualified_mw(plants, portfolio.plants),
        qualified_mw(batteries, portfolio.batteries),
        np.minimum(energy_mwh, column(portfolio.batteries, lambda battery: battery.energy_mwh)),
    )


def _rows(by_asset: list[Floats], steps: range) -> Floats:
    return np.array(by_asset, dtype=np.float64).reshape(len(by_asset), len(steps))
