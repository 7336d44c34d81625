"""What `import forebay` offers: cases from folders or from pandas, and results as DataFrames."""

from forebay.case import Case
from forebay_study.notebook.cases import build_case, load_case, save_case
from forebay_study.notebook.results import Comparison, DayPlan, Optimum, Replay
from forebay_study.notebook.running import optimum, plan, replay, study

__all__ = [
    "Case",
    "Comparison",
    "DayPlan",
    "Optimum",
    "Replay",
    "build_case",
    "load_case",
    "optimum",
    "plan",
    "replay",
    "save_case",
    "study",
]
