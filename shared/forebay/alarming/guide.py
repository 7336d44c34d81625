"""What to do about each alarm, and which alarms merely follow from others."""

from forebay.events import Alarm

_LOCAL = "Until it is back, watch the levels in the plants' own control."
ADVICE = {
    "action_refused": "Open the bid, and repeat the action on its newest revision.",
    "auction_cancelled": "Follow the exchange's notice. If it holds another auction, bid by hand and import the award.",
    "award_missing": "Read the result in the counterpart's own system, and import it on the Bids page.",
    "activation_by_hand": "Have the plant give its part, which the Overview shows, until the order ends.",
    "activation_missed": "Call the system operator, and have the ECP endpoint checked: more orders may be lost.",
    "report_missing": "Ask the system operator to send its report again, or check that energy on its invoice.",
    "activation_undeliverable": "Call the system operator: the order still binds. Free an asset, if one can be freed.",
    "activation_unusual": "Check the order with the system operator, and change it on the Overview if it is wrong.",
    "bid_cut_back": "Nothing: the bid now offers only what can be delivered. To offer more, edit it and overrule.",
    "bid_unchecked": "Check the bid by eye before its gate, and give the administrator the service's log.",
    "bid_undeliverable": "Before the gate, redraft the bid and approve it. After it, prepare to trade back the excess.",
    "connection_cut": "Check the plan by eye, and the portfolio's power curves against the meters.",
    "connection_limit": "End or lower a manual order, or have a limit changed. Warn those downstream of a sudden cut.",
    "connection_overload": "Lower the assets behind it at their own controls, and tell the grid operator.",
    "edit_not_submitted": "Approve the newer draft before the gate, or leave the submitted bid to stand.",
    "energy_bid_not_accepted": "Enter the energy bid in the system operator's own system, and have the link checked.",
    "energy_bid_unattended": "Withdraw the bids in the system operator's own system, or take activations by phone.",
    "event_lost": "Give the administrator the time: the service's log and the dead letters have the event.",
    "fallback": "Check the plan or the bid by eye. If it lasts, give the administrator the service's log.",
    "fcr_shortfall": "Free a plant from its outage or manual order, or tell the system operator what will not be held.",
    "gate_near": "Review the draft on the Bids page and approve it. If there is none, bid at the exchange by hand.",
    "forbidden_zone": "Have the plant move the unit out of the zone, and check how its controller shares the flow.",
    "gateway_silent": "Have the administrator start a gateway. Until then, bid by hand and take activations by phone.",
    "halted": "Call the administrator: it needs the newer Forebay that stored it, a backup, or a new run.",
    "closed_day": "Settle the difference for those days outside Forebay. This clears with the next statement.",
    "late_feed": "Nothing, if it clears in the next quarter-hour. Otherwise check the clock and the sources.",
    "late_input": "Nothing, if it clears in the next quarter-hour. For a missing position, enter the confirmed trades.",
    "leap": "Check the gauge. If the next readings agree with this one, it is taken as real.",
    "least_time": "Check that the unit bears the early start or stop, or put the plant on manual.",
    "level_high": "Check the gates and the gauge, and warn those downstream before releasing more.",
    "level_low": "End any manual order that drains the pond, or release more from the plant above.",
    "level_rate": "Change the flow more gently, on manual if need be, and check the gauge.",
    "estimate": "Look for an absurd level or flow in the last week's trends, and have that instrument checked.",
    "limit_by_hand": "Set the limit at the barrage's own controller, and set it back when this alarm clears.",
    "limit_high": "The barrage must spill to reach the limit: warn those downstream, or have the limit changed.",
    "limit_low": "Release more from the plant above, or tell whoever set the limit that it will be missed.",
    "link_failed": "Have the link's address and login checked. If a gate is near, bid by hand and mark it as sent.",
    "link_notice": "Do what the text asks, or call the counterpart. This clears after an hour.",
    "link_lost": f"Check the network and the controller. {_LOCAL}",
    "local_control": f"Check that control is running, on the Overview. {_LOCAL}",
    "minimum_flow": "Release more from the plant above, and report the shortfall if the licence asks for it.",
    "missed_gate": "If a bid went to the exchange by hand, enter its trades. Otherwise sell in a later market.",
    "missing": "Check the source. For an auction, enter the trades from the exchange's confirmation.",
    "model": "Check the gauge and the meter. If they are right, run `forebay calibrate` and amend the portfolio.",
    "no_forecast": "Check the forecast's source, and review the bid with that in mind.",
    "no_history": "Check the source, or add the series' past to the case.",
    "no_setpoint": f"Check that ingest and control are running, on the Overview. {_LOCAL}",
    "notify_failed": "Watch the console, as nobody at that address is being told. Have the address checked.",
    "off_setpoint": "Call the plant. If it cannot follow, declare an outage, so that the others make up for it.",
    "order_not_accepted": "Mend what is refused, or send the bid by hand and mark it as sent on the Bids page.",
    "pond_at_limit": "Check the plant's outage, manual order and gauge, and the flow from the plant above.",
    "position": "Buy back what is short, or sell what is long, and enter the trade. Or end an outage or manual order.",
    "reserve_shortfall": "Free an asset from its outage or manual order, or tell the system operator.",
    "sensor_flow": "Have the turbines' flow meter checked. If the machines have changed, amend the plant.",
    "sensor_level": "Have the level read at the plant, and the sensor checked. If it is right, look for a leak.",
    "sensor_power": "Have the power meter checked, and the day's statement. If the machines have changed, amend them.",
    "set_aside": "Give the administrator the service's log. Try again once the cause is mended, or discard.",
    "setpoint_clamped": "Compare the plant's limits in the portfolio with what its controller accepts.",
    "silent": f"Have the administrator restart the clock, or history. {_LOCAL}",
    "source_failed": "Check the source's address and token. Forebay keeps asking, and uses its own forecast meanwhile.",
    "stale": "Check the source. Plans rest on forecasts until it is back.",
    "stopped": "Give the administrator this text. The service keeps trying.",
    "telemetry": "Check the plant's readings. Put it on manual if passing on its inflow will not do.",
    "week_plan": "Check the plan by eye: it values water by the next day's prices alone until this clears.",
    "write_failed": f"Check the controller, and its remote-control switch. {_LOCAL}",
}
_READING = "reading_"
_READING_ADVICE = "Have the instrument checked, and read the value at the plant meanwhile."
_ANY_ADVICE = "Find the cause that the text names. The alarm clears by itself once that is gone."

ENDS_WHEN_ACKNOWLEDGED = ("event_lost",)
"""These alarms tell of a moment, not of a state, so they end when somebody acknowledges them."""

_SAME_ASSET = {
    "limit_high": ("level_high",),
    "limit_low": ("level_low",),
    "minimum_flow": ("level_low", "limit_low"),
    "model": ("off_setpoint", "sensor_"),
    "off_setpoint": ("write_failed", "link_lost", "level_low", "sensor_power"),
    "pond_at_limit": ("level_low", "level_high", "off_setpoint"),
    "telemetry": ("link_lost", _READING),
    "write_failed": ("link_lost",),
}
_ANYWHERE = {
    "connection_cut": ("local_control",),
    "late_input": ("late_feed", "set_aside", "halted"),
    "local_control": ("no_setpoint", "halted", "silent"),
    "no_setpoint": ("halted",),
    "off_setpoint": ("local_control",),
    "telemetry": ("local_control", "halted"),
}


def advice(code: str) -> str:
    return ADVICE.get(code) or (_READING_ADVICE if code.startswith(_READING) else _ANY_ADVICE)


def explains(cause: Alarm, effect: Alarm) -> bool:
    """Say whether `cause` tells all that `effect` does. A warning never stands in for a critical alarm."""
    if (cause.severity, effect.severity) == ("warning", "critical"):
        return False
    same_asset = _SAME_ASSET.get(effect.code, ()) if cause.about == effect.about else ()
    return cause.code.startswith((*same_asset, *_ANYWHERE.get(effect.code, ())))
