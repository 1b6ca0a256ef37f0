"""Query GWOSC's API v2 through the gwosc package, and cache the catalogue's entries and the strain."""

import itertools
import json
import logging
import os
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from gwosc import api
from gwosc.api import v2

from bilby_phenomx._core.files import replacing
from bilby_phenomx._core.messages import suggestion
from bilby_phenomx.data.download import DownloadError, Session
from bilby_phenomx.data.gwosc.catalogue import NEAR, Entry, by_name, by_time
from bilby_phenomx.data.gwosc.names import day_of
from bilby_phenomx.data.strain_files import StrainFile, inspect_strain_file
from bilby_phenomx.errors import InputError

logger = logging.getLogger("bilby.phenomx")

_FORMAT_VERSION = 1
_MOST_RESULTS = 20_000  # ends a listing whose pages link in a circle
_FILE_NAME = re.compile(r"[A-Z]-[A-Z]\d_[\w]+-(\d+)-(\d+)\.hdf5")


@dataclass(frozen=True)
class _Offer:
    """A strain file that the server lists, or that the cache holds."""

    url: str
    name: str
    start: int
    end: int


class Service:
    """One host, and the part of the cache that holds its files."""

    def __init__(self, host: str | None = None, cache: Path | None = None, session: Session | None = None) -> None:
        self.host = (host or api.DEFAULT_URL).rstrip("/")
        if not re.fullmatch(r"https?://[^\s/?#]+[^\s?#]*", self.host):
            raise InputError(f"{self.host} is not the address of a server. Start it with https:// or http://.")
        home = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
        self.folder = (cache or home / "bilby_phenomx" / "gwosc") / _plain(urlsplit(self.host).netloc.split("@")[-1])
        self._session = session or Session()

    def look_up(self, event: str | float) -> Entry | None:
        """Find a name, or the event at a GPS time. A time without an event gives None."""
        query = (
            {"name": day_of(event) or event} if isinstance(event, str) else {"segment": (event - NEAR, event + NEAR)}
        )
        with self._expecting_json():
            records = self._ask(v2.fetch_event_versions, select={"include-default-parameters": "true"}, **query)
            entries = [Entry.from_record(record) for record in records]
        self._save(records)
        if (entry := _find(entries, event)) is None and isinstance(event, str):
            with self._expecting_json():
                names = {record["name"] for record in self._ask(v2.fetch_event_versions, pagesize=500)}
            hint = suggestion(event, names if "_" in event else {name.partition("_")[0] for name in names})
            raise InputError(f"The catalogue has no event {event}.{hint or ' Give a name such as GW150914.'}")
        return entry

    def remembered(self, event: str | float) -> Entry | None:
        """Do as `look_up` with what earlier look-ups have saved, and without the network."""
        entries = []
        for path in sorted(self.folder.glob("catalogue/*.json")):
            with suppress(OSError, ValueError, KeyError, TypeError):  # it will be fetched again
                if (saved := json.loads(path.read_text()))["format_version"] == _FORMAT_VERSION:
                    entries.append(Entry.from_record(saved["record"]))
        return _find(entries, event)

    def strain(self, entry: Entry | None, detector: str, start: float, end: float) -> list[StrainFile]:
        """Fetch the least 4 kHz strain that covers the GPS times, or else the most that there is about their middle.

        The event's own files come first, since they are the ones that the catalogue used.
        """
        listing = self.folder / "strain" / (_plain(entry.version_name) if entry else "runs")
        kept = [offer for path in listing.glob(f"?-{detector}_*") for offer in _offer(path.name)]
        chosen = _covering([offer for offer in kept if _is_whole(listing / offer.name)], start, end)
        if not chosen:
            own = self._event_offers(entry, detector) if entry else []
            chosen = _covering(own, start, end)
        if not chosen:
            bulk = self._run_offers(detector, start, end)
            middle = (start + end) / 2
            longest = sorted(own + bulk, key=lambda offer: offer.start - offer.end)
            chosen = _covering(bulk, start, end) or [o for o in longest if o.start < middle < o.end][:1]
        for offer in chosen:
            if not _is_whole(listing / offer.name):
                logger.info("Downloading %s", offer.url)
                self._session.download(offer.url, listing / offer.name, check=inspect_strain_file)
        return [inspect_strain_file(listing / offer.name) for offer in chosen]

    def _event_offers(self, entry: Entry, detector: str) -> list[_Offer]:
        query = {"event": entry.version_name, "detector": detector, "sample_rate": 4096}
        return self._offers(v2.fetch_event_strain_data, "download_url", query)

    def _run_offers(self, detector: str, start: float, end: float) -> list[_Offer]:
        query = {"detector": detector, "start": start, "end": end + 1, "sample_rate": 4096}
        return self._offers(v2.fetch_run_strain_files, "hdf5_url", query)

    def _offers(self, fetch: Callable[..., Iterable[Any]], key: str, query: dict[str, Any]) -> list[_Offer]:
        try:
            with self._expecting_json():
                offers = [offer for record in self._ask(fetch, **query) for offer in _offer(record.get(key) or "")]
        except DownloadError as error:
            if error.status != 404:
                raise
            return []
        return [offer for offer in offers if offer.name[2:4] == query["detector"]]

    def _ask(self, fetch: Callable[..., Iterable[Any]], **query: Any) -> list[Any]:
        return list(itertools.islice(fetch(host=self.host, session=self._session, **query), _MOST_RESULTS))

    @contextmanager
    def _expecting_json(self) -> Iterator[None]:
        try:
            yield
        except (ValueError, KeyError, TypeError, AttributeError) as error:
            raise DownloadError(
                f"{self.host} does not answer as GWOSC's API v2 does ({type(error).__name__}: {error}). "
                "Check the address, and that the network does not ask you to log in."
            ) from error

    def _save(self, records: list[Any]) -> None:
        for record in records:
            with replacing(self.folder / "catalogue" / f"{_plain(record['shortName'])}.json") as draft:
                draft.write_text(json.dumps({"format_version": _FORMAT_VERSION, "record": record}))


def _find(entries: list[Entry], event: str | float) -> Entry | None:
    return by_name(entries, event) if isinstance(event, str) else by_time(entries, event)


def _plain(word: str) -> str:
    """Make a name from the server safe as the name of a file."""
    return re.sub(r"^\.|[^\w.-]", "_", word)


def _offer(url: str) -> list[_Offer]:
    """The file's name gives its times. Nothing is returned for one that is not HDF5."""
    name = urlsplit(url).path.rpartition("/")[2]
    match = _FILE_NAME.fullmatch(name)
    return [_Offer(url, name, int(match[1]), int(match[1]) + int(match[2]))] if match else []


def _covering(offers: list[_Offer], start: float, end: float) -> list[_Offer]:
    """The shortest file that covers the times, else files that do so end to end, else none."""
    if whole := [offer for offer in offers if offer.start <= start and end <= offer.end]:
        return [min(whole, key=lambda offer: (offer.end - offer.start, offer.name))]
    for first in (offer for offer in offers if offer.start <= start < offer.end):
        if rest := _covering([offer for offer in offers if offer.start >= first.end], first.end, end):
            return [first, *rest]
    return []


def _is_whole(path: Path) -> bool:
    try:
        inspect_strain_file(path)
    except InputError:
        return False
    return True
