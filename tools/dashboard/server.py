"""Serving the page on loopback, from a thread of its own."""

import asyncio
import logging
import socket
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from threading import Thread
from typing import TYPE_CHECKING, Any

from sparclink.blocks import InputError
from sparclink.blocks.core.extras import require

if TYPE_CHECKING:
    from sparclink.flowgraphs import Running

ADDRESS = "127.0.0.1"
NAMES = ADDRESS, "localhost"
# BokehJS evaluates the page's callbacks, and makes images from data. It may load nothing from
# elsewhere, and no other site may put the page in a frame and have its controls clicked.
_POLICY = "default-src 'self' 'unsafe-inline' 'unsafe-eval' data: blob:; frame-ancestors 'none'"


@contextmanager
def serve(running: "Running", port: int) -> Iterator[str]:
    """Serve the page of a running graph while the `with` lasts, and give its address.

    Port 0 takes any that is free. The page only asks the graph for its latest figures and frames,
    so the graph never waits for a browser.
    """
    for module in "bokeh", "pygraphviz":
        require(module, "web")
    try:
        listener = socket.create_server((ADDRESS, port))
    except OSError as error:
        raise InputError(f"--web {port}: {error.strerror}; choose another port") from None
    logging.getLogger("bokeh").setLevel(logging.ERROR)
    started: Future[tuple[asyncio.AbstractEventLoop, asyncio.Event]] = Future()

    async def work() -> None:
        try:
            server = _start(running, listener)
        except Exception as error:
            started.set_exception(error)
            return
        started.set_result((asyncio.get_running_loop(), stop := asyncio.Event()))
        await stop.wait()
        server.stop()

    with listener:
        thread = Thread(target=asyncio.run, args=[work()], name="page", daemon=True)
        thread.start()
        loop, stop = started.result()
        try:
            yield f"http://{ADDRESS}:{listener.getsockname()[1]}/"
        finally:
            loop.call_soon_threadsafe(stop.set)
            thread.join(5)


def _start(running: "Running", listener: socket.socket) -> Any:
    from bokeh.application import Application
    from bokeh.application.handlers import FunctionHandler
    from bokeh.server.server import BaseServer
    from bokeh.server.tornado import BokehTornado
    from tornado.httpserver import HTTPServer
    from tornado.ioloop import IOLoop
    from tornado.web import ErrorHandler, OutputTransform

    from .page import Page

    hosts = [f"{name}:{listener.getsockname()[1]}" for name in NAMES]

    class OwnHostOnly(BokehTornado):  # type: ignore[misc]
        """Another site can point its own name at loopback, but it cannot send our name."""

        def find_handler(self, request: Any, **options: Any) -> Any:
            origin = request.headers.get("Origin", f"http://{request.host}")
            if request.host in hosts and origin == f"http://{request.host}":
                return super().find_handler(request, **options)
            return self.get_handler_delegate(request, ErrorHandler, {"status_code": 403})

    class WithPolicy(OutputTransform):
        def transform_first_chunk(self, status: int, headers: Any, chunk: bytes, _: bool) -> Any:
            headers["Content-Security-Policy"] = _POLICY
            return status, headers, chunk

    page = Application(FunctionHandler(lambda document: Page(running).show_in(document)))
    application = OwnHostOnly(
        {"/": page}, extra_websocket_origins=hosts, log_function=lambda _: None
    )
    application.add_transform(WithPolicy)
    http = HTTPServer(application)
    listener.setblocking(False)
    http.add_socket(listener)
    server = BaseServer(IOLoop.current(), application, http)
    server.start()
    return server
