"""A local HTTP server that answers as the services are documented to. All its data is made up."""

import io
import json
import threading
import zipfile
from collections import defaultdict
from contextlib import contextmanager
from datetime import UTC, date, datetime, timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from itertools import groupby
from urllib.parse import parse_qsl, urlencode, urlsplit
from zoneinfo import ZoneInfo

from forebay.steps import iso

TOKEN = "0f3a-made-up-token-77c1"
GAUGE = "V000000001"
FRANCE = "10YFR-RTE------C"
DAY, HOUR, QUARTER = timedelta(days=1), timedelta(hours=1), timedelta(minutes=15)
_PARIS = ZoneInfo("Europe/Paris")
_QUARTER_HOURS_FROM = datetime(2025, 9, 30, 22, tzinfo=UTC)


def times(start, end, interval):
    return [start + k * interval for k in range(-((start - end) // interval))]


def midnight(day, zone=_PARIS):
    return datetime(day.year, day.month, day.day, tzinfo=zone).astimezone(UTC)


def acknowledgement(text):
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n<Acknowledgement_MarketDocument '
        'xmlns="urn:iec62325.351:tc57wg16:451-1:acknowledgementdocument:7:0">'
        f"<Reason><code>999</code><text>{text}</text></Reason></Acknowledgement_MarketDocument>"
    ).encode()


def _time_series(header, start, end, interval, tag, value_at, extra=""):
    """Curve type A03: a value that equals the one before is left out."""
    values = enumerate(map(value_at, times(start, end, interval)), 1)
    changes = [next(run) for _, run in groupby(values, key=lambda point: point[1])]
    points = "".join(f"<Point><position>{k}</position><{tag}>{v}</{tag}>{extra}</Point>" for k, v in changes)
    span = f"<start>{start:%Y-%m-%dT%H:%MZ}</start><end>{end:%Y-%m-%dT%H:%MZ}</end>"
    period = f"<timeInterval>{span}</timeInterval><resolution>PT{interval.seconds // 60}M</resolution>{points}"
    return f"<TimeSeries>{header}<curveType>A03</curveType><Period>{period}</Period></TimeSeries>"


def _document(kind, series):
    root, space = {
        "A44": ("Publication", "451-3:publicationdocument:7:3"),
        "A69": ("GL", "451-6:generationloaddocument:3:0"),
    }.get(kind, ("Balancing", "451-6:balancingdocument:4:4"))
    return (
        f'<?xml version="1.0" encoding="UTF-8"?>\n<{root}_MarketDocument xmlns="urn:iec62325.351:tc57wg16:{space}">'
        f"<type>{kind}</type>{''.join(series)}</{root}_MarketDocument>"
    ).encode()


def _zipped(documents):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for k, document in enumerate(documents):
            archive.writestr(f"{k}.xml", document)
    return buffer.getvalue()


class Publishers:
    def __init__(self, now):
        self.now, self.url, self.currency = now, "", "EUR"
        self.requests, self.fcr_interval = [], HOUR
        self.faults = defaultdict(list)
        """By service, the answers to give first: (status, body, headers), or a function of the HTTP handler."""
        self.corrections = {}
        """By (what, time); None leaves a value out."""
        self.reserve_kinds = ["A04"]
        self.discharge_m3s, self.hubeau_page = 40.0, 20000

    def environ(self):
        urls = {f"FOREBAY_{name.upper()}_URL": f"{self.url}/{name}" for name in _SERVICES}
        return urls | {"FOREBAY_ENTSOE_TOKEN": TOKEN, "FOREBAY_NVE_TOKEN": TOKEN}

    def asked(self, service):
        return [query for name, query in self.requests if name == service]

    def price(self, time):
        return self.corrections.get(("price", time), 10.0 * (time.hour // 2) - 20 + time.day + time.minute / 60)

    def short_price(self, time):
        return self.corrections.get(("short_price", time), 100.0 + time.hour)

    def flow_m3s(self, time):
        return self.corrections.get(("flow", time), 50.0 + time.hour)

    def daily_flow_m3s(self, day):
        return self.corrections.get(("flow", day), 30.0 + day.day)

    def _market_days(self, start, end):
        """Whole days, as far as they are published."""
        local = self.now.astimezone(_PARIS)
        last = min(local.date() + DAY * (local.hour >= 13), (end - QUARTER).astimezone(_PARIS).date())
        return [(midnight(day), midnight(day + DAY)) for day in times(start.astimezone(_PARIS).date(), last + DAY, DAY)]

    def entsoe(self, path, query, headers):
        if headers.get("SECURITY_TOKEN", query.get("securityToken")) != TOKEN:
            return 401, b"<html><body>Unauthorized</body></html>"
        start, end = (datetime.strptime(query[k] + "Z", "%Y%m%d%H%M%z") for k in ("periodStart", "periodEnd"))
        if end - start > 366 * DAY:
            return 400, acknowledgement("The amount of requested data exceeds allowed limit.")
        kind = query["documentType"]
        series = list(getattr(self, f"_{kind.lower()}")(query, start, end))
        if kind in ("A44", "A81"):
            series = series[int(query.get("offset", 0)) :][:100]
        if not series:
            return 200, acknowledgement("No matching data found for Data item")
        if kind in ("A44", "A69"):
            return 200, _document(kind, series)
        return 200, _zipped([_document(kind, series[k : k + 60]) for k in range(0, len(series), 60)])

    def _money(self):
        return f"<currency_Unit.name>{self.currency}</currency_Unit.name>"

    def _a44(self, query, start, end):
        assert query["in_Domain"] == query["out_Domain"]
        tag = "classificationSequence_AttributeInstanceComponent.position"
        if query["contract_MarketAgreement.type"] == "A07":
            header = f"<contract_MarketAgreement.type>A07</contract_MarketAgreement.type><{tag}>{query[tag]}</{tag}>"
            for first, stop in self._market_days(start, end):
                first += 12 * HOUR * (query[tag] == "3")
                yield _time_series(header, first, stop, QUARTER, "price.amount", lambda _: 70 + int(query[tag]))
            return
        for first, stop in self._market_days(start, end):
            interval = QUARTER if first >= _QUARTER_HOURS_FROM else HOUR
            header = self._money() + "<price_Measure_Unit.name>MWH</price_Measure_Unit.name>"
            if query["in_Domain"] == "10Y1001A1001A82H":
                if query.get(tag) != "1":
                    yield _time_series(f"{header}<{tag}>2</{tag}>", first, stop, QUARTER, "price.amount", lambda _: 999)
                header += f"<{tag}>1</{tag}>"
            yield _time_series(header, first, stop, interval, "price.amount", self.price)

    def _both_ways(self, about, start, end, tag, value):
        for way, code in enumerate(("A01", "A02")):
            header = f"{about}<flowDirection.direction>{code}</flowDirection.direction>{self._money()}"
            yield _time_series(header, start, end, HOUR, tag, lambda _, way=way: value + way)

    def _a84(self, query, start, end):
        about, value = f"<businessType>{query['businessType']}</businessType>", int(query["businessType"][1:])
        if query["controlArea_Domain"] == FRANCE:
            assert query["processType"] == "A16"
        elif query["processType"] in {"A96": ("A67", "A68"), "A97": ("A60", "A61")}[query["businessType"]]:
            value = int(query["processType"][1:])
            end = start + 12 * HOUR if query["processType"] in ("A60", "A67") else end
        else:
            return
        yield from self._both_ways(about, start, end, "activation_Price.amount", 10 * value)

    def _a81(self, query, start, end):
        if (process := query["processType"]) != "A52":
            for kind in self.reserve_kinds:
                about = f"<process.processType>{process}</process.processType>"
                about += f"<mktPSRType.psrType>{kind}</mktPSRType.psrType>"
                yield from self._both_ways(about, start, end, "procurement_Price.amount", int(process[1:]))
            return
        assert (query["businessType"], query["processType"], query["Type_MarketAgreement.Type"]) == (
            "B95",
            "A52",
            "A01",
        )
        header = (
            "<businessType>B95</businessType><flowDirection.direction>A03</flowDirection.direction>" + self._money()
        )
        for first, stop in self._market_days(start, end) * (query["controlArea_Domain"] == FRANCE):
            for block in times(first, stop, 4 * HOUR):
                span = (block, min(block + 4 * HOUR, stop))
                yield _time_series(
                    header, *span, self.fcr_interval, "procurement_Price.amount", lambda time: time.hour / 4
                )

    def _a85(self, query, start, end):
        end = min(end, self.now - 2 * QUARTER)
        end -= (end - start) % QUARTER
        header = self._money() + "<price_Measure_Unit.name>MWH</price_Measure_Unit.name>"
        for category, value_at in (("A04", lambda _: 20.0), ("A05", self.short_price)):
            extra = f"<imbalance_Price.category>{category}</imbalance_Price.category>"
            if start < end and query["controlArea_Domain"] in (FRANCE, "10Y1001A1001A83F"):
                yield _time_series(header, start, end, QUARTER, "imbalance_Price.amount", value_at, extra)

    def _a69(self, query, start, end):
        assert query["in_Domain"] == FRANCE
        header = "<quantity_Measure_Unit.name>MAW</quantity_Measure_Unit.name>"
        header += f"<MktPSRType><psrType>{query['psrType']}</psrType></MktPSRType>"
        if query["processType"] == "A40":
            today = midnight(self.now.date())
            yield _time_series(header, today, today + DAY, HOUR, "quantity", lambda _: 700)
        for first, stop in self._market_days(start, end) * (query["processType"] == "A01"):
            yield _time_series(header, first, stop, HOUR, "quantity", lambda _: 100 * int(query["psrType"][1:]))

    def energy_charts(self, path, query, headers):
        if path != "/price" or query["bzn"] != "FR":
            return 422, {"detail": [{"loc": ["query", "bzn"], "msg": "not a bidding zone"}]}
        start, end = (datetime.fromtimestamp(int(query[key]), UTC) for key in ("start", "end"))
        days = [times(a, b, QUARTER if a >= _QUARTER_HOURS_FROM else HOUR) for a, b in self._market_days(start, end)]
        if not (slots := [time for day in days for time in day if start <= time <= end]):
            return 404, b"no content available"
        seconds, prices = [int(time.timestamp()) for time in slots], [self.price(time) for time in slots]
        return 200, {
            "license_info": "",
            "unix_seconds": seconds,
            "price": prices,
            "unit": "No Unit",
            "deprecated": False,
        }

    def hubeau(self, path, query, headers):
        if path == "/obs_elab":
            assert query["grandeur_hydro_elab"] == "QmnJ"
            first, last = (date.fromisoformat(query[f"date_{end}_obs_elab"]) for end in ("debut", "fin"))
            days = times(first, min(last + DAY, self.now.date()), DAY)
            suffix, flows = "_elab", [(str(day), self.daily_flow_m3s(day)) for day in days]
        else:
            assert (path, query["grandeur_hydro"]) == ("/observations_tr", "Q")
            first, last = (datetime.fromisoformat(query[f"date_{end}_obs"]) for end in ("debut", "fin"))
            if first < self.now - 30 * DAY:
                return 400, {"code": "InvalidRequest", "message": "date can't be < 1 month from now"}
            newest_first = reversed(times(first, min(last, self.now), timedelta(minutes=5)))
            suffix, flows = "", [(iso(time), self.flow_m3s(time)) for time in newest_first]
        stations = {GAUGE: [GAUGE], GAUGE[:8]: [GAUGE, None]}.get(query["code_entite"], [])
        measure = {
            f"grandeur_hydro{suffix}": query[f"grandeur_hydro{suffix}"],
            "code_site": GAUGE[:8],
            "code_statut": 4,
        }
        rows = [
            {**measure, "code_station": station, f"date_obs{suffix}": time, f"resultat_obs{suffix}": flow * 1000}
            for time, flow in flows
            for station in stations
            if flow is not None
        ]
        start = int(query.get("cursor", 0))
        stop = start + min(int(query.get("size", 1000)), self.hubeau_page)
        link = f"{self.url}/public-name{path}?{urlencode(query | {'cursor': stop})}" if stop < len(rows) else None
        return 206 if link else 200, {"count": len(rows), "next": link, "api_version": "2", "data": rows[start:stop]}

    def nve(self, path, query, headers):
        if headers.get("X-API-Key") != TOKEN:
            return 401, b""
        if (path, query["StationId"], query["Parameter"]) != ("/Observations", "62.5.0", "1001"):
            return 404, {"title": "Not Found"}
        first, last = (datetime.fromisoformat(f"{text}Z") for text in query["ReferenceTime"].split("/"))
        hours = times(first.replace(minute=0), min(last, self.now), HOUR)
        if query["ResolutionTime"] == "1440":
            flows = [(time, self.daily_flow_m3s(time.date())) for time in hours if time.hour == 11]
        else:
            flows = [(time, self.flow_m3s(time)) for time in hours]
        observations = [{"time": iso(time), "value": flow, "correction": 0, "quality": 1} for time, flow in flows]
        about = {"stationId": "62.5.0", "parameter": 1001, "parameterNameEng": "Discharge", "unit": "m³/s"}
        return 200, {"createdAt": iso(self.now), "itemCount": 1, "data": [about | {"observations": observations}]}

    def usgs(self, path, query, headers):
        assert query["parameter_code"] == "00060"
        first, last = query["time"].split("/")
        if path == "/collections/daily/items":
            days = times(date.fromisoformat(first), min(date.fromisoformat(last) + DAY, self.now.date()), DAY)
            flows = [(str(day), self.daily_flow_m3s(day)) for day in days if query["statistic_id"] == "00003"]
        else:
            slots = times(datetime.fromisoformat(first), min(datetime.fromisoformat(last), self.now), QUARTER)
            flows = [(time.isoformat(), self.flow_m3s(time)) for time in slots]
        about = {"time_series_id": "0ab9", "unit_of_measure": "ft^3/s", "qualifier": None}
        features = [
            {"type": "Feature", "properties": about | {"time": time, "value": flow and str(flow / 0.3048**3)}}
            for time, flow in sorted(flows, key=lambda pair: pair[0][::-1])  # it promises no order
            if query["monitoring_location_id"] == "USGS-01646500"
        ]
        start = int(query.get("cursor", 0))
        stop = start + min(int(query["limit"]), self.hubeau_page)
        link = {"rel": "next", "href": f"{self.url}/public-name{path}?{urlencode(query | {'cursor': stop})}"}
        return 200, {"features": features[start:stop], "links": [link] * (stop < len(features))}

    def open_meteo(self, path, query, headers):
        assert query["daily"] == "river_discharge"
        first, last = (date.fromisoformat(query[key]) for key in ("start_date", "end_date"))
        if first.year < 1984:
            return 400, {"error": True, "reason": "Parameter 'start_date' is out of allowed range"}
        days = times(first, last + DAY, DAY)
        daily = {"river_discharge": [self.discharge_m3s and self.discharge_m3s + day.day for day in days]}
        if query.get("ensemble") == "true":
            daily |= {f"river_discharge_member{k:02}": [float(k)] * len(days) for k in range(1, 51)}
        units = {"time": "iso8601", **dict.fromkeys(daily, "m³/s")}
        place = {"latitude": float(query["latitude"]), "longitude": float(query["longitude"]), "utc_offset_seconds": 0}
        return 200, {**place, "daily_units": units, "daily": {"time": list(map(str, days)), **daily}}


_SERVICES = ("entsoe", "energy_charts", "hubeau", "nve", "usgs", "open_meteo")


@contextmanager
def serving(now):
    publishers = Publishers(now)

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            url = urlsplit(self.path)
            service, slash, path = url.path[1:].partition("/")
            publishers.requests.append((service, query := dict(parse_qsl(url.query))))
            faults = publishers.faults[service]
            answer = faults.pop(0) if faults else getattr(publishers, service)(slash + path, query, self.headers)
            try:
                answer(self) if callable(answer) else self.answer(*answer)
            except ConnectionError:
                self.close_connection = True

        def answer(self, status, body=b"", headers=None):
            body = body if isinstance(body, bytes) else json.dumps(body).encode()
            self.send_response(status)
            for name, value in {"Content-Length": len(body), **(headers or {})}.items():
                self.send_header(name, str(value))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        publishers.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield publishers
        finally:
            server.shutdown()
