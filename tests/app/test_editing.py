"""In a real browser: no edit changes a dose in silence, and none loses work."""

from playwright.sync_api import expect

from app_steps import cell, saved_study, upload
from browser import field, says

THREE_DOSES = """
format_version = 2
grid.agent1 = { name = "Alfa", unit = "mg", doses = [100, 200, 300] }
grid.start = 2
grid.barred = [3]
designs.boin.method = "boin"
scenarios.steep.toxicity = [0.1, 0.2, 0.6]
"""


def open_study(page, text=THREE_DOSES):
    upload(page, "#study_file", "mine.toml", text)
    expect(field(page, "grid.agent1.name")).to_have_value("Alfa")


def retype_doses(page, text):
    """Key by key, so that every half-typed list reaches the app."""
    field(page, "grid.agent1.doses").clear()
    field(page, "grid.agent1.doses").press_sequentially(text)


def test_the_start_and_the_bars_keep_their_amounts_and_a_lost_one_is_asked_for(page, tmp_path):
    open_study(page)
    retype_doses(page, "50 100 200 300 400")
    expect(page.get_by_role("rowheader", name="400 mg")).to_have_count(2)
    grid = saved_study(page, tmp_path).grid
    assert [grid.describe(dose) for dose in (grid.start, *grid.barred)] == [
        "Alfa 200 mg",
        "Alfa 300 mg",
    ]
    expect(says(page, "grid.barred")).to_contain_text("above a barred dose:\nd51: Alfa 400 mg")

    retype_doses(page, "100 250 300")
    expect(says(page, "grid.start")).to_contain_text("200 is not among the doses")
    page.click("#study_toml")
    expect(says(page, "study_toml")).to_have_text("Not saved. The study has errors: Starting dose.")
    field(page, "grid.start").fill("100")
    assert saved_study(page, tmp_path).grid.start == (1, 1)


def test_a_setting_without_a_box_follows_the_doses_once_that_is_accepted(page, tmp_path):
    open_study(page, THREE_DOSES + 'rules.start_up_path = "11 21"')
    retype_doses(page, "50 100 200 300")
    page.click("#study_toml")
    expect(says(page, "study_toml")).to_contain_text("Not saved")
    expect(says(page, "dose_changes")).to_contain_text("path becomes: Alfa 100 mg; Alfa 200 mg.")
    page.click("#accept_dose_changes")
    expect(page.locator("#accept_dose_changes")).to_be_hidden()
    assert saved_study(page, tmp_path).rules.start_up_path == ((2, 1), (3, 1))


def test_an_edit_beside_half_typed_doses_loses_no_rate(page, tmp_path):
    open_study(page)
    retype_doses(page, "100 200 30")
    expect(says(page, "grid.agent1.doses")).to_contain_text("doses must rise, but 30 follows")
    expect(page.get_by_role("rowheader")).to_have_text(["100 mg", "200 mg"] * 2)
    cell(page, "steep").fill("0.05")
    page.fill("#new_scenario", "copy")
    page.click("#add_scenario")
    field(page, "grid.agent1.doses").fill("100 200 300")
    scenarios = saved_study(page, tmp_path).scenarios
    assert scenarios["steep"].toxicity == scenarios["copy"].toxicity == ((0.05,), (0.2,), (0.6,))


def test_undo_takes_back_one_step_at_a_time_and_says_which(page):
    most, scenarios = field(page, "trial.max_patients"), page.locator("#scenario option")
    most.clear()
    most.press_sequentially("33")
    cell(page, "T1.A1").fill("0.01")
    page.dblclick("#remove_scenario")
    field(page, "trial.cohort_size").fill("2")
    page.click("#undo")
    expect(field(page, "trial.cohort_size")).to_have_value("3")
    expect(scenarios).to_have_count(35)

    page.reload()
    expect(says(page, "undo")).to_have_text("removing scenario T1.A1")
    page.click("#undo")
    expect(cell(page, "T1.A1")).to_have_value("0.01")
    expect(says(page, "undo")).to_have_text("editing the toxicity at d11 in scenario T1.A1")
    page.dblclick("#undo")
    expect(most).to_have_value("60")
    expect(cell(page, "T1.A1")).to_have_value("0.03")
    expect(page.locator("#undo")).to_be_disabled()

    expect(says(page, "redo")).to_have_text("editing “Most patients”")
    page.click("#redo")
    expect(most).to_have_value("33")
    most.fill("36")
    expect(page.locator("#redo")).to_be_disabled()
    page.click("#undo")
    expect(most).to_have_value("33")
