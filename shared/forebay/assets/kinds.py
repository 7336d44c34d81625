"""The list of the kinds of asset that planning knows. A new kind is added here."""

from forebay.assets.battery import Batteries
from forebay.assets.hydro import Hydro
from forebay.assets.kind import AssetKind
from forebay.assets.renewable import Renewables
from forebay.problem.cascade import Cascade

KINDS: tuple[AssetKind, ...] = (Hydro(), Batteries(), Renewables())
"""The safe rule turns to the kinds in this order, so that curtailing comes last."""


def kinds_in(cascade: Cascade) -> list[AssetKind]:
    return [kind for kind in KINDS if kind.is_in(cascade)]
