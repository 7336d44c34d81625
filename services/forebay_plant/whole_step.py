"""One simulated step of all assets together: plants, batteries and farms, behind their grid connections."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from forebay.capability.connections import ConnectionRange
from forebay.events import Nature, PlantOrder, PlantReading
from forebay.events.operation import BatteryOrder, BatteryReading
from forebay.portfolio import Portfolio
from forebay_plant.batteries import run_battery
from forebay_plant.calls import activation_shares
from forebay_plant.connections import Load, Readings, battery_within, settled
from forebay_plant.simulator import Pond, Simulator


@dataclass(frozen=True)
class Asked:
    """What the assets are asked for in a step. One that is left out is on local control."""

    plants: dict[str, PlantOrder]
    batteries: Mapping[str, BatteryOrder]
    farm_limit_mw: Mapping[str, float]
    call_shares: Mapping[str, float]
    """The share of each reserve held that the operator calls."""


@dataclass(frozen=True)
class Done:
    """What the assets did in a step."""

    plants: dict[str, PlantReading]
    batteries: dict[str, BatteryReading]
    farm_mw: dict[str, float]
    cut_mw: dict[str, float]
    """How much less each asset exported than it would have, where a grid connection held it back."""


def available_mw(portfolio: Portfolio, nature: Nature) -> dict[str, float]:
    """Returns what each farm can give. An outage caps it at the share of its capacity that is left."""
    found = {farm.name: nature.output_mw.get(farm.name, 0.0) for farm in portfolio.renewables}
    for farm in portfolio.renewables:
        if (share := nature.available_share.get(farm.name, 1)) < 1:
            found[farm.name] = min(found[farm.name], share * farm.capacity_mw)
    return found


def run_step(
    portfolio: Portfolio,
    simulator: Simulator,
    ponds: dict[str, Pond],
    stored_mwh: Mapping[str, float],
    nature: Nature,
    asked: Asked,
    connections: Sequence[ConnectionRange],
) -> Done:
    """Moves the ponds on by one step, and returns what every asset did. `connections` are those of this step."""
    rules = portfolio.market.reserve_rules
    activation = activation_shares(nature.frequency_hz, rules)
    wind_mw = available_mw(portfolio, nature)
    wind_mw = {name: min(mw, max(asked.farm_limit_mw.get(name, mw), 0)) for name, mw in wind_mw.items()}

    def batteries(held_to: Mapping[str, Load]) -> dict[str, BatteryReading]:
        readings = {}
        for battery in portfolio.batteries:
            name, order = battery.name, asked.batteries.get(battery.name)
            order = battery_within(order, held_to[name]) if order and name in held_to else order
            start_mwh, share = stored_mwh.get(name, battery.start_mwh), nature.available_share.get(name, 1)
            readings[name] = run_battery(battery, start_mwh, order, activation, asked.call_shares, share, rules)
        return readings

    if not connections:
        return Done(simulator.step(ponds, nature, asked.plants, asked.call_shares), batteries({}), wind_mw, {})

    trials: list[tuple[dict[str, Pond], dict[str, PlantReading], dict[str, BatteryReading]]] = []

    def trial(held_to: Mapping[str, Load]) -> Readings:
        after = {name: pond.model_copy(deep=True) for name, pond in ponds.items()}
        trials.append(
            (after, simulator.step(after, nature, asked.plants, asked.call_shares, held_to), batteries(held_to))
        )
        return {**trials[-1][1], **trials[-1][2]}

    farm_mw = settled(connections, wind_mw, trial)
    ponds.update(trials[-1][0])
    free_mw, given_mw = (
        {**farms, **{name: reading.power_mw for readings in each[1:] for name, reading in readings.items()}}
        for farms, each in ((wind_mw, trials[0]), (farm_mw, trials[-1]))
    )
    cut_mw = {name: mw - max(given_mw[name], 0) for name, mw in free_mw.items() if mw > max(given_mw[name], 0)}
    return Done(*trials[-1][1:], farm_mw, cut_mw)
