"""Control's week-ahead plan: renewed whenever an outlook brings the week's forecast, and kept while it reaches."""

import logging
from collections.abc import Iterable, Iterator

from pydantic import BaseModel

from forebay.alarming.board import Condition
from forebay.events import Event, Outlook
from forebay.planning.knowledge import Knowledge
from forebay.planning.week import WaterCourse, plan_week
from forebay.problem.cascade import Cascade
from forebay.problem.situation import Situation
from forebay.run import Run
from forebay.steps import step_of
from forebay_control.controller import Controller

logger = logging.getLogger(__name__)


class Week(BaseModel):
    """The part of control's state that holds its newest week-ahead plan."""

    course: WaterCourse | None = None
    tried: tuple[int, int] = (0, 0)
    """The step and revision of the newest outlook whose week was planned, with or without success."""
    failure: str | None = None

    def pending(self, outlooks: Iterable[Outlook], now: int) -> Outlook | None:
        """The newest outlook by this round whose week is still to plan."""
        news = [o for o in outlooks if o.week and o.step <= now and (o.step, o.revision) > self.tried]
        return max(news, key=lambda o: o.step, default=None)

    def renew(
        self, controller: Controller, run: Run, knowledge: Knowledge, outlooks: Iterable[Outlook], now: int
    ) -> list[Event]:
        if (outlook := self.pending(outlooks, now)) is None:
            return []
        self.tried = (outlook.step, outlook.revision)
        if not controller.values_water:
            return []
        try:
            plan = plan_week(controller.planner, run, knowledge, knowledge.estimator.corrected(outlook), now, "control")
        except Exception as error:  # whatever the solver does, control goes on
            logger.info("the week-ahead plan from step %s failed", now, exc_info=True)
            self.failure = str(error)
            return []
        self.course, self.failure = WaterCourse.of(plan), None
        return [plan]

    def ending(self, cascade: Cascade, situation: Situation, end_step: int) -> Situation:
        return self.course.ending(cascade, situation, end_step) if self.course else situation

    def conditions(self, controller: Controller, outlook: Outlook, end_step: int) -> Iterator[Condition]:
        is_missing = outlook.week_at is not None and step_of(outlook.week_at) > self.tried[0]
        if controller.values_water and (self.failure or is_missing):
            cause = f"failed ({self.failure})" if self.failure else "lacks its newest forecast"
            has_older = self.course is not None and self.course.covers(controller.cascade, end_step)
            instead = "by an earlier one" if has_older else "at the last day's price alone"
            yield Condition("week_plan", "", f"The week-ahead plan {cause}; control values water {instead}")
