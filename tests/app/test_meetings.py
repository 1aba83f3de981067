"""In a real browser: a meeting rests on what the page shows, and on nothing else."""

import re

from playwright.sync_api import expect

import jtite_jax as jt
from app_steps import download, edit, saved_study, upload
from browser import field, says, view
from reference import DATA

LISTING = DATA / "cases/0.1.0" / "above-three.csv"
TABLES = DATA.parents[1] / "examples" / "long-tables"


def go_to_the_meeting(page, day):
    view(page, "Meeting")
    page.fill("#as_of", day)
    field(page, "choice:trial_design").select_option("boin12")


def decide(page, day):
    page.fill("#as_of", day)
    page.click("#decide")
    expect(page.locator("#decision")).to_contain_text(f"boin12, as of day {day}")
    expect(page.locator("#new_record")).to_be_enabled()


def test_the_page_says_which_record_is_in_use_or_that_none_is(page, tmp_path):
    go_to_the_meeting(page, "56")
    page.set_input_files("#listing_files", LISTING)
    expect(page.locator("#understood")).to_contain_text("patients as of")
    decide(page, "56")
    page.set_input_files("#record_file", download(page, "#new_record", tmp_path / "first.zip"))
    expect(says(page, "record_file")).to_contain_text("first.zip")
    decide(page, "70")
    download(page, "#new_record", tmp_path / "second.zip")
    expect(says(page, "record_in_use")).to_have_text("The record in use is first.zip.")
    decide(page, "84")
    expect(says(page, "record_to_save")).to_contain_text("not the one that you saved")

    page.click("#forget_record")
    expect(says(page, "record_in_use")).to_contain_text("No record is in use")
    expect(page.locator('[data-key="record_file"]')).not_to_contain_text(
        re.compile("first|complete")
    )
    decide(page, "84")
    expect(says(page, "record_in_use")).to_contain_text("No record is in use")
    expect(says(page, "record_to_save")).to_contain_text("has no earlier meeting")
    page.set_input_files(
        "#record_file", {"name": "bad.zip", "mimeType": "text/plain", "buffer": b"x"}
    )
    expect(says(page, "record_in_use")).to_have_text("bad.zip is not a zip file.")


def test_saved_files_are_out_of_date_only_once_their_day_has_another_answer(page, tmp_path):
    outdated = page.locator(".download:visible", has_text="that you saved is out of date")
    go_to_the_meeting(page, "84")
    page.set_input_files("#listing_files", LISTING)
    expect(page.locator("#understood")).to_contain_text("9 patients")
    decide(page, "84")
    download(page, "#page", tmp_path / "meeting.html")
    page.set_input_files("#record_file", download(page, "#new_record", tmp_path / "record.zip"))
    expect(says(page, "record_file")).to_contain_text("record.zip")
    expect(outdated).to_have_count(0)
    decide(page, "84")
    expect(outdated).to_have_count(0)
    decide(page, "90")
    expect(outdated).to_have_count(0)
    edit(page, "rules.toxicity_limit", "0.25", "Meeting")
    decide(page, "84")
    expect(outdated).to_have_count(2)
    expect(outdated.last).to_contain_text("Download it again.")


def test_a_failed_upload_leaves_nothing_and_the_same_files_can_be_chosen_again(
    page, server_folder, tmp_path
):
    go_to_the_meeting(page, "84")
    with (large := tmp_path / "large.csv").open("wb") as file:
        file.truncate(51 * 2**20)
    page.set_input_files("#listing_files", [LISTING, large])
    expect(says(page, "listing_files")).to_have_text("large.csv: larger than the limit of 50 MB")
    # A browser reports no choice of the files that the box still has.
    expect(page.locator("#listing_files")).to_have_value("")

    (second := tmp_path / "second.csv").write_text("x")
    fates = iter(("fallback", "abort"))
    page.route("**/upload/**", lambda route: getattr(route, next(fates, "fallback"))())
    page.set_input_files("#listing_files", [LISTING, second])
    expect(says(page, "listing_files")).to_contain_text("The upload failed")
    assert not list(server_folder.rglob("*.csv"))
    page.set_input_files("#listing_files", [LISTING, second])
    expect(says(page, "listing_files")).to_contain_text("above-three.csv, second.csv")


def test_files_that_are_removed_on_their_way_never_arrive(page):
    go_to_the_meeting(page, "84")
    held = []
    page.route("**/upload/**", lambda route: held.append(route))
    with page.expect_request("**/upload/**"):
        page.set_input_files("#listing_files", LISTING)
    page.click("#forget")
    expect(says(page, "listing_files")).to_have_text("")
    with page.expect_response("**/upload/**") as answer:
        held[0].continue_()
    assert answer.value.status == 410


def test_a_proposed_join_is_completed_in_its_box_and_keeps_the_other_keys(page, tmp_path):
    written = jt.load_study(TABLES / "study.toml")
    kept = {"responses": ["CR"], "late_days": 7}
    upload(
        page,
        "#study_file",
        "s.toml",
        jt.load_study(written.to_dict() | {"listing": kept}).to_toml(),
    )
    expect(field(page, "grid.agent1.name")).to_have_value("Alfa")
    for table in (TABLES / "database").iterdir():
        (tmp_path / table.name).write_text(table.read_text().replace("DLTFL", "LIMITING"))
    view(page, "Meeting")
    page.fill("#as_of", "2027-05-10")
    page.set_input_files("#listing_files", sorted(tmp_path.iterdir()))
    expect(page.locator("#take_proposal")).to_be_disabled()
    expect(page.locator("#proposal")).to_contain_text("could not be guessed")

    box = page.locator("#proposed_lines")
    without_gaps = "\n".join(line for line in box.input_value().split("\n") if "= ?" not in line)
    box.fill(without_gaps)
    expect(page.locator("#proposal .says").first).to_contain_text("listing.dlt.time: is missing")
    expect(page.locator("#take_proposal")).to_be_disabled()
    dlts = '[listing.dlt]\ntable = "adae"\nwhere = { LIMITING = "Y" }\ntime = "ASTDT"'
    box.fill(without_gaps.replace("[listing.dlt]", dlts))
    page.click("#take_proposal")
    expect(page.locator("#understood")).to_contain_text("10 patients as of 2027-05-10")
    view(page, "Design")
    listing = saved_study(page, tmp_path).listing
    assert (listing.responses, listing.late_days, listing.dlt.table) == (("CR",), 7, "adae")


def test_a_meetings_options_are_in_sight_and_do_not_pass_to_the_next(page):
    go_to_the_meeting(page, "84")
    page.set_input_files("#listing_files", LISTING)
    expect(page.locator("#understood")).to_contain_text("9 patients")
    is_complete = page.get_by_label("A short cohort is complete")
    expect(is_complete).to_be_visible()
    is_complete.check()
    page.select_option("#decimal", "point")
    page.reload()
    expect(is_complete).to_be_checked()
    page.fill("#as_of", "90")
    expect(is_complete).not_to_be_checked()
    expect(page.locator("#decimal")).to_have_value("point")
    is_complete.check()
    upload(page, "#listing_files", "next.csv", LISTING.read_text())
    expect(is_complete).not_to_be_checked()
    expect(page.locator("#decimal")).to_have_value("")
    page.click("#decide")
    expect(page.locator("#decision")).to_contain_text("No option was used.")
