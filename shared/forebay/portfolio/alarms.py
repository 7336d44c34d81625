"""When live operation raises an alarm. The defaults are assumed: they keep an undisturbed synthetic week quiet."""

from pydantic import Field

from forebay.portfolio.base import NonNegative, Positive, Strict

LONGEST_SHELF_HOURS = 7 * 24
_DAY_MINUTES = 24 * 60
_REMEMBERED_MINUTES = 6 * 60
"""Control keeps at least this much telemetry, so no alarm can wait for longer."""


class AlarmLimits(Strict):
    position_mw: Positive | None = Field(
        None, description="How far the plan may stay off the position; by default a share of the capacity"
    )
    position_minutes: int = Field(60, ge=15, le=_DAY_MINUTES, description="For how long in all")
    reserve_mw: Positive = Field(0.5, description="How much of a reserve sold the plan may leave unheld")
    reserve_minutes: int = Field(
        60, ge=15, le=_REMEMBERED_MINUTES, description="For how long in all; with an asset out or on manual, at once"
    )
    reserve_critical_share: NonNegative = Field(
        0.5, le=1, description="With more of any reserve sold unheld than this, its alarm is critical; 1 for never"
    )
    setpoint_share: Positive = Field(0.1, le=1, description="How far a plant may be off its set-point, of its power")
    setpoint_minutes: int = Field(30, ge=15, le=_DAY_MINUTES, description="For how long")
    pond_margin_m: NonNegative = Field(0.005, description="A pond this near its top or bottom level is at it")
    pond_minutes: int = Field(
        60, ge=15, le=_DAY_MINUTES, description="For how long it may starve its plant, or overflow"
    )
    gate_minutes: int = Field(30, ge=15, le=180, description="How near a gate may come with no bid to be submitted")
    shelf_hours: Positive = Field(24, le=LONGEST_SHELF_HOURS, description="The longest that an alarm may be shelved")
    escalate_minutes: Positive = Field(
        15, le=_DAY_MINUTES, description="The wait before a critical alarm that nobody acknowledges is sent again"
    )
    escalate_warning_minutes: Positive | None = Field(None, le=_DAY_MINUTES, description="By default never")
