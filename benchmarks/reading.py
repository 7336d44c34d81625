"""Ten years of quarter-hours against one, through the whole `forebay read` command, in five formats.

    python benchmarks/reading.py [--repeats 3]

Times are CPU times: `read` of reading alone, `command` with start-up and printing.
"""

import argparse
import os
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import openpyxl
import pandas as pd

from forebay.formats import read_series

ZONE = "Europe/Paris"


def plain(path, times, prices):
    path.write_text("time,value\n" + "".join(map("{},{}\n".format, times.strftime("%FT%TZ"), prices)))


def spreadsheet_csv(path, times, prices):
    rows = map("{};{}\n".format, times.tz_convert(ZONE).strftime("%d.%m.%Y %H:%M"), prices)
    path.write_text("Zeit;Preis\n" + "".join(row[:17] + row[17:].replace(".", ",") for row in rows), "utf-16")


def entsoe_csv(path, times, prices):
    starts, ends = ((times + pd.Timedelta(minutes=m)).tz_convert(ZONE).strftime("%d/%m/%Y %T") for m in (0, 15))
    rows = map('"{} - {}","BZN|FR","Without Sequence","{}"\n'.format, starts, ends, prices)
    path.write_text('"MTU (CET/CEST)","Area","Sequence","Day-ahead Price (EUR/MWh)"\n' + "".join(rows))


def entsoe_xml(path, times, prices):
    point = "<Point><position>{}</position><price.amount>{}</price.amount></Point>".format
    days = (
        f"<TimeSeries><curveType>A03</curveType><Period><timeInterval><start>{day:%FT%RZ}</start>"
        f"<end>{day + pd.Timedelta(days=1):%FT%RZ}</end></timeInterval><resolution>PT15M</resolution>"
        f"{''.join(map(point, range(1, 97), prices[96 * n : 96 * n + 96]))}</Period></TimeSeries>\n"
        for n, day in enumerate(times[::96])
    )
    path.write_text(f"<Publication_MarketDocument><type>A44</type>{''.join(days)}</Publication_MarketDocument>")


def xlsx(path, times, prices):
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet()
    for row in [("time", "value"), *zip(times.tz_convert(ZONE).tz_localize(None).to_pydatetime(), prices, strict=True)]:
        sheet.append(row)
    book.save(path)


def measure(write, years, path, repeats):
    times = pd.date_range("2015-01-01", periods=years * 365 * 96, freq="15min", tz="UTC")
    prices = np.random.default_rng(1).normal(80, 50, len(times)).round(2)
    write(path, times, prices.tolist())
    command = [sys.executable, "-m", "forebay_cli", "read", str(path), "--kind", "price", "--timezone", ZONE]
    read_s, command_s = [], []
    for _ in range(repeats):
        began = time.process_time()
        series = read_series(path, "price", timezone=ZONE)
        read_s.append(time.process_time() - began)
        began = sum(os.times()[2:4])
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        command_s.append(sum(os.times()[2:4]) - began)
    if not (np.array_equal(series.values, prices) and np.array_equal(series.start_s, times.as_unit("s").asi8)):
        sys.exit(f"{write.__name__}: the file was misread")
    return min(read_s), min(command_s)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=3)
    repeats = parser.parse_args().repeats
    print(f"{'format':18}{'read 1 y':>10}{'read 10 y':>11}{'ratio':>7}{'command 10 y':>14}")
    with TemporaryDirectory() as folder:
        for write in (plain, spreadsheet_csv, entsoe_csv, entsoe_xml, xlsx):
            (one_s, _), (ten_s, whole_s) = (measure(write, years, Path(folder, "file"), repeats) for years in (1, 10))
            print(f"{write.__name__:18}{one_s:8.2f} s{ten_s:9.2f} s{ten_s / one_s:7.1f}{whole_s:12.2f} s", flush=True)


if __name__ == "__main__":
    main()
