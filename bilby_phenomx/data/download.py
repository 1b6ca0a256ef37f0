"""HTTP requests with a bounded number of retries, and downloads that arrive whole or not at all."""

import logging
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import requests
import tenacity
import urllib3

from bilby_phenomx._core import progress
from bilby_phenomx._core.files import replacing
from bilby_phenomx.errors import InputError, PhenomXError

logger = logging.getLogger("bilby.phenomx")

_TRANSIENT = {408, 413, 429, 500, 501, 502, 503, 504}  # HTTP statuses that the gwosc client tries again
_RATE_LIMITED = 429
_RATE_LIMIT_ATTEMPTS = 10  # as in the gwosc client
_LONGEST_WAIT = 900.0  # s; a server that asks for more is not waited for
_MOST_DOUBLINGS = 3  # so ten attempts span 55 s, unless the server asks for longer


class DownloadError(PhenomXError):
    """A request failed. `status` is the server's last HTTP error, if it gave one."""

    def __init__(self, message: str, status: int | None = None) -> None:
        super().__init__(message)
        self.status = status


class Session(requests.Session):
    """Tries a request up to `attempts` times after a timeout, a lost connection, a cut reply or a busy server.

    `timeout` is the longest silence, and `pause` the first wait, which then doubles; both are in s. A rate limit
    gets ten attempts, and a wait that the server asks for is kept. urllib3's own retries would not do, since they
    end when the reply's body begins.
    """

    def __init__(self, attempts: int = 4, timeout: float = 30.0, pause: float = 1.0) -> None:
        super().__init__()
        self._attempts, self._timeout, self._pause = attempts, timeout, pause

    def request(self, method: Any, url: Any, *args: Any, **kwargs: Any) -> requests.Response:
        return self._retrying(url, lambda step: self._request_once(method, url, *args, **kwargs))

    def download(self, url: str, path: Path, check: Callable[[Path], object] = lambda path: None) -> Path:
        """Fetch `url` to `path`. A file for which `check` raises an InputError is fetched again."""

        def attempt(step: progress.Step) -> None:
            # Without "identity", a server may label a .gz file as compressed in transit, and it would be unpacked.
            reply = self._request_once("GET", url, stream=True, headers={"Accept-Encoding": "identity"})
            with reply, draft.open("wb") as stream:
                for chunk in reply.iter_content(1 << 20):  # urllib3 raises if less arrives than was announced
                    stream.write(chunk)
                    step.detail = f"{stream.tell() >> 20} MB"
            check(draft)

        with replacing(path) as draft:
            self._retrying(url, attempt)
        return path

    def _request_once(self, *args: Any, **kwargs: Any) -> requests.Response:
        kwargs["timeout"] = self._timeout
        reply = super().request(*args, **kwargs)
        reply.raise_for_status()
        return reply

    def _retrying(self, url: str, attempt: Callable[[progress.Step], Any]) -> Any:
        def stop(state: Any) -> bool:
            error = state.outcome.exception()
            return state.attempt_number >= self._allowed(error) or _asked_wait(error) > _LONGEST_WAIT

        def wait(state: Any) -> float:
            pause = self._pause * 2 ** min(state.attempt_number - 1, _MOST_DOUBLINGS)
            return max(pause, _asked_wait(state.outcome.exception()))

        def announce(state: Any) -> None:
            step.detail = f"waiting {state.next_action.sleep:.0f} s, since {self._cause(state.outcome.exception())}"
            logger.info("%s: %s.", step.doing, step.detail)

        retry = tenacity.retry_if_exception(_may_pass)
        retrying = tenacity.Retrying(retry=retry, stop=stop, wait=wait, before_sleep=announce, reraise=True)
        try:
            with progress.step(f"Fetching {url}") as step:
                return retrying(attempt, step)
        except (requests.RequestException, InputError) as error:
            tries, remedy = "", "Check the address."
            if (asked := _asked_wait(error)) > _LONGEST_WAIT:
                remedy = f"It asks for a wait of at least {asked / 60:.0f} minutes. Try again then."
            elif _may_pass(error):
                tries = f" in {self._allowed(error)} attempts"
                remedy = "Try again in a few minutes." if _status(error) else "Check the network."
            message = f"Cannot download {url}{tries}: {self._cause(error)}. {remedy}"
            raise DownloadError(message, _status(error)) from error

    def _allowed(self, error: BaseException) -> int:
        return _RATE_LIMIT_ATTEMPTS if _status(error) == _RATE_LIMITED else self._attempts

    def _cause(self, error: Any) -> str:
        if (status := _status(error)) == _RATE_LIMITED:
            return "the server's rate limit was reached (429, too many requests)"
        if status:
            return f"the server answered {status} {error.response.reason}"
        if isinstance(error, requests.Timeout):
            return f"the server was silent for {self._timeout:g} s"
        if isinstance(error, InputError):
            return "what arrived is cut short, or is not the file"
        return f"the connection failed or was cut ({type(error).__name__})"


def _status(error: Any) -> int | None:
    return getattr(error.response, "status_code", None) if isinstance(error, requests.HTTPError) else None


def _asked_wait(error: Any) -> float:
    """The reply's Retry-After in s, or 0."""
    with suppress(urllib3.exceptions.InvalidHeader):
        return (
            urllib3.Retry().parse_retry_after(error.response.headers.get("Retry-After", "0")) if _status(error) else 0
        )
    return 0


def _may_pass(error: BaseException) -> bool:
    return isinstance(error, requests.RequestException | InputError) and _status(error) in (None, *_TRANSIENT)
