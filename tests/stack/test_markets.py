"""Every market on real servers."""

from forebay.events import RunSettings
from forebay_study.replay import replay
from tests.replay.cases import contents
from tests.replay.market_cases import all_markets


def test_days_with_every_market_give_the_same_files_on_the_stack_as_embedded(stack, tmp_path):
    case = all_markets(days=2)
    embedded = replay(case, tmp_path / "embedded", RunSettings())
    assert replay(case, tmp_path / "stack", RunSettings(), stack=True) == embedded
    assert all(embedded[f"{line}_revenue"] for line in ("intraday", "reserve", "balancing", "wear", "elsewhere"))
    assert contents(tmp_path / "stack") == contents(tmp_path / "embedded")
