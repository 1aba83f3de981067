"""The study behind the form, and a meeting's uploads, without a browser."""

import asyncio
import io
import zipfile
from types import SimpleNamespace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from shiny import reactive

import jtite_jax as jt
from jtite_jax.app import meeting_files, state
from jtite_jax.app.draft import UNAGREED, Draft
from jtite_jax.app.scenario_sheet import ScenarioSheet
from jtite_jax.calibration.space import check_space
from jtite_jax.listing.read import read_listing
from jtite_jax.listing.records.reader import ListingOptions
from jtite_jax.listing.template import empty_listing
from jtite_jax.meeting.record_folder import RecordFolder
from jtite_jax.study.calibration import dotted
from jtite_jax.study.study import Study
from reference import DATA, STUDY

ROOT = DATA.parents[1]
DRAFT = Draft.of(STUDY.with_changes({"scenarios": {"s": STUDY.scenarios["T3.A1"]}}), [])
SHEET = ScenarioSheet.of({"toxicity": [[0.1], [0.2], [0.5]]}, ((10, 20, 40), (0,)))


def typed(draft=DRAFT, **texts):
    for key, text in texts.items():
        draft = draft.with_text(key.replace("__", "."), text)
    return draft


@pytest.mark.parametrize(
    "source",
    [
        "tuned-3x3",
        ROOT / "jtite_jax/cli/templates/study.toml",
        ROOT / "examples/long-tables/study.toml",
        *sorted(DATA.glob("*/study.toml")),
    ],
)
def test_an_untouched_form_changes_nothing_and_its_own_text_means_the_same(source):
    study = jt.load_study(source)
    draft = Draft.of(study, [])
    assert draft.checked() == study
    for key, own in draft.fields.items():
        draft = draft if own.options else draft.with_text(key, f"{draft.text(key)} ")
    again = draft.checked()
    assert (again.grid.starting_dose, again.listing, again.accrual, again.designs) == (
        study.grid.starting_dose,
        study.listing,
        study.accrual,
        study.designs,
    )


@pytest.mark.parametrize(
    ("doses", "rates", "carried"),
    [
        ((5, 10, 20, 30, 40), [0.1, 0.1, 0.2, 0.35, 0.5], [0, 3]),
        ((20, 40, 80), [0.2, 0.5, 0.5], [2]),
        ((10, 40), [0.1, 0.5], []),
        ((10, 25, 40), [0.1, 0.2, 0.5], [1]),
        ((1, 2, 3, 4, 5), [0.1, 0.15, 0.2, 0.35, 0.5], [0, 1, 2, 3, 4]),
    ],
)
def test_a_scenario_follows_its_doses_and_what_is_new_is_marked(doses, rates, carried):
    moved = SHEET.on((doses, (0,)))
    assert moved.table() == {"toxicity": [[rate] for rate in rates], "groups": []}
    assert sorted(row for _, row, _ in moved.carried) == carried


def test_typing_the_doses_loses_no_rate_on_the_way():
    draft = DRAFT.with_cell("s", ("toxicity", 1, 4), "0.66")
    for text in ("600 120", "600", "", "6", "600 1200"):
        draft = typed(draft, grid__agent1__doses=text)
    assert draft.checked().scenarios["s"].toxicity[1][3:] == (
        STUDY.scenarios["T3.A1"].toxicity[1][3],
        0.66,
    )
    assert not draft.sheet("s").carried
    alone = (
        typed(
            Draft.of(STUDY, []),
            grid__agent2__name="",
            grid__agent2__unit="",
            grid__agent2__doses="",
            grid__start="600",
        )
        .with_dose_changes_accepted()
        .checked()
    )
    assert alone.grid.shape == (2, 1) and len(alone.scenarios) == 36
    assert {len(rates[0]) for rates in alone.calibration.toxicity_scenarios.values()} == {1}
    check_space(alone)


def test_a_dose_that_comes_back_is_the_neighbour_of_a_new_one():
    edited = SHEET.on(((10,), (0,))).with_cell(("toxicity", 0, 0), "0.05")
    assert edited.on(((10, 20, 40, 80), (0,))).table()["toxicity"] == [[0.05], [0.2], [0.5], [0.5]]


BY_LEVEL = jt.load_study(
    {
        "format_version": 2,
        "grid": {"agent1": {"name": "A", "doses": [10, 20, 40]}},
        "designs": {"d": {"method": "boin"}},
    }
)
POCRM = {"method": "pocrm", "toxicity": {"skeleton": [0.1, 0.2, 0.3]}, "orderings": ["11 21 31"]}


@pytest.mark.parametrize(
    ("changes", "doses", "said", "key", "value"),
    [
        (
            {"designs": {"d": {"rules": {"start_up_path": "11 31"}}}},
            "5 10 20 40",
            "path of d becomes: A 10; A 40.\nThat path leaves out d11, d31.",
            "designs.d.rules.start_up_path",
            [[2, 1], [4, 1]],
        ),
        (
            {"rules": {"start_up_path": "11 31"}},
            "10 20 30",
            "becomes: A 10; A 30.",
            "rules.start_up_path",
            [[1, 1], [3, 1]],
        ),
        ({"rules": {"start_up_path": "31"}}, "10 20", "none of its", "rules.start_up_path", None),
        (
            {"designs": {"d": POCRM}},
            "5 10 20",
            "defaults: orderings, toxicity skeleton",
            "designs.d.orderings",
            "standard",
        ),
        (
            {"designs": {"d": POCRM}},
            "10 20 30",
            "stay with their levels",
            "designs.d.toxicity.skeleton",
            [0.1, 0.2, 0.3],
        ),
        (
            {"designs": {"d": {"method": "ewoc"}}},
            "10 20 40 80",
            "move from 40 to 80",
            "designs.d.reference_doses",
            None,
        ),
        ({"listing": {"doses": "levels"}}, "5 10 20 40", "as levels", "listing.doses", "levels"),
        (
            {"calibration": {"toxicity_scenarios": {"c": [0.1, 0.2, 0.4]}}},
            "10 15 40 80",
            "from their neighbours",
            "calibration.toxicity_scenarios.c",
            [[0.1], [0.15], [0.4], [0.4]],
        ),
        (
            {"calibration": {"space": {"d": {"rules.start_up_path": ["11 21", "11 31"]}}}},
            "5 10 20 40",
            "no longer searches",
            "calibration.space.d.rules.start_up_path",
            None,
        ),
    ],
)
def test_what_is_written_by_level_changes_only_by_consent(changes, doses, said, key, value):
    study = BY_LEVEL.with_changes(changes)
    draft = typed(Draft.of(study, []), grid__agent1__doses=doses)
    assert said in draft.checked()[UNAGREED]
    assert typed(draft, grid__agent1__doses="10 20 40").checked() == study
    assert dotted(draft.with_dose_changes_accepted().checked().to_dict()).get(key) == value


def test_a_start_that_format_1_leaves_unwritten_keeps_its_amount():
    study = jt.load_study({"grid": {"agent1": BY_LEVEL.grid.agent1}, "designs": BY_LEVEL.designs})
    grid = typed(Draft.of(study, []), grid__agent1__doses="5 10 20 40").checked().grid
    assert grid.describe(grid.starting_dose) == "A 20"


def test_problems_stand_by_their_fields_in_plain_words():
    assert typed(trial__max_patients="").checked() == {"trial.max_patients": "is needed"}
    assert typed(rules__min_patients="99").checked() == {
        "rules.min_patients": "is larger than “Most patients”, so no dose could be selected"
    }
    assert "give a rate of accrual" in typed(rules__backfill="true").checked()["rules.backfill"]
    assert DRAFT.with_cell("s", ("activity", 0, 2), " ").checked() == {
        "cell:activity:0:2:s": "is needed"
    }
    assert "line 2" in typed(listing="[listing]\ntable = adsl\n").checked()["listing"]
    both = typed(listing="[listing]\ntable = 'adsl'", listing__late_days="7").checked().listing
    assert (both.table, both.late_days) == ("adsl", 7)
    assert (
        typed(typed(accrual__patients_per_month="2"), accrual__patients_per_month="").checked()
        == DRAFT.checked()
    )


TEXTS = st.sampled_from(
    [
        "",
        " ",
        "0",
        "-1",
        "2",
        "1e999",
        "nan",
        "0,5",
        "1 2 3",
        "600+50",
        "d99",
        "x",
        "true",
        "\0",
        "9" * 5000,
    ]
)


@settings(max_examples=150)
@given(st.lists(st.tuples(st.sampled_from([*DRAFT.fields, "cell"]), TEXTS), max_size=5))
def test_whatever_is_typed_gives_a_study_or_its_problems(edits):
    """An error here would come again at every reload."""
    draft = DRAFT
    for key, text in edits:
        draft = (
            draft.with_cell("s", ("toxicity", 0, 0), text)
            if key == "cell"
            else draft.with_text(key, text)
        )
    found = draft.checked()
    assert isinstance(found, Study) or all(found.values())


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"grid": {"agent1": {"name": "start"}, "agent2": {"name": "=Level β", "unit": ""}}},
        {"listing": {"doses": "levels"}},
        {"grid": {"agent1": {"name": "Beta"}, "agent2": {"name": "beta", "unit": "mg"}}},
        {"listing": {"doses": "levels", "columns": {"patient": "USUBJID"}}},
        {"listing": {"table": "adsl", "dlt": {"table": "adae", "time": "ASTDT"}}},
    ],
)
def test_an_empty_listing_once_filled_is_read_as_it_was_meant(changes, tmp_path):
    study = STUDY.with_changes(changes)
    table, levels = empty_listing(study)
    table.loc[0, [*table.columns[:4], "dlt"]] = ["A", *((2, 2) if levels else (1200, 75)), 0, 9]
    table.to_csv(tmp_path / "p.csv", index=False)
    [record] = read_listing(tmp_path / "p.csv", study, 30, ListingOptions()).records
    assert (record.patient, record.dose, record.start, record.dlt) == ("A", (2, 2), 0, 9)


def read_plain(tmp_path, header, **listing):
    cells = {"patient": "A", "dose1": "600", "dose2": "50", "start": "0", "dlt": "9"}
    row = ",".join(cells.get(title.lower(), "") for title in header.split(","))
    (tmp_path / "p.csv").write_text(f"{header}\n{row}\n")
    study = STUDY.with_changes({"listing": listing})
    return read_listing(tmp_path / "p.csv", study, 30, ListingOptions())


@pytest.mark.parametrize(
    "header",
    [
        "PATIENT,DOSE1,DOSE2,START,DLT,ACTIVITY,LAST_SEEN,COHORT",
        "cohort,patient,dose1,dose2,start,activity,dlt,last_seen,",
        "patient,dose1,dose2,start,dlt,activity,last_seen,cohort,site",
    ],
)
def test_an_empty_listing_may_be_rearranged_and_a_note_says_how_it_was_read(header, tmp_path):
    listing = read_plain(tmp_path, header, table="adsl", dlt={"table": "adae", "time": "ASTDT"})
    assert [(own.dose, own.dlt) for own in listing.records] == [((1, 1), 9)]
    assert "[listing] table was not used" in listing.notes[0]


def test_a_filter_is_not_dropped_because_its_column_was_renamed(tmp_path):
    header = "patient,dose1,dose2,start,dlt,activity,last_seen,cohort,group"
    with pytest.raises(jt.InputError, match="part"):
        read_plain(tmp_path, header, where={"part": "escalation"})


def zipped(files):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name, own in files.items():
            archive.writestr(name, own)
    return {"r.zip": content.getvalue()}


RECORD = {
    path.relative_to(DATA).as_posix(): path.read_bytes() for path in (DATA / "record-1").glob("*/*")
}


def test_a_zipped_record_is_read_and_comes_back_whole(tmp_path):
    extra = {
        "record-1/minutes.pdf": b"signed",
        "__MACOSX/record-1/001_2026-02-04/._meeting.json": b"",
    }
    record = meeting_files.lay_out_record(zipped(RECORD | extra), tmp_path)
    assert [own.as_of for own in RecordFolder(record.path).meetings] == ["2026-02-04", "2026-03-30"]
    (record.path / "003_2026-04-27").mkdir()
    (record.path / "003_2026-04-27/meeting.json").write_bytes(b"new")
    archive = zipfile.ZipFile(io.BytesIO(record.zipped()))
    added = {"record-1/003_2026-04-27/meeting.json": b"new"}
    assert {name: archive.read(name) for name in archive.namelist()} == RECORD | extra | added


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ({"r.zip": b"{}"}, "cannot be read as a zip file"),
        ({"r.zip": zipped(RECORD)["r.zip"].replace(b"format_version", b"format_VERSION")}, "CRC"),
        (zipped({"meeting.json": "{}"}), "holds no recorded meeting"),
        (zipped(RECORD | {"old/001_day_3/meeting.json": ""}), "holds several records"),
        (zipped({k: v for k, v in RECORD.items() if "/001" not in k}), "meeting 1 is missing"),
    ],
)
def test_a_bad_record_is_refused_by_its_own_name(files, cause, tmp_path):
    with pytest.raises(jt.InputError, match=f"^r.zip: .*{cause}"):
        record = meeting_files.lay_out_record(files, tmp_path)
        try:
            RecordFolder(record.path)
        except jt.InputError as error:
            raise record.in_its_words(error) from None


@pytest.mark.parametrize("name", ["dlts.docx", "sub/adae.csv", ".adae.csv"])
def test_a_chosen_file_is_never_passed_over(name, tmp_path):
    with pytest.raises(jt.InputError, match="is not a table"):
        meeting_files.lay_out_listing({"adsl.csv": b"", name: b""}, tmp_path)


def test_patient_data_wait_for_a_reload_and_no_longer(monkeypatch):
    monkeypatch.setattr(state, "PATIENT_DATA_SECONDS", 0)

    async def held_after(reloads):
        browser, ends = state.BrowserState(DRAFT), []
        browser.open_in(SimpleNamespace(on_ended=ends.append))
        browser.listing.set({"p.csv": b"patients"})
        ends[0]()
        if reloads:
            browser.open_in(SimpleNamespace(on_ended=ends.append))
        await asyncio.sleep(0.01)
        with reactive.isolate():
            return browser.listing(), browser.draft()

    assert asyncio.run(held_after(True)) == ({"p.csv": b"patients"}, DRAFT)
    assert asyncio.run(held_after(False)) == (None, DRAFT)


def test_the_comparators_keys_and_backfill_are_typed_in_the_form():
    draft = Draft.of(jt.load_study(ROOT / "jtite_jax/cli/templates/study.toml"), [])
    texts = {
        "designs.3+3.path": "600+50, 600+75, 1200+75",
        "designs.3+3.de_escalation": "false",
        "designs.boin.early_stop_patients": "12",
        "designs.boin.pending": "tite_boin",
        "designs.boin.pool_backfill": "true",
        "rules.backfill": "true",
        "rules.backfill_needs_response": "false",
        "rules.backfill_to": "highest",
    }
    study = typed(draft, **texts).checked()
    plain, boin, rules = study.designs["3+3"], study.designs["boin"], study.rules
    assert (plain.path, plain.de_escalation) == (((1, 1), (1, 2), (2, 2)), False)
    assert (boin.early_stop_patients, boin.pending, boin.pool_backfill) == (12, "tite_boin", True)
    assert (rules.backfill_needs_response, rules.backfill_to) == (False, "highest")
    # The path is in amounts, so it keeps its doses when a lower one is added.
    moved = typed(Draft.of(study, []), grid__agent1__doses="300, 600, 1200")
    path = moved.with_dose_changes_accepted().checked(False).designs["3+3"].path
    assert path == ((2, 1), (2, 2), (3, 2))


def test_a_randomised_stage_is_typed_in_the_form():
    draft = typed(optimisation__patients="20", optimisation__rule="lower_unless_better")
    stage = draft.checked().optimisation
    assert (stage.patients, stage.doses, stage.rule) == (20, 2, "lower_unless_better")
    named = typed(draft, optimisation__listed="600+50, 1200+75").checked()
    assert named.optimisation.doses == ((1, 1), (2, 2))
    opened = Draft.of(named, [])
    assert opened.checked() == named and opened.text("optimisation.listed") == "600+50, 1200+75"
    assert (
        typed(opened, optimisation__listed="", optimisation__doses="3").checked().optimisation.doses
        == 3
    )
    assert typed(opened, optimisation__patients="").checked() == DRAFT.checked()
    problems = typed(
        opened, optimisation__futility_after="21", optimisation__listed="600+1"
    ).checked()
    assert (
        "is larger than “Randomised patients at each dose”"
        in problems["optimisation.futility_after"]
    )
    assert "is not among the doses" in problems["optimisation.listed"]
