"""What a plan is for, and what that makes of the problem's structure."""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Goal:
    """What a plan is for, beyond its situation."""

    energy_products: tuple[int, ...] = ()
    """For each period, the number of the product to offer for it, or -1."""
    fcr_products: tuple[int, ...] = ()
    tracking: bool = False
    """Follow what was sold, whatever the prices: only their sign counts, and a larger imbalance costs more."""
    exact_periods: int | None = None
    """Units and pumps may run in part beyond this many periods, and batteries both ways."""
    search_barrages: bool = False
    """Use binaries for the barrage rule too, where a repair loses money."""
    relaxed: bool = False
    """Skip the discrete rules, for an upper bound."""
    time_limit_s: float = 30
    """For each call of the solver."""
    reserve_products: Mapping[str, tuple[int, ...]] = field(default_factory=dict)
    """Like `fcr_products`, for the other reserves by name."""


@dataclass(frozen=True)
class Layout:
    """With the portfolio, what fixes a problem's constraints. Problems with one layout differ only in their data."""

    lengths: tuple[int, ...]
    scenarios: int = 1
    energy_products: tuple[int, ...] = ()
    """For each period, the number of the product that is offered for it, or -1."""
    fcr_products: tuple[int, ...] = ()
    risk_aversion: float = 0
    barrage_switches: bool = False
    reserves: tuple[str, ...] = ()
    """Those that are held, FCR included."""
    reserve_products: tuple[tuple[str, tuple[int, ...]], ...] = ()
