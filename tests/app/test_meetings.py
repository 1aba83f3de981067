"""In a real browser: a meeting rests on what the page shows, and on nothing else."""

from playwright.sync_api import expect

from browser import field, says, view
from reference import DATA

LISTING = DATA / "cases/0.1.0" / "above-three.csv"


def go_to_the_meeting(page, day):
    view(page, "Meeting")
    page.fill("#as_of", day)
    field(page, "choice:trial_design").select_option("boin12")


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
