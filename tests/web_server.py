"""A web server on loopback, whose replies a test scripts."""

import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from unittest import mock


@contextmanager
def only_loopback() -> Iterator[None]:
    """Fail on any attempt to reach another host, before it is even looked up, and even if the failure is caught."""
    tried, resolve = [], socket.getaddrinfo

    def guarded(host, *args, **kwargs):
        if host != "127.0.0.1":
            tried.append(host)
            raise AssertionError(f"Tried to reach {host}")
        return resolve(host, *args, **kwargs)

    with mock.patch("socket.getaddrinfo", guarded):
        yield
    assert tried == []


@contextmanager
def serving(
    replies: dict[str, list], otherwise: Callable[[str], bytes | int] | None = None
) -> Iterator[tuple[str, list[str]]]:
    """Yield the server's address, and the paths asked for so far.

    Each path's replies are used in turn, and the last is repeated: bytes, an HTTP status, a status with the
    value of Retry-After, "cut" or "silent". `otherwise` answers any other path, and stands for a reply of None.
    """
    asked, closing = [], threading.Event()

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            script = replies.get(self.path, [None])
            reply = script[min(asked.count(self.path), len(script) - 1)]
            asked.append(self.path)
            if reply is None:
                reply = otherwise(self.path) if otherwise else 404
            if reply == "silent":
                closing.wait(60)
            elif isinstance(reply, tuple):
                self.send_response(reply[0])
                self.send_header("Retry-After", str(reply[1]))
                self.end_headers()
            elif isinstance(reply, int):
                self.send_error(reply)
            else:
                self.send_response(200)
                self.send_header("Content-Length", "1000" if reply == "cut" else str(len(reply)))
                self.end_headers()
                self.wfile.write(b"the first part" if reply == "cut" else reply)

        def log_message(self, *args):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}", asked
        finally:
            closing.set()
            server.shutdown()
