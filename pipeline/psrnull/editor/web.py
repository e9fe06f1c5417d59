"""Serve the editor to one browser, which must know a random token."""

import asyncio
import contextlib
import json
import logging
import secrets
import signal
import socket
import threading
from collections.abc import Callable
from importlib import resources
from typing import Any

from tornado import httpserver, netutil, web, websocket

from psrnull.editor import style
from psrnull.editor.browser import BrowserCanvas
from psrnull.editor.controls import Editor
from psrnull.editor.session import Session
from psrnull.errors import InputError

_LARGEST_MESSAGE = 4096
# Close codes, which the page explains to the user.
_FINISHED, _REPLACED, _MALFORMED = 4000, 4001, 4002

_log = logging.getLogger(__name__)


def serve(session: Session, host: str, port: int, announce: Callable[[str], None]) -> Editor:
    try:
        sockets = netutil.bind_sockets(port, host)
    except (OSError, OverflowError, UnicodeError) as error:
        raise InputError(
            f"the editor cannot listen on {host}, port {port}: {error}.",
            "Give a free port, and an address of this machine.",
        ) from error
    token = secrets.token_urlsafe(32)
    url = f"http://{_reachable(host)}:{sockets[0].getsockname()[1]}/?token={token}"
    with contextlib.closing(session):
        return asyncio.run(_serve(session, sockets, token, lambda: announce(url)))


def _reachable(host: str) -> str:
    if host in ("", "0.0.0.0", "::"):
        return "localhost"
    return f"[{host}]" if ":" in host else host


async def _serve(
    session: Session, sockets: list[socket.socket], token: str, announce: Callable[[], None]
) -> Editor:
    link = _Link(session)
    application = web.Application(
        [("/", _Page), ("/socket", _Socket, {"link": link})],
        default_handler_class=_Nothing,
        token=token,
        log_function=lambda handler: None,  # the access log would hold the token
        websocket_max_message_size=_LARGEST_MESSAGE,
        websocket_ping_interval=30,
    )
    server = httpserver.HTTPServer(application, max_body_size=_LARGEST_MESSAGE)
    server.add_sockets(sockets)
    # A background job ignores SIGINT, and a container's first process SIGTERM, unless told not to.
    if threading.current_thread() is threading.main_thread():
        for number in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(number, link.finished.set)
    try:
        announce()
        await link.finished.wait()
    finally:
        server.stop()
        link.finish()
        await server.close_all_connections()
    return link.editor


class _Link:
    """Joins the editor to the newest page, with one frame at most on its way there."""

    def __init__(self, session: Session) -> None:
        self.finished = asyncio.Event()
        self.page: _Socket | None = None
        self._page_ready = False
        self._told: dict[str, Any] = {}
        self._title = f"psrnull: {style.shortened(session.path.name, 60)}"
        self._canvas = BrowserCanvas(self._send)
        self.editor = Editor(session, self._canvas.figure, close=self.finished.set)

    def connect(self, page: "_Socket") -> None:
        self.hang_up(_REPLACED)
        self.editor.let_go()
        self.page, self._told, self._page_ready = page, {}, False

    def finish(self) -> None:
        if self.page:
            with contextlib.suppress(websocket.WebSocketClosedError):
                self.page.write_message({"summary": self.editor.summary})
        self.hang_up(_FINISHED)

    def hang_up(self, code: int) -> None:
        if self.page:
            self.page.close(code)
        self.page = None

    def receive(self, message: dict[str, Any]) -> None:
        if message["type"] == "ready":
            self._page_ready = True
            self._send()
        else:
            self._canvas.receive(message)

    def _send(self) -> None:
        if self.page is None:
            return
        state = {
            "title": self._title,
            "unsaved": self.editor.unsaved,
            "cursor": self._canvas.cursor,
        }
        with contextlib.suppress(websocket.WebSocketClosedError):
            if state != self._told:
                self._told = state
                self.page.write_message(state)
            if self._page_ready and (frame := self._canvas.frame()):
                self._page_ready = False
                self.page.write_message(frame, binary=True)


class _Guarded(web.RequestHandler):
    """Every route derives from this."""

    def set_default_headers(self) -> None:
        self.set_header("Cache-Control", "no-store")
        self.set_header("Referrer-Policy", "no-referrer")
        self.set_header("X-Content-Type-Options", "nosniff")

    def prepare(self) -> None:
        given = self.request.query_arguments.get("token", [b""])[-1]
        if not secrets.compare_digest(given, self.settings["token"].encode()):
            self.set_status(403)
            self.set_header("Content-Type", "text/plain; charset=utf-8")
            raise web.Finish("Open the whole address that psrnull printed, with its token.\n")

    def log_exception(self, kind: Any, error: Any, traceback: Any) -> None:
        """Tornado would log the address too, and so the token."""
        if not isinstance(error, web.HTTPError):
            _log.error("The editor failed.", exc_info=(kind, error, traceback))


class _Nothing(_Guarded):
    def get(self) -> None:
        raise web.HTTPError(404)


class _Page(_Guarded):
    def get(self) -> None:
        nonce = secrets.token_urlsafe(16)
        self.set_header(
            "Content-Security-Policy",
            f"default-src 'none'; script-src 'nonce-{nonce}'; style-src 'nonce-{nonce}'; "
            "connect-src 'self'; img-src data:; frame-ancestors 'none'",
        )
        page = resources.files(__package__).joinpath("page.html").read_text("utf-8")
        self.finish(page.replace("{nonce}", nonce))


class _Socket(_Guarded, websocket.WebSocketHandler):
    """Tornado refuses a socket whose Origin is not the host that it was opened on."""

    def initialize(self, link: _Link) -> None:
        self._link = link

    def open(self, *args: str, **kwargs: str) -> None:
        self.set_nodelay(True)
        self._link.connect(self)

    def on_message(self, message: str | bytes) -> None:
        if self._link.page is self:
            try:
                self._link.receive(json.loads(message))
            except (KeyError, TypeError, ValueError) as error:
                _log.warning("The editor could not act on a message from its page: %r", error)
                self._link.hang_up(_MALFORMED)

    def on_close(self) -> None:
        if self._link.page is self:
            self._link.page = None
