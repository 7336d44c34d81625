"""Records that a sensor is, or was, distrusted, with all that is needed to carry on without it."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

from forebay.estimation.noise import Noise
from forebay.portfolio.truth import SensorKind

Symptom = Literal["stuck", "jump", "drift", "contradiction"]


class Verdict(NamedTuple):
    """Says which readings are left out, and nothing of why."""

    plant: str
    sensor: SensorKind
    start: int
    end: int | None


@dataclass
class OwnEstimate:
    """Holds a pond's level at the end of `step` as the flows give it, and how the sensor has behaved until then."""

    step: int
    level_m: float
    gauge_factor: float
    offset_m3s: float
    """The real inflow is taken as `gauge_factor` times the gauge's, plus this."""
    inflow_error_m3s: float
    noise: Noise
    resolution_m: float
    spills_only_when_full: bool
    """If so, an overflow tells the level."""
    blind_steps: float = 0
    """This counts the steps since the level was last known. A step without readings counts as several."""
    read_m: float | None = None
    """This is the sensor's newest reading."""
    stuck_at_m: float | None = None
    is_disproved: bool = False
    """The sensor has shown a level that the pond cannot have had."""
    widest_gap_m3s: float = 0
    """This is the furthest that the sensor has been from the estimate, as a flow for one step."""


@dataclass
class Suspicion:
    """Says that one sensor's readings are wrong from step `start` until step `end`, or until further notice."""

    plant: str
    sensor: SensorKind
    symptom: Symptom
    start: int
    found: int
    """This is the step whose reading showed the fault."""
    end: int | None = None
    cleared: int | None = None
    """This is the step whose reading showed that the sensor answers again."""

    mw_per_m3s: float = 0
    """For a meter, this is what the plant gave before the fault, at full flow and the nominal head."""
    tolerance_m3s: float = 0
    """For a meter, this is how closely the flow and the power agreed before the fault."""
    found_at: float = 0
    """For a meter, this is the reading that showed the fault."""
    found_share: float = 0
    """For a meter, this is how far that reading was off, as a share of the flow."""

    origin: OwnEstimate | None = None
    """For a level, the estimate is reckoned anew from here in each round, so that late readings count."""
    estimate: OwnEstimate | None = None
    """For a level, this is the newest estimate."""

    def covers(self, step: int) -> bool:
        return self.start <= step and (self.end is None or step < self.end)

    def rows(self, steps: range) -> slice:
        """Return the distrusted part of an array that covers these steps."""
        stop = steps.stop if self.end is None else self.end
        return slice(max(self.start - steps.start, 0), max(stop - steps.start, 0))
