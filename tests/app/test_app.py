"""The app in a real browser, against the Python functions."""

import http.client
import re
import time
from urllib.parse import urlsplit

import docx
import pytest
from playwright.sync_api import expect

import browser
import jtite_jax as jt
from browser import field, view
from jtite_jax.blocks import with_error
from reference import DATA, STUDY

if not browser.CHROMIUM:
    pytest.skip(
        "no Chromium on PATH, so the app's browser tests did not run", allow_module_level=True
    )


@pytest.fixture(scope="module")
def uploads(tmp_path_factory):
    return tmp_path_factory.mktemp("uploads")


@pytest.fixture(scope="module")
def address(uploads):
    with browser.running_app("paper-2x5", TMPDIR=str(uploads)) as found:
        yield found


@pytest.fixture(scope="module")
def chromium():
    with browser.chromium() as found:
        yield found


@pytest.fixture
def page(chromium, address):
    page, outside = chromium.new_page(), []
    page.set_default_timeout(browser.PATIENCE)
    page.on(
        "request",
        lambda r: r.url.startswith(("http://127.0.0.1", "data:")) or outside.append(r.url),
    )
    page.goto(address)
    expect(field(page, "scenarios.T1.A1.toxicity")).to_have_value(re.compile("0.03"))
    yield page
    assert not outside and not page.locator(".shiny-output-error:visible").count()
    page.context.close()


def download(page, button, path):
    with page.expect_download() as started:
        page.click(button)
    started.value.save_as(path)
    return path


def upload(page, selector, name, text):
    page.set_input_files(
        selector, {"name": name, "mimeType": "text/plain", "buffer": text.encode()}
    )


def test_the_form_edits_a_study_and_keeps_what_it_does_not_show(page, tmp_path):
    upload(page, "#study_file", "mine.toml", 'extends = "tuned-2x5"\ngrid.agent1.name = "<b>x"')
    expect(field(page, "grid.agent1.name")).to_have_value("<b>x")
    field(page, "rules.toxicity_limit").fill("25")
    field(page, "grid.agent1.doses").fill("600 1,200")
    field(page, "trial.max_patients").fill("45")
    expect(page.locator('[data-key="rules.toxicity_limit"] .error')).to_contain_text(
        "looks like a percentage"
    )
    expect(page.locator('[data-key="grid.agent1.doses"] .error')).to_contain_text("1,200")
    grid = "0.01 0.02 0.03 0.04 0.05\n0.1 0.2 0.3 0.4 0.5"
    field(page, "scenarios.T1.A1.toxicity").fill(grid)
    page.keyboard.press("Tab")  # a user leaves the field, which `select_option` does not
    page.select_option("#scenario", "T2.A1")
    expect(field(page, "scenarios.T2.A1.toxicity")).to_be_visible()
    field(page, "rules.toxicity_limit").fill("0.25")
    field(page, "grid.agent1.doses").fill("600, 1200")
    page.get_by_label("coherence").check()
    page.select_option("#design", "boin12")
    expect(page.locator("#preview")).to_contain_text("P(toxicity < 0.25)")
    expect(page.locator("#preview")).to_contain_text("boin12: TITE-BOIN12")
    expect(page.locator("#preview img")).to_be_visible()
    expected = jt.load_study("tuned-2x5").to_dict()
    expected["grid"]["agent1"]["name"], expected["trial"]["max_patients"] = "<b>x", 45
    expected["rules"] |= {"toxicity_limit": 0.25, "safeguards": ["coherence"]}
    expected["scenarios"]["T1.A1"]["toxicity"] = [
        list(map(float, line.split())) for line in grid.split("\n")
    ]
    assert jt.load_study(download(page, "#study_toml", tmp_path / "study.toml")) == jt.load_study(
        expected
    )


def test_a_preset_is_saved_in_format_2_and_an_older_study_keeps_its_format(page, tmp_path):
    def saved():
        return jt.load_study(download(page, "#study_toml", tmp_path / "study.toml"))

    expect(field(page, "rules.safety_threshold")).to_have_value("")
    assert saved() == STUDY.with_changes({"format_version": 2})
    upload(page, "#study_file", "old.toml", (DATA / "release-0.2.0" / "study.toml").read_text())
    expect(page.locator("#old_format")).to_contain_text("is of study format 1")
    expect(field(page, "rules.safety_threshold")).to_have_value("0.2")
    assert saved() == jt.load_study(DATA / "release-0.2.0" / "study.toml")


def test_a_bad_study_is_refused_and_loses_nothing(page):
    field(page, "trial.max_patients").fill("33")
    for text, cause in (
        ("extends = 'paper-2x5'\ntrial.cycles = 0", "bad.toml: trial.cycles"),
        (f"extends = '{DATA}/cases/0.1.0/3x3.toml'", "may extend only"),
    ):
        upload(page, "#study_file", "bad.toml", text)
        expect(page.locator("#open_error")).to_contain_text(cause)
    expect(field(page, "trial.max_patients")).to_have_value("33")


def test_simulations_give_pythons_numbers_keep_the_last_and_can_be_cancelled(page, tmp_path):
    def figure(study):
        return with_error(jt.simulate(study, ["boin12"], ["T3.A1"]).summary.iloc[0], "good_pct")

    view(page, "Simulate")
    page.select_option("#run_designs", "boin12")
    page.select_option("#run_scenarios", "T3.A1")
    page.click("#run")
    expect(page.locator("#latest")).to_contain_text(figure(STUDY))
    view(page, "Design")
    field(page, "rules.safety_threshold").fill("0.5")
    view(page, "Simulate")
    page.locator("#run").press("Enter")
    expect(page.locator("#previous")).to_contain_text("Changed since: rules.safety_threshold")
    expect(page.locator("#previous")).to_contain_text(figure(STUDY))
    stricter = figure(STUDY.with_changes({"rules": {"safety_threshold": 0.5}}))
    expect(page.locator("#latest")).to_contain_text(stricter)
    page.fill("#trials", "3000000")
    page.click("#run")
    expect(page.locator("#status")).to_contain_text("of 3,000,000 trials")
    page.click("#cancel")
    expect(page.locator("#status")).to_have_text("Cancelled.")
    assert stricter in download(page, "#report", tmp_path / "r.html").read_text("utf-8")
    tables = docx.Document(download(page, "#document", tmp_path / "p.docx")).tables
    assert stricter in [cell.text for cell in tables[-1].rows[1].cells]


def test_a_meeting_gives_pythons_decision_and_its_upload_is_deleted(page, uploads, tmp_path):
    listing = DATA / "cases/0.1.0" / "above-three.csv"
    view(page, "Meeting")
    page.fill("#as_of", "84")
    page.select_option("#trial_design", "boin12")
    upload(page, "#listing", "bad.csv", listing.read_text().replace("600,75", "601,75"))
    expect(page.locator("#understood")).to_contain_text(
        "bad.csv: row 5 (P04): dose1 '601' is off the grid"
    )
    upload(page, "#listing", "mine.csv", listing.read_text().replace("P09", "<b>9"))
    expect(page.locator("#understood")).to_contain_text("<b>9")
    expect(page.locator("#trial_design")).to_have_value("boin12")
    page.click("#decide")
    found = jt.recommend(STUDY, listing, 84, "boin12")
    for text in (
        repr(found).split("\n")[0],
        found.cautions[0]["text"],
        "Earlier decisions",
        "Read from mine.csv",
    ):
        expect(page.locator("#decision")).to_contain_text(text)
    expect(page.locator("#notice")).to_be_in_viewport()
    assert found.cautions[0]["code"] in download(page, "#page", tmp_path / "m.html").read_text(
        "utf-8"
    )
    page.fill("#as_of", "56")
    expect(page.locator("#decision")).to_have_text("Check the patients, and press Decide.")
    assert list(uploads.rglob("*.csv"))
    page.goto("about:blank")
    deadline = time.monotonic() + 30
    while list(uploads.rglob("*.csv")):
        assert time.monotonic() < deadline
        time.sleep(0.1)


def test_no_token_another_host_or_another_origin_gets_nothing(address, chromium):
    parts = urlsplit(address)
    own, cookie = (
        f"http://{parts.netloc}",
        {"Cookie": f"jtite-{parts.port}={parts.query.removeprefix('token=')}"},
    )
    upgrade = {
        "Connection": "Upgrade",
        "Upgrade": "websocket",
        "Sec-WebSocket-Version": "13",
        "Sec-WebSocket-Key": "A" * 22 + "==",
    }

    def status(path, headers, method="GET"):
        connection = http.client.HTTPConnection(parts.netloc, timeout=30)
        connection.request(method, path, headers=headers)
        return connection.getresponse().status

    assert (
        status("/", cookie) == 200
        and status("/websocket/", upgrade | cookie | {"Origin": own}) == 101
    )
    for headers in (
        {"Origin": own},
        cookie | {"Origin": "http://127.0.0.1:1"},
        cookie | {"Host": "other.example", "Origin": "http://other.example"},
    ):
        assert status("/", headers) == status("/websocket/", upgrade | headers) == 403
    assert status("/?token=wrong", {}) == 403
    assert status("/", cookie | {"Content-Length": str(2**26)}, "POST") == 413
    assert chromium.new_page().goto(own).status == 403
