"""A Bokeh server in a thread, for browsers on this host and pages of its own origin."""

import asyncio
import logging
import os
import re
import socket
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

from bokeh.document import Document
from bokeh.resources import Resources
from bokeh.server.server import BaseServer
from bokeh.server.tornado import BokehTornado
from tornado import httputil, web
from tornado.httpserver import HTTPServer
from tornado.ioloop import IOLoop, PeriodicCallback

from afdm_blocks.checks import whole

#: Any port will do, since a tunnel may change it. Another name would be DNS rebinding.
_HOSTS = ("127.0.0.1", "localhost")
#: Seconds for which each step of closing waits for a tab. A busy computer can need several.
_GOODBYE = 5.0
_PATHS = re.compile(r"/|/ws|/static/js/[\w.-]+")
_POLICY = (
    "default-src 'self'; script-src 'self' 'unsafe-inline'; style-src 'self' 'unsafe-inline'; "
    "img-src 'self' data:; frame-ancestors 'none'"
)


class Server:
    """Calls `fill` with the document of each new tab, and `tick` every `period` seconds.

    When it closes, each tab's periodic callbacks run once more, and their changes are delivered.
    """

    def __init__(
        self, port: int, fill: Callable[[Document], None], tick: Callable[[], None], period: float
    ) -> None:
        try:
            listener = socket.create_server((_HOSTS[0], whole("the page's port", port, 0, 65535)))
        except OSError as error:
            raise ValueError(
                f"the page cannot listen on {_HOSTS[0]}:{port} "
                f"({os.strerror(error.errno or 0).lower()}): choose another port, or 0 for any"
            ) from None
        listener.setblocking(False)
        self.port: int = listener.getsockname()[1]
        # Bokeh warns of every tab that closes.
        logging.getLogger("bokeh.server.views.ws").setLevel(logging.ERROR)
        self._closing: Future[None] = Future()
        serving = self._serve(listener, _Application(fill), tick, period)
        self._thread = threading.Thread(target=asyncio.run, args=[serving], daemon=True)
        self._thread.start()

    def close(self) -> None:
        if not self._closing.done():
            self._closing.set_result(None)
        self._thread.join()

    async def _serve(
        self, listener: socket.socket, app: "_Application", tick: Callable[[], None], period: float
    ) -> None:
        http = HTTPServer(app, max_body_size=1 << 16)
        http.add_sockets([listener])
        server, ticker = (
            BaseServer(IOLoop.current(), app, http),
            PeriodicCallback(tick, 1e3 * period),
        )
        server.start()
        ticker.start()
        await asyncio.wrap_future(self._closing)
        ticker.stop()
        await app.say_goodbye()
        server.stop()
        await http.close_all_connections()


class _Application(BokehTornado):
    def __init__(self, fill: Callable[[Document], None]) -> None:
        super().__init__(
            fill,
            extra_websocket_origins=[f"{host}:*" for host in _HOSTS],
            websocket_max_message_size_bytes=1 << 16,
            check_unused_sessions_milliseconds=2000,
            transforms=[_Policy],
            log_function=lambda _: None,
        )

    async def say_goodbye(self) -> None:
        """Update every tab, and hang up. One that has stopped reading is not waited for long."""
        sessions: list[Any] = self.get_sessions("/")
        updates = [
            asyncio.ensure_future(session.with_document_locked(each.callback))
            for session in sessions
            for each in session.document.session_callbacks
        ]
        await _until(lambda: all(each.done() for each in updates))
        # Bokeh leaves its websockets open, and so the tabs would not learn of the end.
        for client in list(self._clients):
            client._socket.close()  # noqa: SLF001
        # A tab answers once it has read everything. To leave before then could lose the rest.
        await _until(lambda: not self._clients)

    def find_handler(self, request: httputil.HTTPServerRequest, **kwargs: Any) -> Any:
        own = f"http://{request.host}"
        if request.host_name not in _HOSTS or request.headers.get("Origin", own) != own:
            return self.get_handler_delegate(request, web.ErrorHandler, {"status_code": 403})
        if not _PATHS.fullmatch(request.path):
            return self.get_handler_delegate(request, web.ErrorHandler, {"status_code": 404})
        return super().find_handler(request, **kwargs)

    def resources(self, absolute_url: str | bool | None = None) -> Resources:
        """Bokeh's own files from this server, whatever BOKEH_RESOURCES says."""
        return Resources("server", root_url="/", components=["bokeh", "bokeh-widgets"])


async def _until(condition: Callable[[], bool]) -> None:
    deadline = time.monotonic() + _GOODBYE
    while not condition() and time.monotonic() < deadline:
        await asyncio.sleep(0.01)


class _Policy(web.OutputTransform):
    """Has the browser load nothing from elsewhere, and show the page in no other site's frame."""

    def transform_first_chunk(
        self, status_code: int, headers: httputil.HTTPHeaders, chunk: bytes, finishing: bool
    ) -> tuple[int, httputil.HTTPHeaders, bytes]:
        headers["Content-Security-Policy"] = _POLICY
        return status_code, headers, chunk
