import csv
import re
import shlex
from datetime import datetime

import pytest
import yaml

from forebay.formats.case import load_portfolio
from forebay_cli.main import main
from forebay_ingest.live import open_feed
from tests.support import ROOT, portfolio


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(encoding="utf-8"), re.DOTALL)


def test_the_walk_from_nothing_to_a_replay_runs_as_written(publishers, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("FOREBAY_ENTSOE_TOKEN")
    for command in "".join(blocks("guides/your-river.md", "sh")).splitlines():
        assert main(shlex.split(command)[1:]) == 0, command
    rows = list(csv.DictReader((tmp_path / "result" / "market.csv").read_text().splitlines()))
    prices = [publishers.price(datetime.fromisoformat(row["time"]).replace(minute=0)) for row in rows]
    earned = sum(float(row["sold_mw"]) / 4 * price for row, price in zip(rows, prices, strict=True))
    assert len(rows) == 192 and earned > 0
    assert sum(float(row["energy_revenue"]) for row in rows) == pytest.approx(earned)

    path = tmp_path / "my-river" / "portfolio.yaml"
    path.write_text(path.read_text() + blocks("guides/your-river.md", "yaml")[0])
    assert [source.series for source in load_portfolio(path).sources] == ["price", "inflow.weir"]


def test_the_manuals_sources_can_all_be_opened(publishers, tmp_path, monkeypatch):
    monkeypatch.setenv("FOREBAY_WATCHED_FOLDER", str(tmp_path))
    example = yaml.safe_load(blocks("reference/live-sources.md", "yaml")[0])
    spec = portfolio(renewables=[{"name": "wind", "capacity_mw": 50}], **example)
    assert len({type(open_feed(source, spec)) for source in spec.sources}) == 5
