"""A plan's files and the console's downloads follow the operator's rules where the portfolio has a link."""

import pandas as pd
import yaml

from forebay.formats.operators.reading import read_message
from forebay_cli.main import main
from tests.console import rooms
from tests.operators.documents import PARTY, texts


def linked_case(folder):
    path = rooms.write_case(folder) / "portfolio.yaml"
    spec = yaml.safe_load(path.read_text())
    spec["market"] = {"preset": "nordic", "links": [{"service": "fingrid", "party": PARTY}]}
    path.write_text(yaml.safe_dump(spec))
    return folder


def test_a_plan_writes_the_fcr_bid_though_its_gate_follows_the_day_aheads(tmp_path):
    out = tmp_path / "plan"
    assert main(["plan", str(linked_case(tmp_path / "case")), "--day", str(rooms.TOMORROW), "--out", str(out)]) == 0
    written, bids = read_message(out / "orders" / "fcr.xml"), pd.read_csv(out / "bids.csv")
    offered_mw = bids[bids.market == "fcr"].groupby("time").mw.max().sum()
    assert sum(volume.mw for volume in written.volumes) == offered_mw > 0
    assert (written.sender.id, written.created.isoformat()) == (PARTY, "2025-03-25T16:15:00+00:00")


def test_the_download_of_a_bid_that_is_edited_to_zero_withdraws_it(tmp_path):
    start = rooms.BEFORE_THE_GATE.replace(hour=16, minute=35)
    with rooms.room(tmp_path / "state", linked_case(tmp_path / "case"), speed=0.1, start=start) as room:
        url = f"{rooms.PORTFOLIO}/auctions/{rooms.TOMORROW}/fcr"
        rooms.eventually(lambda: room.viewer.get(url).json()["revision"] is not None)
        auction = room.viewer.get(url).json()
        before = room.viewer.get(f"{url}/document.xml").content
        nothing = [{"start": block["start"], "points": [[0, 0]]} for block in auction["products"]]
        assert room.operator.post(f"{url}/edits", json={"revision": auction["revision"], "curves": nothing}).is_success
        rooms.eventually(lambda: room.viewer.get(url).json()["revision"] > auction["revision"])
        after = room.viewer.get(f"{url}/document.xml").content
    assert texts(after, "mRID") != texts(before, "mRID")
    assert texts(after, "Bid_TimeSeries/mRID") == texts(before, "Bid_TimeSeries/mRID") != []
    assert set(texts(after, "Bid_TimeSeries/Period/Point/quantity.quantity")) == {"0"}
