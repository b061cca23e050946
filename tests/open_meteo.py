"""A server on loopback that answers as Open-Meteo's Single Runs and Previous Runs APIs are documented to.

It shares no code with the client. Use it as::

    with OpenMeteoServer(now="2026-05-10T02:00Z", wind=my_wind) as server:
        os.environ.update(server.environment)
"""

import json
import re
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

import numpy as np
import pandas as pd

# Own heights, and the cycle, delay and step in hours.
MODELS = {
    "ecmwf_ifs": ((10, 100, 200), 6, 7.0, 1),
    "ecmwf_ifs025": ((10, 100), 6, 7.8, 3),
    "ecmwf_aifs025_single": ((10, 100), 6, 5.7, 6),
    "gfs_global": ((10, 80, 100), 6, 6.5, 1),
    "icon_global": ((10, 80, 120, 180), 6, 3.7, 1),
    "icon_eu": ((10, 80, 120, 180), 3, 3.0, 1),
    "icon_d2": ((10, 80, 120, 180), 3, 1.5, 1),
    "gem_global": ((10, 40, 80, 120), 12, 5.9, 3),
}
VARIABLE = re.compile(r"(wind_speed|wind_direction|temperature|surface_pressure)(?:_(\d+)m)?(?:_previous_day([1-7]))?")
HOUR = 3600
NO_RUN = "The requested model run is not available. Model: {}"
BROKEN = "Unexpected error while streaming data: {}"


def marked_wind(model, latitude, issue, valid):
    """A speed at 100 m that tells its run, its lead and its place. Times are Unix seconds."""
    return 3 + issue // HOUR % 240 / 20 + (valid - issue) / HOUR / 100 + latitude / 100


def following(series, error=0.0):
    """Wind that follows a series of speeds with a UTC index, with an error in m/s that grows with the lead."""
    times, speeds = series.dropna().index.as_unit("s").asi8, series.dropna().to_numpy()

    def wind(model, latitude, issue, valid):
        wobble = np.sin(issue / 7e3 + valid / 3e4 + len(model)) * (0.5 + (valid - issue) / (72 * HOUR))
        return np.maximum(0, np.interp(valid, times, speeds) + error * wobble)

    return wind


class Refusal(Exception):
    pass


class OpenMeteoServer(ThreadingHTTPServer):
    """`requests` keeps each query. `fault(query, body)` may give a status and a body to send in place of the reply.

    `now` decides which runs have arrived; None is the clock. `missing` holds runs as in 2026-05-01T06:00, and `blank`
    the names of variables that are all null.
    """

    def __init__(self, now=None, wind=marked_wind):
        super().__init__(("127.0.0.1", 0), Handler)
        self.now, self.wind = now, wind
        self.requests, self.keys, self.missing, self.blank = [], [], set(), set()
        self.fault = lambda query, body: None
        self.environment = {"WIND_OPEN_METEO_URL": f"http://127.0.0.1:{self.server_port}", "no_proxy": "127.0.0.1"}

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *details):
        self.shutdown()
        self.server_close()

    def reply(self, query):
        model = query.get("models")
        if model not in MODELS or query.get("timezone", "GMT") not in ("GMT", "UTC"):
            raise Refusal("This server knows single models in GMT")
        _, cycle, delay, step = MODELS[model]
        now = pd.Timestamp(self.now or pd.Timestamp.now("UTC")).timestamp()
        newest = int(now - delay * HOUR) // (cycle * HOUR) * cycle * HOUR
        step = step if query.get("temporal_resolution") == "native" else 1
        if "run" in query:
            if "start_date" in query:
                raise Refusal("Parameter 'run' is mutually exclusive with 'start_date'")
            run = seconds(query["run"])
            first = seconds("2024-03-14" if model == "ecmwf_ifs" else "2026-04-02")
            if not first <= run <= newest or run % (cycle * HOUR) or query["run"] in self.missing:
                raise Refusal(NO_RUN.format(model))
            valid = run + HOUR * np.arange(0, 24 * int(query.get("forecast_days", 7)), step)
        else:
            valid = np.arange(seconds(query["start_date"]), seconds(query["end_date"]) + 24 * HOUR, step * HOUR)
        places = zip(query["latitude"].split(","), query["longitude"].split(","), strict=True)
        replies = [self.at(query, float(north), float(east), valid, newest) for north, east in places]
        return replies if replies[1:] else replies[0]

    def at(self, query, latitude, longitude, valid, newest):
        model = query["models"]
        heights, cycle = MODELS[model][0], MODELS[model][1] * HOUR
        if not (-90 <= latitude <= 90 and -180 <= longitude <= 180):
            raise Refusal("Longitude must be in range of -180 to 180°")
        if model in ("icon_eu", "icon_d2") and not (29 < latitude < 71 and -24 < longitude < 63):
            raise Refusal("No data is available for this location")
        factor, speed_unit = (1, "m/s") if query.get("wind_speed_unit") == "ms" else (3.6, "km/h")
        hourly, units = {"time": np.datetime_as_string(valid.astype("M8[s]"), "m").tolist()}, {"time": "iso8601"}
        for name in query["hourly"].split(","):
            if not (found := VARIABLE.fullmatch(name)) or bool(found[3]) == ("run" in query):
                raise Refusal(f"Cannot initialize the variable from invalid String value {name}")
            kind, height, age = found[1], int(found[2] or 0), int(found[3] or 0)
            # Until its run has arrived, a slot holds an older one's value.
            issue = np.minimum(valid // cycle * cycle - age * 24 * HOUR, newest) if age else seconds(query["run"])
            values, units[name] = {
                "wind_speed": (self.wind(model, latitude, issue, valid) * (height / 100) ** 0.14 * factor, speed_unit),
                "wind_direction": (np.full(len(valid), 240), "°"),
                "temperature": (np.full(len(valid), 11.5), "°C"),
                "surface_pressure": (np.full(len(valid), 990.0), "hPa"),
            }[kind]
            hourly[name] = np.round(values, 2).tolist()
            if name.split("_previous")[0] in self.blank or (kind.startswith("wind") and height not in heights):
                hourly[name], units[name] = [None] * len(valid), "undefined"
        cell = {"latitude": round(latitude, 1), "longitude": round(longitude, 1), "utc_offset_seconds": 0}
        return {**cell, "hourly_units": units, "hourly": hourly}


def seconds(text):
    return int(np.datetime64(text, "s").astype(int))


def error(status, reason):
    return status, json.dumps({"reason": reason, "error": True})


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        url = urlsplit(self.path)
        self.server.requests.append(query := dict(parse_qsl(url.query)))
        self.server.keys.append(self.headers.get("X-Api-Key") or query.get("apikey"))
        try:
            if url.path != "/v1/forecast":
                raise Refusal("Not Found")
            status, body = 200, json.dumps(self.server.reply(query))
        except Refusal as refusal:
            status, body = error(400, str(refusal))
        status, body = self.server.fault(query, body) or (status, body)
        self.send_response(status)
        self.send_header("Content-Length", str(len(content := body.encode())))
        self.end_headers()
        self.wfile.write(content)

    def log_message(self, *arguments):
        pass
