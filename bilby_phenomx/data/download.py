"""Download one file, whole or not at all, with bounded retries."""

import logging
import os
import time
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import requests

from bilby_phenomx.errors import InputError, PhenomXError

logger = logging.getLogger("bilby.phenomx")

_Reply = TypeVar("_Reply")
_TRANSIENT = {408, 429, 500, 502, 503, 504}
_LONGEST_PAUSE = 60.0  # s


class DownloadError(PhenomXError):
    """A file could not be fetched. `status` is the server's last HTTP error, if it gave one."""

    def __init__(self, message: str, status: int | None = None) -> None:
        super().__init__(message)
        self.status = status


def download(
    url: str,
    destination: str | os.PathLike[str],
    attempts: int = 4,
    timeout: float = 30.0,
    pause: float = 1.0,
    check: Callable[[Path], object] | None = None,
) -> Path:
    """Fetch `url` to `destination`, which is replaced only by a complete file.

    A timeout, a lost connection, a cut reply or a busy server is tried again, up to `attempts` times in all.
    `timeout` is the longest silence, and `pause` the first wait between attempts, which then doubles; both in s.
    So is a file for which `check` raises an InputError.
    """
    path = Path(destination)
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex}.part")

    def attempt() -> Path:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            _fetch(url, draft, timeout)
            if check is not None:
                check(draft)
            return draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)

    try:
        return _retrying(attempt, url, attempts, timeout, pause)
    except OSError as error:
        raise DownloadError(f"Cannot write {path}: {error.strerror}. Choose another folder.") from error


class Session(requests.Session):
    """Tries each request as `download` does. The gwosc package's own retries wait for as long as a server asks."""

    def __init__(self, attempts: int = 4, timeout: float = 15.0, pause: float = 1.0) -> None:
        super().__init__()
        self.patience = attempts, timeout, pause

    def request(self, method: Any, url: Any, *args: Any, **kwargs: Any) -> requests.Response:
        kwargs["timeout"] = self.patience[1]

        def attempt() -> requests.Response:
            reply = requests.Session.request(self, method, url, *args, **kwargs)
            reply.raise_for_status()
            return reply

        return _retrying(attempt, url, *self.patience)


def _retrying(action: Callable[[], _Reply], url: str, attempts: int, timeout: float, pause: float) -> _Reply:
    attempt = 0
    while True:
        attempt += 1
        status, wait = None, pause * 2 ** (attempt - 1)
        try:
            return action()
        except requests.HTTPError as error:
            assert error.response is not None
            status, asked = error.response.status_code, error.response.headers.get("Retry-After", "")
            cause = f"the server answered {status} {error.response.reason}"
            wait = max(wait, float(asked)) if asked.isdecimal() else wait
        except requests.Timeout:
            cause = f"the server was silent for {timeout:g} s"
        except requests.RequestException as error:
            cause = f"the connection failed or was cut ({type(error).__name__})"
        except InputError:
            cause = "what arrived is cut short, or is not the file"
        if status is not None and status not in _TRANSIENT:
            raise DownloadError(f"Cannot download {url}: {cause}. Check the address.", status)
        if attempt >= attempts:
            raise DownloadError(f"Cannot download {url} in {attempt} attempts: {cause}. Check the network.", status)
        logger.info("Downloading %s again, since %s.", url, cause)
        time.sleep(min(wait, _LONGEST_PAUSE))


def _fetch(url: str, path: Path, timeout: float) -> None:
    """urllib3 raises if the reply is shorter than it announced."""
    # Without "identity", a server may label a .gz file as compressed in transit, and it would be unpacked.
    with requests.get(url, stream=True, timeout=timeout, headers={"Accept-Encoding": "identity"}) as reply:
        reply.raise_for_status()
        with path.open("wb") as stream:
            for chunk in reply.iter_content(1 << 20):
                stream.write(chunk)
