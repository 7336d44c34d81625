"""What many requests and replies share."""

from datetime import date, datetime
from typing import Annotated, TypeVar

from pydantic import AfterValidator, BaseModel, ConfigDict, Field

_D = TypeVar("_D", date, datetime)


def _in_range(value: _D) -> _D:
    if not 1971 <= value.year <= 2199:
        raise ValueError("the year must be from 1971 to 2199")
    return value


Day = Annotated[date, AfterValidator(_in_range)]
Moment = Annotated[datetime, AfterValidator(_in_range), Field(description="Without an offset, the portfolio's time")]
Comment = Annotated[str, Field(max_length=500, pattern=r"^[^\x00-\x1f\x7f]*$")]


class Form(BaseModel):
    """The base of every request body. It refuses unknown keys and NaN."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


class ActionForm(Form):
    comment: Comment = ""


class Problem(BaseModel):
    detail: str = Field(description="Why the request was refused")
