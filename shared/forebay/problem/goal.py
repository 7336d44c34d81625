"""What a plan is for, and what that makes of the problem's structure."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from forebay.hydraulics.loading import Mode
from forebay.portfolio.reserves import FCR, with_fcr, without_fcr


@dataclass(frozen=True)
class Goal:
    """What a plan is for, beyond its situation."""

    energy_products: tuple[int, ...] = ()
    """For each period, the number of the product to offer for it, or -1."""
    fcr_products: tuple[int, ...] = ()
    tracking: bool = False
    """Follow what was sold, whatever the prices: only their sign counts, and a larger imbalance costs more."""
    exact_periods: int | None = None
    """Beyond this many periods, units and pumps may run in part, and batteries may both charge and discharge."""
    search_barrages: bool = False
    """Use binaries for the barrage rule too, where a repair loses money."""
    relaxed: bool = False
    """Skip the discrete rules, for an upper bound."""
    time_limit_s: float = 30
    """Each call of the solver may take this long."""
    reserve_products: Mapping[str, tuple[int, ...]] = field(default_factory=dict)
    """For each reserve other than FCR, the number of the product to offer in each period, or -1."""
    exact_batteries: bool = False
    """No battery both charges and discharges in a period of one step, whatever `exact_periods` says."""
    station_periods: range | None = None
    """The periods in which stations run at real operating points; by default the exact ones. In a bid these are the
    products, since a station can share any longer period among several points."""
    rough_heads: bool = False
    """The plan's later energy is not sold, so a station's head need be right only to the first order there."""
    foresight: bool = False
    """Everything is known: no fine fades with time, a ramp within a long period causes no imbalance, and the heads are
    worked out anew until they settle."""

    def offering(self, blocks: Mapping[str, tuple[int, ...]]) -> "Goal":
        """Returns this goal with reserves to offer. For each by name, `blocks` has every period's block, or -1."""
        return replace(self, fcr_products=blocks.get(FCR.name, ()), reserve_products=without_fcr(blocks))


@dataclass(frozen=True)
class Layout:
    """The structure of a problem. Problems of one portfolio with the same layout differ only in their data."""

    lengths: tuple[int, ...]
    scenarios: int = 1
    energy_products: tuple[int, ...] = ()
    """For each period, the number of the product that is offered for it, or -1."""
    fcr_products: tuple[int, ...] = ()
    risk_aversion: float = 0
    barrage_switches: bool = False
    reserves: tuple[str, ...] = ()
    """The names of the reserves that are held, FCR included."""
    reserve_products: tuple[tuple[str, tuple[int, ...]], ...] = ()
    connections: tuple[tuple[str, ...], ...] = ()
    """The names of the assets behind each grid connection."""
    station_modes: tuple[tuple[Mode, ...], ...] = ()
    """The modes of each station. An outage of a part of a unit brings further ones."""

    def offered_blocks(self, reserve: str) -> tuple[int, ...]:
        """Returns the number of each period's block, or -1. It is empty for a reserve that is not offered."""
        return with_fcr(self.fcr_products, dict(self.reserve_products)).get(reserve, ())
