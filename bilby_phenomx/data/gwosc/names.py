"""Parse events' names, which give the UTC date and often the time of day."""

import re
from datetime import datetime

import lal

from bilby_phenomx.errors import InputError

_NAME = re.compile(r"(?i)(?P<prefix>GW|LVT)?(?P<day>\d{6})(?:[_-](?P<time>\d{6}))?(?P<version>-v\d+)?")
_EARLIEST, _LATEST = 6e8, 3e9  # GPS times of 1999 and 2075


def gps_time(word: str) -> float | None:
    """The word as a GPS time, or None if it is a name."""
    if not re.fullmatch(r"\d{7,}([.,]\d*)?", word):
        return None
    if not _EARLIEST < (time := float(word.replace(",", "."))) < _LATEST:
        raise InputError(f"{word} is neither an event's name nor a GPS time. Write GW150914 or 1126259462.4.")
    return time


def spelt(name: str) -> str:
    """The name as the catalogue spells it."""
    if (match := _NAME.fullmatch(name)) is None:
        return name
    time = f"_{match['time']}" if match["time"] else ""
    return f"{(match['prefix'] or '').upper()}{match['day']}{time}{(match['version'] or '').lower()}"


def day_of(name: str) -> str | None:
    """The six digits of the date."""
    return match["day"] if (match := _NAME.fullmatch(name)) else None


def named_span(name: str) -> tuple[float, float] | None:
    """The GPS times of the UTC day, or of the second, after which the event is named."""
    if (match := _NAME.fullmatch(name)) is None:
        return None
    try:
        moment = datetime.strptime(f"20{match['day']}{match['time'] or '000000'}", "%Y%m%d%H%M%S")
    except ValueError:
        return None
    start = float(lal.UTCToGPS(moment.timetuple()))  # astropy may go to the network for its leap seconds
    return start, start + (1 if match["time"] else 86400)
