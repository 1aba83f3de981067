"""The app's three views, served on the loopback address."""

import secrets
import socket
from contextlib import suppress
from pathlib import Path

import uvicorn
from shiny import App, Inputs, Outputs, Session, ui

from jtite_jax.app import design_view, meeting_view, simulate_view
from jtite_jax.app.guard import Guard
from jtite_jax.errors import InputError
from jtite_jax.report.html import TEMPLATES
from jtite_jax.study.outcomes import NOTICE
from jtite_jax.study.study import Study


def build_app(study: Study) -> App:
    css = TEMPLATES.get_template("blocks.css").render() + Path(__file__).with_name(
        "app.css"
    ).read_text("utf-8")
    page = ui.page_navbar(
        ui.nav_panel("Design", design_view.layout()),
        ui.nav_panel("Simulate", simulate_view.layout()),
        ui.nav_panel("Meeting", meeting_view.layout()),
        title="jtite",
        id="view",
        lang="en",
        header=ui.head_content(
            ui.tags.style(ui.HTML(css)), ui.tags.link(rel="icon", href="data:,")
        ),
        footer=ui.div(NOTICE, id="notice", role="note"),
    )

    def server(input: Inputs, output: Outputs, session: Session) -> None:
        current = design_view.server(input, output, session, study)
        simulate_view.server(input, session, current)
        meeting_view.server(input, session, current)

    return App(page, server)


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
    print(
        f"Open this address on this computer; Ctrl-C ends the app.\nhttp://127.0.0.1:{port}/?token={token}",
        flush=True,
    )
    with suppress(KeyboardInterrupt):
        uvicorn.Server(config).run([listener])
