"""A replay's folder, through which the server and the replay's own process talk.

`COMMAND check CASE` validates a case. `COMMAND replay FOLDER` reads the job there, keeps its progress up to date,
and writes `result/` and the outcome. Either explains bad input on standard error and exits with status 2.
"""

from datetime import date, datetime
from pathlib import Path
from typing import ClassVar, Literal, Self

from pydantic import BaseModel, Field, ValidationError

from forebay.errors import InputError
from forebay_api.schemas import Day, Form

LONGEST_DAYS = 366


class Order(Form):
    case: str = Field(max_length=80)
    first_day: Day | None = Field(None, description="By default as in the case's period")
    last_day: Day | None = None
    controller: Literal["empc", "rtmpc", "schedule"] = "empc"
    prices: Literal["forecast", "known"] = "forecast"
    fcr: bool = True


class _ReplayFile(BaseModel):
    file: ClassVar[str]
    version: Literal[1] = 1

    @classmethod
    def load(cls, folder: Path) -> Self | None:
        try:
            return cls.model_validate_json((folder / cls.file).read_bytes())
        except FileNotFoundError:
            return None
        except ValidationError:
            raise InputError(f"{folder / cls.file} is damaged, or of an unknown version") from None

    def save(self, folder: Path) -> None:
        draft = folder / f".{self.file}"
        draft.write_text(self.model_dump_json(), encoding="utf-8")
        draft.replace(folder / self.file)


class ReplayJob(_ReplayFile):
    file = "job.json"
    order: Order
    case_folder: Path | None
    by: str
    portfolio: str | None = None
    """If the case is that of a portfolio in operation, this is the portfolio's name."""
    ordered_at: datetime


class Progress(_ReplayFile):
    file = "progress.json"
    share: float


class Failure(_ReplayFile):
    file = "failure.json"
    reason: str


class Outcome(_ReplayFile):
    file = "outcome.json"
    portfolio: str
    synthetic: bool
    currency: str
    first_day: date
    last_day: date
    figures: dict[str, float] = Field(description="The numbers in the result's summary")
    daily_profit: dict[date, float]
