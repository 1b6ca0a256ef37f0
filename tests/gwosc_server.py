"""Answers as GWOSC's API v2 does, going by the gwosc package's source and by replies that its users have recorded.

A row is one of GWOSC's table of events. It may also give that version's "run" and "detectors".
"""

import csv
import json
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import parse_qsl, urlencode, urlsplit

from gwosc.api import v2
from web_server import serving

PAGE = 20  # whatever is asked for


def catalogue_rows(shared_folder):
    with open(shared_folder / "data" / "gwosc" / "event-versions.csv") as stream:
        return list(csv.DictReader(stream))


def record(row, detectors=("H1", "L1"), parameters=True):
    def number(key):
        return float(row[key]) if row.get(key) else None

    result = {key: row[key] for key in ("name", "shortName", "catalog")}
    result |= {
        "gps": float(row["gps"]),
        "version": int(row["version"]),
        "detectors": list(row.get("detectors", detectors)),
    }
    if parameters:
        result["default_parameters"] = [
            {
                "name": key,
                "best": number(key),
                "lower_error": number(f"{key}_lower"),
                "upper_error": number(f"{key}_upper"),
            }
            for key in row
            if f"{key}_lower" in row
        ]
    return result


@contextmanager
def gwosc_server(rows, event_files=(), run_files=(), faults=None, detectors=("H1", "L1")):
    """Yield the address and the paths asked for. `faults` are scripts as `serving` takes them.

    `event_files` are listed by every version whose time they cover, unless they are a dict by version's name.
    """
    by_version = event_files if isinstance(event_files, dict) else {row["shortName"]: event_files for row in rows}
    files = {path.name: path for paths in (*by_version.values(), run_files) for path in map(Path, paths)}

    def listed(paths, query, start, stop):
        for path in map(Path, paths):
            first, duration = map(int, path.stem.split("-")[2:])
            if path.name[2:4] == query["detector"] and first < stop and start < first + duration:
                yield (
                    {"gps_start": first, "duration": duration, "detector": query["detector"]},
                    f"{address}/{path.name}",
                )

    def answer(url):
        path, query = urlsplit(url).path, dict(parse_qsl(urlsplit(url).query))
        if path[1:] in files:
            return files[path[1:]].read_bytes()
        if path == "/api/v2/event-versions":
            span = float(query.get("min-gps-time", 0)), float(query.get("max-gps-time", "inf"))
            chosen = [
                r for r in rows if query.get("name-contains", "") in r["name"] and span[0] <= float(r["gps"]) <= span[1]
            ]
            results = [record(row, detectors, "include-default-parameters" in query) for row in chosen]
        elif path == "/api/v2/strain-files":
            found = listed(run_files, query, int(query["start"]), int(query["stop"]))
            results = [item | {"hdf5_url": link} for item, link in found]
        elif row := next((r for r in rows if path == f"/api/v2/event-versions/{r['shortName']}/strain-files"), None):
            found = listed(by_version.get(row["shortName"], ()), query, float(row["gps"]), float(row["gps"]))
            results = [item | {"download_url": link} for item, link in found]
        elif row := next((r for r in rows if path == f"/api/v2/event-versions/{r['shortName']}"), None):
            return json.dumps(record(row, detectors, parameters=False) | {"run": row.get("run")}).encode()
        else:
            return 404
        page, pages = int(query.get("page", 1)), max(-(-len(results) // PAGE), 1)
        following = f"{address}{path}?{urlencode(query | {'page': page + 1})}" if page < pages else None
        return json.dumps(
            {"results": results[(page - 1) * PAGE :][:PAGE], "num_pages": pages, "next": following}
        ).encode()

    v2.JSON_CACHE.clear()  # an earlier server may have had this port
    with serving(faults or {}, answer) as (address, asked):
        yield address, asked
