"""Runs a draw's live days through the real services, with an operator who enters its news."""

from collections import defaultdict
from dataclasses import dataclass
from datetime import timedelta

from forebay.amendments import revise
from forebay.events import (
    ActivationEntered,
    ActivationOrder,
    ActivationOrdered,
    Alarm,
    Amended,
    Bid,
    BidApproved,
    Deadline,
    OutageDeclared,
    Position,
    RunSettings,
    Setpoint,
)
from forebay.portfolio.changes import Change
from forebay.run import Run
from forebay.runtime.embedded import EmbeddedRuntime
from forebay.steps import step_of, time_of
from forebay_replay.recording import Recording
from forebay_wiring.services import HANDLERS, handler
from tests.crossed.drawing import Draw


@dataclass
class Days:
    draw: Draw
    run: Run
    events: list
    active: dict[int, set]
    """By step: the code and subject of each alarm that stood at any time after that round had been worked."""

    def of(self, kind):
        return [event for event in self.events if isinstance(event, kind)]

    def newest(self, kind):
        """The last revision of each step's event."""
        return {event.step: event for event in self.of(kind)}


def operate(draw):
    period, events, amendments = draw.case.portfolio.period, [], []
    recording = Recording(draw.case, "test", RunSettings(live=True), period.first_day, period.last_day)
    runtime = EmbeddedRuntime([handler(name)() for name in HANDLERS], events.extend)
    runtime.publish([recording.started])
    address, standing, active, seen = Run(recording.started).address, {}, defaultdict(set), 0
    for step in recording.rounds:
        start, before = time_of(step), len(events)
        runtime.publish(recording.round(step))
        runtime.publish([Deadline(**address, time=start, known_at=start + timedelta(minutes=2))])
        drafts = [e for e in events[before:] if isinstance(e, Bid) and (e.status, e.revision) == ("draft", 0)]
        for number, bid in enumerate(drafts * draw.approves):
            fields = {"market": bid.market, "day": bid.day, "bid_revision": 0, "overrules": False}
            runtime.publish([BidApproved(**_stamp(address, step, 3, number), **fields)])
        for number, news in enumerate(draw.news):
            if max(news.made, recording.rounds.start) == step:
                run = Run(recording.started, amendments)
                runtime.publish([action := _entered(run, news, _stamp(address, step, 5, number), step)])
                amendments += [action] * isinstance(action, Amended)
        for call in (call for call in draw.calls if call.made == step):
            for event in _ordered(address, call, events):
                runtime.publish([event])
        for event in events[seen:]:
            if isinstance(event, Alarm):
                standing[event.subject] = event
            elif isinstance(event, Setpoint):
                active[step] |= {(alarm.code, alarm.about) for alarm in standing.values() if alarm.active}
        active[step] |= {(alarm.code, alarm.about) for alarm in standing.values() if alarm.active}
        seen = len(events)
    return Days(draw, Run(recording.started), events, active)


def _stamp(address, step, minute, number):
    now = time_of(step) + timedelta(minutes=minute)
    return {**address, "time": now, "known_at": now, "action": f"{step}-{minute}-{number}", "by": "dispatcher"}


def _ordered(address, call, events):
    market, start = f"mfrr_{call.way}", time_of(call.made) + timedelta(minutes=call.start_minute)
    step = step_of(start)
    positions = [e for e in events if isinstance(e, Position) and e.market == market]
    sold_mw = [p.sold_mw[step - p.step] for p in positions if 0 <= step - p.step < len(p.sold_mw)] or [0]
    kind, end = ("scheduled", time_of(step + 1)) if call.start_minute == 15 else ("direct", time_of(step + 2))
    block = {"market": market, "direction": call.way, "mw": max(round(call.share * sold_mw[-1]), 1), "type": kind}
    stamp = _stamp(address, call.made, 7.5, 0)
    for channel in call.channels:
        order = ActivationOrder(id=f"{channel} {call.made}", start=start, end=end, **block)
        if channel == "entry":
            yield ActivationEntered(**stamp, order=order)
        else:
            yield ActivationOrdered(**address, time=start, known_at=stamp["known_at"], link="fingrid", order=order)


def _entered(run, news, stamp, step):
    if news.key == "out":
        span = {"start": time_of(news.first), "end": time_of(news.stop)}
        return OutageDeclared(**stamp, outage=stamp["action"], plant=news.asset, unavailable_share=news.value, **span)
    where, first = ({"p": "plants", "c": "batteries", "w": "renewables"}[news.asset[0]], news.asset), news.first
    if news.key == "retired":
        change = Change(path=where, after=None)
    elif news.key.startswith("rating:"):
        change = Change(path=(*where, news.key.removeprefix("rating:")), after=news.value)
    else:
        span = {"start": time_of(news.first).isoformat(), "end": time_of(news.stop).isoformat()}
        change, first = (
            Change(path=(*where, "limits", news.key), after={"limit": news.key, "value": news.value, **span}),
            0,
        )
    return Amended(**stamp, changes=[change], revisions=revise(run, [change], max(first, step + 1)))
