"""Corrects the power estimated for a gap, once the plant's energy counter can be read again."""

from forebay.steps import STEP_H, STEP_S, STEPS_PER_HOUR
from forebay_plant.field.metering import Quarter

LONGEST_GAP_STEPS = 7 * 24 * STEPS_PER_HOUR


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
        unseen_shares = {step: each.unmeasured_s["power_mw"] / STEP_S for step, each in quarters.items()}
        gaps = {step: share for step, share in unseen_shares.items() if share}
        if before_mwh is None or not gaps:
            return {}
        seen_mw = {step: each.means["power_mw"] * (1 - unseen_shares[step]) for step, each in quarters.items()}
        counted_mw = (quarter.meter_mwh - before_mwh) / STEP_H
        unseen_mw = (counted_mw - sum(seen_mw.values())) / sum(gaps.values())
        if not self._possible_mw[0] <= unseen_mw <= self._possible_mw[1]:
            return {}
        return {step: seen_mw[step] + unseen_mw * share for step, share in gaps.items()}
