"""The app in a real browser, against the Python functions."""

import http.client
import re
import signal
import zipfile
from datetime import datetime
from pathlib import Path
from urllib.parse import urlsplit

import docx
from playwright.sync_api import expect

import browser
import jtite_jax as jt
from app_steps import cell, download, edit, upload
from browser import field, run_only, says, view
from jtite_jax.blocks import with_error
from reference import DATA, STUDY

LISTING = DATA / "cases/0.1.0" / "above-three.csv"
TABLES = Path(__file__).parents[2] / "examples" / "long-tables"


def figure(results):
    return with_error(results.means.iloc[-1], "viable_good_pct")


def text_of(path):
    document = docx.Document(path)
    cells = (cell.text for table in document.tables for row in table.rows for cell in row.cells)
    return "\n".join([*(paragraph.text for paragraph in document.paragraphs), *cells])


def test_from_an_empty_study_to_a_sized_design_its_document_and_two_meetings(page, tmp_path):
    page.click("#open_empty")
    expect(says(page, "grid.agent1.doses")).to_have_text("is needed")
    page.click("#study_toml")
    expect(says(page, "study_toml")).to_contain_text(
        "Not saved. The study has errors: Drug 1; Doses"
    )
    for label, text in {
        "Drug 1": "Alfa",
        "Unit of drug 1": "mg",
        "Doses of drug 1": "100 200",
        "Drug 2": "Beta",
        "Doses of drug 2": "1 2 3 4 5",
        "Starting dose": "100 + 1",
        "Most patients": "36",
        "Patients a month": "4",
        "DLT window, in cycles": "1",
        "Fewest patients at the selected dose": "6",
    }.items():
        page.get_by_label(label, exact=True).fill(text)
    page.select_option("#method", label="TITE-BOIN12")
    page.click("#add_design")
    expect(page.locator("#design")).to_have_value("boin12")
    page.select_option("#design", "surface")
    expect(field(page, "designs.surface.go_threshold")).to_be_visible()
    page.click("#remove_design")
    page.fill("#new_scenario", "hoped")
    page.click("#add_scenario")
    truth = STUDY.scenarios["T3.A1"].model_dump()
    for endpoint in ("toxicity", "activity"):
        for i, j in STUDY.grid.doses:
            cell(page, "hoped", i, j, endpoint).fill(str(truth[endpoint][i - 1][j - 1]))
    page.fill("#random_count", "2")
    page.click("#add_random")
    expect(page.locator("#scenario option")).to_have_count(3)

    view(page, "Simulate")
    page.fill("#trials", "100")
    view(page, "Size")
    page.fill("#sizes", "12 24")
    page.fill("#target_good", "5")
    page.click("#sweep")
    page.reload()  # while it runs
    page.get_by_role("button", name="Take 24 patients").click()
    page.fill("#random_scenarios", "4")
    page.click("#stress")
    expect(page.locator("#stress_result")).to_contain_text("accrual halved")
    view(page, "Simulate")
    page.click("#run")
    expect(says(page, "document")).to_have_text("With the sweep of sizes and the stress test. ")
    page.reload()

    view(page, "Design")
    study = jt.load_study(download(page, "#study_toml", tmp_path / "study.toml"))
    assert (study.trial.max_patients, study.trial.toxicity_window) == (24, 1)
    assert (study.accrual.pattern, study.accrual.patients_per_month) == ("poisson", 4)
    assert study.scenarios["hoped"] == STUDY.scenarios["T3.A1"].model_copy(update={"groups": ()})
    sizes = jt.sweep(study, {"trial.max_patients": [12, 24]}, trials=100).scores
    small, planned = (with_error(row, "viable_good_pct") for _, row in sizes.iterrows())
    expect(page.locator("#sweep_result")).to_contain_text(small)
    view(page, "Simulate")
    expect(page.locator("#run_result")).to_contain_text(planned)
    text = text_of(download(page, "#document", tmp_path / "p.docx"))
    assert small in text and "size of 24 patients reaches the target" in text
    assert "accrual halved" in text and "Run this command" not in text

    view(page, "Meeting")
    listing = download(page, "#empty_listing", tmp_path / "patients.csv")
    assert listing.read_text().startswith("patient,Alfa (mg),Beta,start")
    rows = [f"P{n},100,1,2027-01-04,,,,1\n" for n in (1, 2, 3)]
    rows += [f"P{n},200,1,2027-02-02,{'2027-02-20' * (n == 5)},,,2\n" for n in (4, 5, 6)]
    header = listing.read_text()
    for day, count in (("2027-02-01", 3), ("2027-03-08", 6)):
        listing.write_text(header + "".join(rows[:count]))
        page.set_input_files("#listing_files", listing)
        page.fill("#as_of", day)
        expect(page.locator("#understood")).to_contain_text(f"{count} patients as of {day}")
        page.click("#decide")
        found = jt.recommend(study, listing, day, record=tmp_path / "by hand")
        expect(page.locator("#decision")).to_contain_text(repr(found).split("\n")[0])
        record = download(page, "#new_record", tmp_path / f"{day}.zip")
        if count == 3:
            page.set_input_files("#record_file", record)
            expect(says(page, "record_file")).to_contain_text(f"{day}.zip")
    page.reload()
    assert "1 new DLT: P5 (2027-02-20)." in found.since_last_meeting
    expect(page.locator("#decision")).to_contain_text(" ".join(found.since_last_meeting))
    zipfile.ZipFile(record).extractall(tmp_path)
    again = jt.recommend(study, listing, "2027-03-09", record=tmp_path / "record")
    assert again.log["recorded"].sum() >= 2 and "as of 2027-03-08" in again.since_last_meeting[0]


def test_the_form_edits_a_study_and_keeps_what_it_does_not_show(page, tmp_path):
    upload(page, "#study_file", "mine.toml", 'extends = "tuned-2x5"\ngrid.agent1.name = "<b>x"')
    expect(field(page, "grid.agent1.name")).to_have_value("<b>x")
    expect(says(page, "rules.safety_threshold")).to_contain_text("Not for pocrm, blrm")
    expect(says(page, "accrual.patients_per_month")).to_contain_text("durations are too short")
    field(page, "rules.toxicity_limit").fill("25")
    field(page, "grid.agent1.doses").fill("600 1,200")
    field(page, "trial.max_patients").fill("45")
    cell(page, "T1.A1", 2, 5).fill("0.77")
    page.select_option("#scenario", "T2.A1")
    expect(cell(page, "T2.A1")).to_be_visible()
    page.reload()  # errors and all
    expect(says(page, "rules.toxicity_limit")).to_contain_text("looks like a percentage")
    expect(says(page, "grid.agent1.doses")).to_contain_text("1,200")
    field(page, "rules.toxicity_limit").fill("0.25")
    field(page, "grid.agent1.doses").fill("600, 1200")
    page.get_by_label("No step up after toxicity").check()
    page.select_option("#design", "boin12")
    expect(page.locator("#preview")).to_contain_text("boin12: TITE-BOIN12")
    expect(page.locator("#preview")).to_contain_text("P(toxicity < 0.25)")
    expected = jt.load_study("tuned-2x5").to_dict()
    expected["grid"]["agent1"]["name"], expected["trial"]["max_patients"] = "<b>x", 45
    expected["rules"] |= {"toxicity_limit": 0.25, "safeguards": ["coherence"]}
    expected["scenarios"]["T1.A1"]["toxicity"][1][4] = 0.77
    assert jt.load_study(download(page, "#study_toml", tmp_path / "study.toml")) == jt.load_study(
        expected
    )
    field(page, "grid.agent1.doses").fill("600 900 1200")
    expect(says(page, "study_toml")).to_contain_text("The file that you saved is out of date")
    expect(page.get_by_role("rowheader", name="900 mg")).to_have_count(2)
    expect(page.locator("td[data-kind=carried]")).to_have_count(10)
    view(page, "Simulate")
    expect(says(page, "scope_notes")).to_contain_text("still to be checked in: T1.A1")


def test_a_preset_is_saved_in_format_2_and_an_older_study_keeps_its_format(page, tmp_path):
    def saved():
        return jt.load_study(download(page, "#study_toml", tmp_path / "study.toml"))

    expect(field(page, "rules.safety_threshold")).to_have_value("")
    assert saved() == STUDY.with_changes({"format_version": 2})
    upload(page, "#study_file", "old.toml", (DATA / "release-0.2.0" / "study.toml").read_text())
    expect(says(page, "opened")).to_contain_text("is of study format 1")
    expect(field(page, "rules.safety_threshold")).to_have_value("0.2")
    assert saved() == jt.load_study(DATA / "release-0.2.0" / "study.toml")


def test_no_work_is_lost_to_a_bad_study_to_another_one_or_to_a_second_page(page, address):
    field(page, "trial.max_patients").fill("33")
    for text, cause in (
        ("extends = 'paper-2x5'\ntrial.cycles = 0", "bad.toml: trial.cycles"),
        (f"extends = '{DATA}/cases/0.1.0/3x3.toml'", "may extend only"),
        ("#" * 6 * 2**20, "bad.toml: larger than the limit of 5 MB"),
    ):
        upload(page, "#study_file", "bad.toml", text)
        expect(says(page, "opened")).to_contain_text(cause)
    expect(field(page, "trial.max_patients")).to_have_value("33")
    page.click("#open_preset")
    expect(field(page, "trial.max_patients")).to_have_value("60")
    page.click("#undo")
    expect(field(page, "trial.max_patients")).to_have_value("33")
    # The printed link, clicked in a page of another site.
    second = page.context.new_page()
    second.goto(f"data:text/html,<a href='{address}'>the app</a>")
    second.click("a")
    expect(field(second, "trial.max_patients")).to_have_value("33")
    expect(page.locator("#ended")).to_contain_text("moved to a page that was opened later")
    expect(field(page, "trial.max_patients")).to_be_disabled()


def test_a_run_that_no_longer_matches_is_marked_and_its_files_are_withdrawn(page, tmp_path):
    view(page, "Simulate")
    expect(page.locator('[data-field^="choice:scenario:"]:checked')).to_have_count(36)
    run_only(page, "boin12", "T3.A1")
    expect(says(page, "scope_notes")).to_contain_text("and so left out: T1.A1, T1.A2")
    field(page, "choice:trial_design").select_option("boin12")
    page.click("#run")
    first = figure(jt.simulate(STUDY, ["boin12"], ["T3.A1"]))
    expect(page.locator("#run_result")).to_contain_text(first)
    expect(page.locator("#run_result")).to_contain_text("Scenarios: 1 of the study's 36")

    def is_stale(reason):
        expect(says(page, "run_result")).to_have_text(reason and f"Out of date. {reason}")
        for button in ("#report", "#document"):
            expect(page.locator(button)).to_be_enabled(enabled=not reason)

    is_stale("")
    for key, text, before, reason in (
        ("rules.safety_threshold", "0.5", "", "Changed since: P(safe) must exceed: not set → 0.5."),
        ("trial.cohort_size", "x", "3", "The study has errors, which the Design view shows."),
    ):
        edit(page, key, text, "Simulate")
        is_stale(reason)
        edit(page, key, before, "Simulate")
        is_stale("")
    page.fill("#seed", "1")
    is_stale("Changed since: Seed: 0 → 1.")
    page.fill("#seed", "0")
    edit(page, "cell:toxicity:0:0:T1.A1", "0.01", "Simulate")  # which it did not run
    is_stale("")
    field(page, "choice:scenario:T1.A1").check()
    is_stale("Changed since: scenarios added: T1.A1.")
    field(page, "choice:scenario:T1.A1").uncheck()

    edit(page, "rules.safety_threshold", "0.5", "Simulate")
    page.locator("#run").press("Enter")
    expect(says(page, "between_runs")).to_have_text(
        "From the previous run to the latest: P(safe) must exceed: not set → 0.5."
    )
    stricter = STUDY.with_changes({"rules": {"safety_threshold": 0.5}})
    second = figure(jt.simulate(stricter, ["boin12"], ["T3.A1"]))
    expect(page.locator("#previous")).to_contain_text(first)
    expect(says(page, "previous")).to_have_text(
        "Out of date. Changed since: P(safe) must exceed: not set → 0.5."
    )
    expect(page.locator("#run_result")).to_contain_text(second)
    assert second in download(page, "#report", tmp_path / "r.html").read_text("utf-8")
    page.click("#run")
    expect(says(page, "between_runs")).to_contain_text("had the same study")
    expect(says(page, "previous")).to_have_text("")
    expect(says(page, "report")).to_have_text("")
    edit(page, "rules.toxicity_limit", "0.2", "Simulate")
    expect(says(page, "report")).to_contain_text("The file that you saved is out of date")
    page.click("#run")
    expect(says(page, "between_runs")).to_contain_text("their scores are not on one scale")
    page.fill("#trials", "3000000")
    page.click("#run")
    expect(page.locator("#run_progress")).to_contain_text("of 3,000,000 trials")
    is_stale("Changed since: Trials: 1000 → 3000000.")
    page.fill("#seed", "2")
    expect(says(page, "run_status")).to_contain_text("began before your last change")
    page.click("#run_cancel")
    expect(says(page, "run_status")).to_have_text("Cancelled.")


def test_the_sampler_is_importance_unless_asked(page):
    view(page, "Simulate")
    run_only(page, "boin12", "T3.A1")
    page.fill("#trials", "10")
    page.click("#run")
    expect(page.locator("#run_result")).to_contain_text("importance")
    page.select_option("#sampler", "nuts")
    expect(says(page, "run_result")).to_contain_text("Sampler: importance → nuts")
    page.click("#run")
    expect(page.locator("#run_result")).to_contain_text("nuts")


def test_a_stale_sweep_stress_test_preview_or_tree_is_marked_and_stays_out_of_the_document(page):
    page.select_option("#design", "boin12")
    page.click("#pathways")
    expect(page.locator("#paths img")).to_be_visible()
    view(page, "Simulate")
    run_only(page, "boin12", "T3.A1")
    page.fill("#trials", "20")
    page.click("#run")
    view(page, "Size")
    page.click("#sweep")
    expect(says(page, "sweep_status")).to_have_text("Choose the trial's design.")
    field(page, "choice:trial_design").select_option("boin12")
    page.fill("#random_scenarios", "0")
    page.click("#sweep")
    page.click("#stress")
    expect(page.locator("#stress_result")).to_contain_text("as planned")
    page.get_by_role("button", name="Take 24 patients").click()
    expect(says(page, "stress_result")).to_contain_text("Changed since: Most patients: 60 → 24")
    expect(says(page, "sweep_result")).to_have_text("")
    view(page, "Simulate")
    page.click("#run")
    expect(says(page, "document")).to_contain_text("With the sweep of sizes. The Size view has no")
    edit(page, "trial.cohort_size", "2", "Size")
    expect(says(page, "sweep_result")).to_contain_text("Changed since: Cohort size: 3 → 2")
    expect(page.get_by_role("button", name="Take 24 patients")).to_have_count(0)
    edit(page, "trial.cohort_size", "", "Design")
    expect(says(page, "preview")).to_have_text("Out of date: the study has errors.")
    field(page, "trial.cohort_size").fill("2")
    expect(says(page, "preview")).to_have_text("")
    expect(says(page, "paths")).to_have_text("Out of date: the design has changed.")


def test_a_decision_is_withdrawn_when_any_input_changes_even_while_a_simulation_runs(
    page, server_folder, tmp_path
):
    view(page, "Meeting")
    page.fill("#as_of", "84")
    field(page, "choice:trial_design").select_option("boin12")
    upload(page, "#listing_files", "bad.csv", LISTING.read_text().replace("600,75", "601,75"))
    expect(page.locator("#understood")).to_contain_text(
        "bad.csv: row 5 (P04): dose1 '601' is off the grid"
    )
    found, mine = (
        jt.recommend(STUDY, LISTING, 84, "boin12"),
        LISTING.read_text().replace("P09", "<b>9"),
    )

    def is_decided():
        expect(page.locator("#decision")).to_contain_text(repr(found).split("\n")[0])

    def is_withdrawn():
        expect(says(page, "decision")).to_contain_text("The decision is withdrawn")
        expect(page.locator("#decision")).to_be_empty()
        expect(page.locator("#page")).to_be_disabled()
        expect(page.locator("#new_record")).to_be_disabled()

    upload(page, "#listing_files", "mine.csv", mine)
    expect(page.locator("#understood")).to_contain_text("<b>9")
    page.click("#decide")
    for text in (found.cautions[0]["text"], "Earlier decisions", "Read from mine.csv"):
        expect(page.locator("#decision")).to_contain_text(text)
    expect(page.locator("#notice")).to_be_in_viewport()
    assert found.cautions[0]["code"] in download(page, "#page", tmp_path / "m.html").read_text(
        "utf-8"
    )
    assert not [path for path in server_folder.rglob("*") if path.is_file()]

    with (large := tmp_path / "large.csv").open("wb") as file:
        file.truncate(51 * 2**20)
    for change, back in (
        (lambda: page.fill("#as_of", "56"), lambda: page.fill("#as_of", "84")),
        (
            lambda: edit(page, "rules.toxicity_limit", "0.25", "Meeting"),
            lambda: edit(page, "rules.toxicity_limit", "0.3", "Meeting"),
        ),
        (
            lambda: upload(page, "#record_file", "r.zip", "no zip"),
            lambda: page.click("#forget_record"),
        ),
        (lambda: page.set_input_files("#listing_files", large), None),
    ):
        is_decided()
        change()
        is_withdrawn()
        if back:
            back()
    expect(says(page, "listing_files")).to_have_text("large.csv: larger than the limit of 50 MB")
    expect(page.locator("#understood")).to_be_empty()
    upload(page, "#listing_files", "mine.csv", mine)
    is_decided()

    view(page, "Simulate")
    run_only(page, "boin12", "T3.A1")
    page.fill("#trials", "9000000")
    page.click("#run")
    view(page, "Meeting")
    page.fill("#as_of", "56")
    page.click("#decide")
    expect(page.locator("#decision_progress")).to_have_text("Waiting for other work to end.")
    expect(page.locator("#decision")).to_be_empty()
    expect(page.locator("#understood")).to_be_empty()
    view(page, "Simulate")
    page.click("#run_cancel")
    view(page, "Meeting")
    expect(page.locator("#decision")).to_contain_text("as of day 56")
    page.click("#forget")
    expect(page.locator("#decision")).to_be_empty()
    expect(says(page, "listing_files")).to_have_text("")


def test_long_tables_are_joined_once_somebody_has_checked_how_and_the_date_is_todays(page):
    written = jt.load_study(TABLES / "study.toml")
    unjoined = {key: own for key, own in written.to_dict().items() if key != "listing"}
    upload(page, "#study_file", "s.toml", jt.load_study(unjoined).to_toml())
    expect(field(page, "grid.agent1.name")).to_have_value("Alfa")
    field(page, "listing.late_days").fill("7")
    page.clock.set_fixed_time(datetime(2027, 3, 24, 12))
    view(page, "Meeting")
    expect(page.locator("#as_of")).to_have_value("2027-03-24")
    page.set_input_files("#listing_files", sorted((TABLES / "database").iterdir()))
    expect(page.locator("#proposed_lines")).to_have_value(re.compile('table = "adae"'))
    page.click("#take_proposal")
    expect(page.locator("#understood")).to_contain_text("6 patients as of 2027-03-24")
    page.clock.set_fixed_time(datetime(2027, 5, 10, 12))
    expect(page.locator("#understood")).to_contain_text("10 patients as of 2027-05-10")
    expect(page.locator("#understood")).to_contain_text(
        "Responses in the file: 3, of which 3 counted"
    )


def test_a_closed_terminal_leaves_nothing_on_the_disk_and_the_page_says_so(chromium, tmp_path):
    signal.signal(signal.SIGHUP, signal.SIG_DFL)  # under nohup the app would inherit ignoring it
    with browser.running_app("paper-2x5", TMPDIR=str(tmp_path)) as (address, process):
        page = chromium.new_page()
        page.goto(address)
        view(page, "Meeting")
        page.set_input_files("#listing_files", LISTING)
        expect(says(page, "listing_files")).to_contain_text(LISTING.name)
        assert list(tmp_path.iterdir())
        process.send_signal(signal.SIGHUP)
        assert process.wait(60) == 0 and not list(tmp_path.iterdir())
        expect(page.locator("#ended")).to_be_visible()
        expect(page.locator("#ended")).to_contain_text("nothing can be saved")
        page.close()


def test_no_token_another_host_or_another_origin_gets_nothing(chromium, address):
    parts = urlsplit(address)
    own, token = f"http://{parts.netloc}", parts.query.removeprefix("token=")
    upgrade = {
        "Connection": "Upgrade",
        "Upgrade": "websocket",
        "Sec-WebSocket-Version": "13",
        "Sec-WebSocket-Key": "A" * 22 + "==",
    }

    def answer(path, headers, method="GET"):
        connection = http.client.HTTPConnection(parts.netloc, timeout=30)
        connection.request(method, path, headers=headers)
        return connection.getresponse()

    def status(*request):
        return answer(*request).status

    given = answer(f"/?{parts.query}", {}).getheader("Set-Cookie")
    assert token not in given and re.search("HttpOnly.*SameSite=lax", given)
    cookie = {"Cookie": given.split(";")[0]}
    assert (
        status("/", cookie) == 200
        and status("/websocket/", upgrade | cookie | {"Origin": own}) == 101
    )
    for headers in (
        {"Origin": own},
        {"Origin": own, "Cookie": f"jtite-{parts.port}={token}"},
        cookie | {"Origin": "http://127.0.0.1:1"},
        cookie | {"Host": "other.example", "Origin": "http://other.example"},
    ):
        assert status("/", headers) == status("/websocket/", upgrade | headers) == 403
    assert (
        status("/?token=wrong", {})
        == status(f"/?token={cookie['Cookie'].split('=')[1]}", {})
        == 403
    )
    assert status("/", cookie | {"Content-Length": str(2**26)}, "POST") == 413
    assert chromium.new_page().goto(own).status == 403
