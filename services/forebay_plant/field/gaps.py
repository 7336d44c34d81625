"""Corrects the power estimated for a gap, once the plant's energy counter can be read again."""

from forebay.steps import STEP_H, STEP_S
from forebay_plant.field.metering import Quarter

LONGEST_GAP_STEPS = 7 * 96


class GapLedger:
    """Keeps one asset's steps since its energy counter was last known. Give it every step, in order."""

    def __init__(self, possible_mw: tuple[float, float]) -> None:
        self._possible_mw = possible_mw
        self._counted_mwh: float | None = None
        self._since: dict[int, Quarter] = {}

    def corrections(self, step: int, quarter: Quarter) -> dict[int, float]:
        """Return a new power for each step with a gap, this one or earlier, so that the energy matches the counter.

        Nothing is corrected if that needs a power that the plant cannot have had: the counter was reset, or wrapped
        round.
        """
        if len(self._since) >= LONGEST_GAP_STEPS:
            self._counted_mwh, self._since = None, {}
        self._since[step] = quarter
        if quarter.meter_mwh is None:
            return {}
        quarters, before_mwh = self._since, self._counted_mwh
        self._counted_mwh, self._since = quarter.meter_mwh, {}
        gaps = {s: q.unmeasured_s["power_mw"] / STEP_S for s, q in quarters.items() if q.unmeasured_s["power_mw"]}
        if before_mwh is None or not gaps:
            return {}
        seen_mw = {s: q.means["power_mw"] * (1 - gaps.get(s, 0)) for s, q in quarters.items()}
        unseen_mw = ((quarter.meter_mwh - before_mwh) / STEP_H - sum(seen_mw.values())) / sum(gaps.values())
        if not self._possible_mw[0] <= unseen_mw <= self._possible_mw[1]:
            return {}
        return {s: seen_mw[s] + unseen_mw * share for s, share in gaps.items()}
