"""A case in memory: a portfolio with what happened to it. `forebay.formats` reads one from a folder."""

import math
from dataclasses import dataclass, field, replace
from datetime import datetime

from forebay.market.trades import Trade
from forebay.portfolio import Portfolio, unit_key
from forebay.portfolio.truth import Reality, real_portfolio
from forebay.series import Series
from forebay.steps import STEP_S


@dataclass(frozen=True)
class Forecast:
    issued_at: datetime
    series: Series


@dataclass(frozen=True)
class Outage:
    plant: str
    start: datetime
    end: datetime
    unavailable_share: float
    unit: str | None = None
    """The one named unit that is out. Without it, the share is of the whole asset."""
    announced_at: datetime | None = None
    """When the outage and its end became known. In any case it is known once it begins, and its end once that comes."""

    @property
    def key(self) -> str:
        """The name under which shares in service list what is out."""
        return self.plant if self.unit is None else unit_key(self.plant, self.unit)


@dataclass(frozen=True)
class Case:
    """Series and forecasts are keyed by name, such as `price` or `inflow.baix`; forecasts are in order of issue."""

    portfolio: Portfolio
    series: dict[str, Series]
    forecasts: dict[str, list[Forecast]] = field(default_factory=dict)
    outages: list[Outage] = field(default_factory=list)
    reality: Reality = field(default_factory=Reality)
    """How the real plants and gauges differ from their description, as truth.yaml gives it."""
    trades: list[Trade] = field(default_factory=list)
    """The trades that were made outside Forebay's auctions."""

    def __repr__(self) -> str:
        """Names only the assets and the series, to stay short in a notebook."""
        assets = ", ".join(asset.name for asset in self.portfolio.assets)
        return f"<Case {self.portfolio.name}: {assets}; series {', '.join(self.series)}>"

    def available_share(self, steps: range) -> dict[str, list[float]]:
        """Returns the share that was really in service in each step, of each asset or unit that was out in any."""
        shares: dict[str, list[float]] = {}
        for outage in self.outages:
            first, stop = (math.ceil(time.timestamp() / STEP_S) - steps.start for time in (outage.start, outage.end))
            for k in range(max(first, 0), min(stop, len(steps))):
                own = shares[outage.key] = shares.get(outage.key) or [1.0] * len(steps)
                own[k] = min(own[k], 1 - outage.unavailable_share)
        return shares

    def real(self) -> "Case":
        """Returns the case with its plants as they really are, for scoring a replay."""
        return replace(self, portfolio=real_portfolio(self.portfolio, self.reality.plants))

    def as_measured(self) -> "Case":
        """All that the services may see: the series as their gauges give them, and nothing of the real river."""
        gauges = self.reality.gauges
        lost = {name for name, gauge in gauges.items() if gauge.missing}

        def read(name: str, series: Series) -> Series:
            return replace(series, values=series.values * gauges[name].scale) if name in gauges else series

        return replace(
            self,
            series={name: read(name, series) for name, series in self.series.items() if name not in lost},
            forecasts={
                name: [replace(issue, series=read(name, issue.series)) for issue in issues]
                for name, issues in self.forecasts.items()
                if name not in lost
            },
            reality=Reality(),
        )
