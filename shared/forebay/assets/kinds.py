"""Every kind of asset."""

from forebay.assets.battery import Batteries
from forebay.assets.hydro import Hydro
from forebay.assets.kind import AssetKind
from forebay.assets.renewable import Renewables
from forebay.problem.cascade import Cascade

KINDS: tuple[AssetKind, ...] = (Hydro(), Batteries(), Renewables())
"""In the order in which the safe rule turns to them: curtailing comes last."""


def kinds_in(cascade: Cascade) -> list[AssetKind]:
    return [kind for kind in KINDS if kind.is_in(cascade)]
