"""The app's four views, served on the loopback address."""

import secrets
import signal
import socket
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import uvicorn
from shiny import App, Inputs, Outputs, Session, reactive, ui
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from jtite_jax.app import design_view, meeting_view, simulate_view, size_view, uploads, work
from jtite_jax.app.draft import Draft
from jtite_jax.app.guard import VISITOR, Guard
from jtite_jax.app.page import Page
from jtite_jax.app.state import BrowserState
from jtite_jax.errors import InputError
from jtite_jax.report.html import TEMPLATES
from jtite_jax.study.study import Study, format_warning
from jtite_jax.trial.outcomes import NOTICE

_ENDED = (
    "This page has lost the app, so nothing can be saved from it. Reload it: your work is there for as "
    "long as the app runs."
)
_MOVED = "Your work has moved to a page that was opened later. Reload this one to go on here."
_SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGBREAK")


def build_app(study: Study) -> App:
    css, script = (
        Path(__file__).with_name(name).read_text("utf-8") for name in ("app.css", "app.js")
    )
    layout = ui.page_navbar(
        ui.nav_panel("Design", design_view.layout()),
        ui.nav_panel("Simulate", simulate_view.layout()),
        ui.nav_panel("Size", size_view.layout()),
        ui.nav_panel("Meeting", meeting_view.layout()),
        title="jtite",
        id="view",
        lang="en",
        header=ui.head_content(
            ui.tags.style(ui.HTML(TEMPLATES.get_template("blocks.css").render() + css)),
            ui.tags.link(rel="icon", href="data:,"),
        ),
        footer=ui.TagList(
            ui.div(NOTICE, id="notice", role="note"),
            ui.div(_ENDED, id="ended", role="alert"),
            ui.tags.script(ui.HTML(script)),
        ),
    )
    first, states = Draft.of(study, format_warning(study, "This study")), dict[str, BrowserState]()

    def server(input: Inputs, output: Outputs, session: Session) -> None:
        visitor = session.http_conn.scope[VISITOR]  # type: ignore[attr-defined]  # of AppSession
        state = states[visitor] = states.get(visitor) or BrowserState(first)
        before, page = state.page, Page(input, output, session, state)
        state.open_in(session)
        with reactive.isolate():
            if page.text("view") and input.view() == "Design":  # so nobody has clicked yet
                ui.update_navset("view", page.text("view"))

        @reactive.effect(priority=2)
        async def _take_over() -> None:
            """Two pages of one study would each show a form that the other had outdated."""
            if before:
                await before.send_custom_message("ended", {"text": _MOVED})
                await before.close()

        @reactive.effect
        def _remember_the_view() -> None:
            state.choice("view").set(input.view())

        design_view.server(page)
        simulate_view.server(page, size_view.server(page))
        meeting_view.server(page)

    async def upload(request: Request) -> Response:
        state = states.get(request.scope[VISITOR])
        return await uploads.receive_file(request, state.deliveries if state else {})

    app = App(layout, server)
    app.starlette_app.routes.insert(0, Route(uploads.ROUTE, upload, methods=["POST"]))
    return app


@contextmanager
def _temporary_files_of_its_own() -> Iterator[None]:
    """A job lays out uploads in them, so they all go when the app does."""
    with tempfile.TemporaryDirectory(prefix="jtite-", ignore_cleanup_errors=True) as folder:
        before, tempfile.tempdir = tempfile.tempdir, folder
        try:
            yield
        finally:
            tempfile.tempdir = before


def serve(study: Study, port: int) -> None:
    try:
        listener = socket.create_server(("127.0.0.1", port))
    except OSError as error:
        raise InputError(f"port {port} cannot be used: {error.strerror}") from None
    port, token = listener.getsockname()[1], secrets.token_urlsafe(24)
    config = uvicorn.Config(
        Guard(build_app(study), port, token),
        log_level="warning",
        proxy_headers=False,
        timeout_graceful_shutdown=3,
    )
    server = uvicorn.Server(config)
    # Left to themselves, these would end the process before it had cleaned up.
    for number in (getattr(signal, name) for name in _SIGNALS if hasattr(signal, name)):
        if signal.getsignal(number) != signal.SIG_IGN:  # as under nohup
            signal.signal(number, lambda *_: setattr(server, "should_exit", True))
    print(
        f"Open this address on this computer; Ctrl-C ends the app.\nhttp://127.0.0.1:{port}/?token={token}",
        flush=True,
    )
    with work.warnings_for_the_page(), _temporary_files_of_its_own():
        server.run([listener])
