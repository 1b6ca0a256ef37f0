"""HTTP requests with a bounded number of retries, and downloads that arrive whole or not at all."""

import logging
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import requests
import tenacity

from bilby_phenomx._core.files import replacing
from bilby_phenomx.errors import InputError, PhenomXError

logger = logging.getLogger("bilby.phenomx")

_TRANSIENT = {408, 429, 500, 502, 503, 504}  # HTTP statuses that may pass
_LONGEST_PAUSE = 60.0  # s


class DownloadError(PhenomXError):
    """A request failed. `status` is the server's last HTTP error, if it gave one."""

    def __init__(self, message: str, status: int | None = None) -> None:
        super().__init__(message)
        self.status = status


class Session(requests.Session):
    """Tries a request up to `attempts` times after a timeout, a lost connection, a cut reply or a busy server.

    `timeout` is the longest silence, and `pause` the first wait, which then doubles; both are in s. urllib3's own
    retries would not do, since they end when the reply's body begins.
    """

    def __init__(self, attempts: int = 4, timeout: float = 30.0, pause: float = 1.0) -> None:
        super().__init__()
        self._attempts, self._timeout, self._pause = attempts, timeout, pause

    def request(self, method: Any, url: Any, *args: Any, **kwargs: Any) -> requests.Response:
        return self._retrying(url, partial(self._request_once, method, url, *args, **kwargs))

    def download(self, url: str, path: Path, check: Callable[[Path], object] = lambda path: None) -> Path:
        """Fetch `url` to `path`. A file for which `check` raises an InputError is fetched again."""

        def attempt() -> None:
            # Without "identity", a server may label a .gz file as compressed in transit, and it would be unpacked.
            reply = self._request_once("GET", url, stream=True, headers={"Accept-Encoding": "identity"})
            with reply, draft.open("wb") as stream:
                stream.writelines(reply.iter_content(1 << 20))  # urllib3 raises if less arrives than was announced
            check(draft)

        with replacing(path) as draft:
            self._retrying(url, attempt)
        return path

    def _request_once(self, *args: Any, **kwargs: Any) -> requests.Response:
        kwargs["timeout"] = self._timeout
        reply = super().request(*args, **kwargs)
        reply.raise_for_status()
        return reply

    def _retrying(self, url: str, attempt: Callable[[], Any]) -> Any:
        def wait(state: Any) -> float:
            reply = getattr(error := state.outcome.exception(), "response", None)
            asked = "" if reply is None else reply.headers.get("Retry-After", "")
            logger.info("Asking for %s failed, since %s.", url, self._cause(error))
            pause = self._pause * 2 ** (state.attempt_number - 1)
            return min(max(pause, int(asked) if asked.isdecimal() else 0), _LONGEST_PAUSE)

        retry, stop = tenacity.retry_if_exception(_may_pass), tenacity.stop_after_attempt(self._attempts)
        try:
            return tenacity.Retrying(retry=retry, stop=stop, wait=wait, reraise=True)(attempt)
        except (requests.RequestException, InputError) as error:
            tries, remedy = (f" in {self._attempts} attempts", "network") if _may_pass(error) else ("", "address")
            message = f"Cannot download {url}{tries}: {self._cause(error)}. Check the {remedy}."
            raise DownloadError(message, _status(error)) from error

    def _cause(self, error: Any) -> str:
        if status := _status(error):
            return f"the server answered {status} {error.response.reason}"
        if isinstance(error, requests.Timeout):
            return f"the server was silent for {self._timeout:g} s"
        if isinstance(error, InputError):
            return "what arrived is cut short, or is not the file"
        return f"the connection failed or was cut ({type(error).__name__})"


def _status(error: Any) -> int | None:
    return getattr(error.response, "status_code", None) if isinstance(error, requests.HTTPError) else None


def _may_pass(error: BaseException) -> bool:
    return isinstance(error, requests.RequestException | InputError) and _status(error) in (None, *_TRANSIENT)
