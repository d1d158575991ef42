"""``nestopt watch``: the server of the live page. It only reads, and only for its own user.

It listens on loopback, so no other machine reaches it. Other users of this machine lack its token.
A web site whose name has been pointed at loopback is turned away by the check of the Host header.
"""

import os
import secrets
import socket
import threading
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

import uvicorn
from starlette.applications import Starlette
from starlette.middleware import Middleware
from starlette.middleware.trustedhost import TrustedHostMiddleware
from starlette.requests import Request
from starlette.responses import PlainTextResponse, Response
from starlette.routing import Route

from nestopt.cli.terminal import answer
from nestopt.errors import ArgumentError
from nestopt.journal.store import Store
from nestopt.report.interactive.document import as_json, document
from nestopt.report.interactive.explorer import Speller
from nestopt.report.interactive.watcher import Watcher
from nestopt.run.panel.words import remark

_LOOPBACK = "127.0.0.1"
_SHUTDOWN_SECONDS = 2


def watch_journal(journal: Path, command: Speller | None, port: int) -> None:
    """Serve the page of a journal, which need not exist yet, until a signal ends that."""
    has_begun = os.path.exists(journal) and os.path.getsize(journal) > 0
    if has_begun:
        # This refuses at once a file that no run would make readable.
        Store(journal).close()
    watcher = Watcher(journal, command)
    token = secrets.token_urlsafe()
    config = uvicorn.Config(
        application(watcher, token),
        # A log of requests would hold the token.
        access_log=False,
        log_level="warning",
        lifespan="off",
        ws="none",
        timeout_graceful_shutdown=_SHUTDOWN_SECONDS,
    )
    with closing(_listen(port)) as listener:
        waiting = "" if has_begun else ", where no run has begun yet"
        remark(f"Watching {journal}{waiting}. Open this address, and press Ctrl-C here to stop:")
        answer(f"http://{_LOOPBACK}:{listener.getsockname()[1]}/?token={token}")
        # A large journal is read while the browser starts.
        threading.Thread(target=watcher.state, daemon=True).start()
        uvicorn.Server(config).run([listener])


def _listen(port: int) -> socket.socket:
    try:
        return socket.create_server((_LOOPBACK, port))
    except OSError as error:
        raise ArgumentError(
            f"Port {port} cannot be used: {os.strerror(error.errno or 0)}. "
            f"Give another --port, or leave it out to get a free one."
        ) from None


def application(watcher: Watcher, token: str) -> Starlette:
    """Make the web application: the page, the state of the study, and the details of a design."""
    page = document()
    headers = {
        "Content-Security-Policy": f"{page.policy}; frame-ancestors 'none'",
        "Cache-Control": "no-store",
        "Cross-Origin-Resource-Policy": "same-origin",
        "Referrer-Policy": "no-referrer",
        "X-Content-Type-Options": "nosniff",
    }

    def route(path: str, media_type: str, content: Callable[[Request], str]) -> Route:
        def endpoint(request: Request) -> Response:
            given = request.query_params.get("token", "")
            if not secrets.compare_digest(given.encode(), token.encode()):
                advice = "Open the whole address that nestopt watch has printed, with its token."
                return PlainTextResponse(advice, 403, headers)
            return Response(content(request), 200, headers, media_type)

        return Route(path, endpoint, methods=["GET"])

    def state(request: Request) -> str:
        return as_json(watcher.state(request.query_params.get("seen")))

    def design(request: Request) -> str:
        return as_json(watcher.details(request.query_params.get("id", "")))

    routes = [
        route("/", "text/html", lambda _: page.html),
        route("/state", "application/json", state),
        route("/design", "application/json", design),
    ]
    hosts = Middleware(TrustedHostMiddleware, allowed_hosts=[_LOOPBACK, "localhost"])
    return Starlette(routes=routes, middleware=[hosts])
