"""A case in memory: a portfolio with what happened to it. `forebay.formats` reads one from a folder."""

from dataclasses import dataclass, field, replace
from datetime import datetime

from forebay.market.trades import Trade
from forebay.portfolio import Portfolio
from forebay.portfolio.truth import Reality, real_portfolio
from forebay.series import Series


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
