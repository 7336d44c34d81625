"""The report's time charts, as the data that page/report.js draws."""

import math
from datetime import datetime
from itertools import cycle
from typing import Any

import numpy as np

from forebay.arrays import Floats
from forebay.market.products import FCR, PRODUCTS
from forebay.steps import STEPS_PER_DAY, time_of
from forebay_replay.outcome import ReplayOutcome
from forebay_replay.summary import price_forecasts
from forebay_replay.summary_text import decimals

Chart = dict[str, Any]
INK, BLUE, ORANGE, GREEN, GREY = "#1d2733", "#1f6fb2", "#d98a1c", "#3f9a7a", "#9aa5b1"
_MAX_POINTS = 1_000_000
_STRIDES = (1, 4, 16, STEPS_PER_DAY)


class Charts:
    """Every line has a value for each of `times`. Where quarter-hours would be too many, a value spans `stride`."""

    def __init__(self, outcome: ReplayOutcome) -> None:
        self._outcome, self._spec, count = outcome, outcome.run.portfolio, len(outcome.steps)
        points = count * (12 + 8 * len(self._spec.plants) + 3 * (len(self._spec.batteries) + len(outcome.trades)))
        self.stride = next((stride for stride in _STRIDES if points / stride <= _MAX_POINTS), _STRIDES[-1])
        self._edges = np.append(np.arange(0, count, self.stride), count)
        self.times = [self.local(time_of(outcome.steps.start + k)) for k in self._edges.tolist()]
        self._per_mwh = f"{self._spec.market.currency}/MWh"

    def local(self, time: datetime) -> str:
        return f"{time.astimezone(self._outcome.run.calendar.zone):%Y-%m-%d %H:%M}"

    def market(self) -> list[Chart]:
        run, market = self._outcome.run, self._outcome.market
        forecasts = price_forecasts(self._outcome)
        prices = [
            self._line("Forecast at the gate", forecasts["forecast"], ORANGE),
            self._line("Auction", market["price"], INK),
            self._line("Naive forecast", forecasts["naive"], GREY, hidden=True),
            self._line("Short", market["short_price"], BLUE, hidden=not run.has_imbalance_prices),
            self._line("Long", market["long_price"], GREEN, hidden=not run.has_imbalance_prices),
        ]
        delivery = [self._line("Sold", market["sold_mw"], INK), self._line("Delivered", market["injected_mw"], BLUE)]
        position_mw = market["injected_mw"] - market["activation_mw"] - market["imbalance_mw"]
        if self._outcome.trades or market["elsewhere_mw"].any():
            delivery.append(self._line("Owed after all trades and calls", position_mw, ORANGE))
        if self._spec.renewables:
            delivery.append(self._line("Of which wind and solar", market["renewable_mw"], GREEN, filled=True))
        imbalance = [
            self._line("Long", market["imbalance_mw"].clip(min=0), BLUE, filled=True),
            self._line("Short", market["imbalance_mw"].clip(max=0), ORANGE, filled=True),
        ]
        charts = [
            _chart("Prices", self._per_mwh, prices),
            _chart("Bids against delivery", "MW", delivery),
            _chart("Imbalance", "MW", imbalance),
        ]
        if FCR.name in run.markets:
            fcr = [self._line("Held", market["fcr_held_mw"], BLUE, filled=True)]
            fcr.append(self._line("Sold", market["fcr_sold_mw"], INK))
            if market["activation_mw"].any():
                fcr.append(self._line("Activated", market["activation_mw"], ORANGE))
            charts.append(_chart("FCR held against sold", "MW", fcr))
        return charts + self._further_markets()

    def _further_markets(self) -> list[Chart]:
        traded = [(PRODUCTS[name], self._outcome.trades[name]) for name in PRODUCTS if name in self._outcome.trades]
        energy = [(product.title, own["mw"]) for product, own in traded if product.sells == "energy"]
        if (elsewhere_mw := self._outcome.market["elsewhere_mw"]).any():
            energy.append(("Elsewhere", elsewhere_mw))
        lines = [self._line(name, mw, colour) for (name, mw), colour in zip(energy, cycle((BLUE, ORANGE, GREEN, INK)))]
        charts = [_chart("Sold beside the day-ahead auction", "MW", lines)] if lines else []
        for product, own in traded:
            if product.sells == "capacity":
                reserve = [self._line("Held", own["held_mw"], BLUE, filled=True), self._line("Sold", own["mw"], INK)]
                reserve += [self._line("Called", own["called_mw"], ORANGE)] if product.call_sign else []
                reserve += [self._line("Activated", own["called_mw"], ORANGE)] if product.answers_frequency else []
                charts.append(_chart(f"{product.title} held against sold", "MW", reserve))
        return charts

    def battery(self, row: int) -> list[Chart]:
        battery = self._spec.batteries[row]
        own = {name: values[row] for name, values in self._outcome.batteries.items()}
        stored = np.append(battery.start_mwh, own["energy_mwh"])[self._edges]
        energy = {"name": "Stored", "colour": BLUE, "values": stored.round(6).tolist(), "sloped": True}
        power = [self._line("Discharge less charge", own["power_mw"], BLUE)]
        if own["balancing_mw"].any():
            power.append(self._line("Of which answering calls", own["balancing_mw"], ORANGE))
        return [_chart("Energy", "MWh", [energy]) | {"band": [0, battery.energy_mwh]}, _chart("Power", "MW", power)]

    def plant(self, row: int) -> list[Chart]:
        plant, own = self._spec.plants[row], {name: values[row] for name, values in self._outcome.plants.items()}
        levels = np.append(plant.level_start_m, own["level_m"])[self._edges]
        level = {"name": "Level", "colour": BLUE, "values": levels.round(3).tolist(), "sloped": True}
        flows = [self._line("Turbines", own["turbine_m3s"], BLUE), self._line("Spill", own["spill_m3s"], GREY)]
        if plant.pump:
            flows.append(self._line("Pumps", -own["pump_m3s"], ORANGE))
        charts = [
            _chart("Level, in its band", "m", [level]) | {"band": [plant.level_min_m, plant.level_max_m]},
            _chart("Flows", "m³/s", flows),
        ]
        if np.isnan(own["water_value_per_m3"]).all():
            return charts
        price, worth = self._outcome.market["price"], own["water_value_per_m3"] * 1000
        switching = [self._line("Auction", price, GREY), self._line("Generate above", own["generate_above"], BLUE)]
        if plant.pump:
            switching.append(self._line("Pump below", own["pump_below"], ORANGE))
        per_1000_m3 = f"{self._spec.market.currency} per 1,000 m³"
        return [
            *charts,
            _chart("Water value", per_1000_m3, [self._line("Water value", worth, BLUE)]) | _usual_range(worth),
            _chart("When it pays to run", self._per_mwh, switching) | _usual_range(own["generate_above"], price),
        ]

    def _line(self, name: str, values: Floats, colour: str, **style: bool) -> Chart:
        means = np.add.reduceat(values, self._edges[:-1]) / np.diff(self._edges)
        means = np.append(means, means[-1])
        means = means.round(decimals(np.abs(np.nan_to_num(means)).max(), 4, 9)) + 0.0
        listed = [None if math.isnan(mean) else mean for mean in means.tolist()]
        return {"name": name, "colour": colour, "values": listed, **style}


def _chart(title: str, unit: str, lines: list[Chart]) -> Chart:
    return {"title": title, "unit": unit, "lines": lines}


def _usual_range(spiky: Floats, *whole: Floats) -> Chart:
    """Returns an axis range that leaves out spikes. A pond at its limit has a water value far beyond any price."""
    shown = np.concatenate([np.nanpercentile(spiky, [3, 97]) if not np.isnan(spiky).all() else [], *whole, [0]])
    margin = 0.15 * np.ptp(shown)
    return {"range": [shown.min() - margin, shown.max() + margin]} if margin else {}
