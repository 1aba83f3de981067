"""One server for all the browser tests, so that each design is compiled once."""

import pytest
from playwright.sync_api import expect

import browser
from app_steps import cell


@pytest.fixture(scope="session")
def server_folder(tmp_path_factory):
    """Where the server keeps its temporary files."""
    return tmp_path_factory.mktemp("server")


@pytest.fixture(scope="session")
def address(server_folder):
    with browser.running_app("paper-2x5", TMPDIR=str(server_folder)) as (address, _):
        yield address


@pytest.fixture(scope="module")  # no longer, as no other test can use asyncio meanwhile
def chromium():
    if not browser.CHROMIUM:
        pytest.skip("no Chromium on PATH, so the app's browser tests did not run")
    with browser.chromium() as chromium:
        yield chromium


@pytest.fixture
def page(chromium, address):
    """In a browser of its own, and so with a state of its own."""
    context, faults = chromium.new_context(), []
    context.set_default_timeout(browser.PATIENCE)
    page = context.new_page()
    page.on("pageerror", faults.append)
    page.on(
        "request",
        lambda r: r.url.startswith(("http://127.0.0.1", "data:", "blob:")) or faults.append(r.url),
    )
    page.goto(address)
    expect(cell(page, "T1.A1")).to_have_value("0.03")
    yield page
    assert not faults and not page.locator(".shiny-output-error:visible").count()
    context.close()
