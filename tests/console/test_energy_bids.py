"""The energy prices of aFRR, from control to the file for the system operator."""

import io
from datetime import datetime

import pandas as pd
import yaml

from forebay.events import Setpoint
from tests.assets.fleet import MARKET
from tests.console import rooms
from tests.console.rooms import PORTFOLIO, TODAY, TOMORROW, refusal


def test_the_export_has_each_price_that_is_fixed_and_control_then_keeps(tmp_path):
    case = rooms.write_case(tmp_path / "case", method="closed-form")
    spec = yaml.safe_load((case / "portfolio.yaml").read_text())
    spec["plants"][0]["afrr_max_mw"] = 2
    (case / "portfolio.yaml").write_text(yaml.safe_dump(spec | {"market": MARKET}))
    hours = pd.read_csv(case / "series/price.csv")
    for name, value in (("price", 30), ("energy_price", 0), ("share", 0)):
        hours.assign(value=value).to_csv(case / f"series/afrr_up_{name}.csv", index=False)

    with rooms.room(tmp_path / "state", case, speed=0.1, start=datetime.fromisoformat(f"{TODAY}T02:05")) as room:

        def export(day, market="afrr_up"):
            return room.viewer.get(f"{PORTFOLIO}/auctions/{day}/{market}/energy-bids.csv")

        rows = pd.read_csv(io.StringIO(export(TODAY).text), parse_dates=["start", "end"]).set_index("start")
        assert list(rows.index) == list(pd.date_range("2025-03-24T23:45Z", "2025-03-25T01:45Z", freq="15min"))
        duties = {each.time: each.duties["afrr_up"] for each in room.read(Setpoint) if each.time in rows.index}
        assert [(d.energy_price, d.sold_mw) for d in duties.values()] == list(zip(rows.price, rows.mw, strict=True))[:6]
        assert export(TOMORROW).text == "market,start,end,price,mw\n"
        assert "FCR has none" in refusal(export(TODAY, "fcr"), 422)
