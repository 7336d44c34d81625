"""Forebay from Python: load or build a case; replay, plan or study it; get DataFrames.

The modules of this package are the library that every service builds on. The names here compose the services, so they
live above them, in `forebay_study.notebook`, and are imported at their first use.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from forebay.errors import InputError, RunError
from forebay.moves import keep_old_names

keep_old_names()

__all__ = [
    "Case",
    "Comparison",
    "DayPlan",
    "InputError",
    "Optimum",
    "Replay",
    "RunError",
    "build_case",
    "load_case",
    "optimum",
    "plan",
    "replay",
    "save_case",
    "study",
]

if TYPE_CHECKING:
    from forebay_study.notebook import (
        Case,
        Comparison,
        DayPlan,
        Optimum,
        Replay,
        build_case,
        load_case,
        optimum,
        plan,
        replay,
        save_case,
        study,
    )
else:

    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module 'forebay' has no attribute {name!r}")
        return getattr(import_module("forebay_study.notebook"), name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
