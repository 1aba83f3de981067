"""A doubt is a caution if its second reading changes the decision, and a line in the study settles it."""

import re
import tomllib
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jtite_jax as jt
from listings import cautions, outcome

STUDY = jt.load_study(
    {
        "format_version": 2,
        "grid": {"agent1": {"name": "Alfa", "unit": "mg", "doses": [10, 20, 30, 40, 50]}},
        "trial": {"toxicity_cycles": 1},
        "designs": {"boin": {"method": "boin"}, "boin12": {"method": "boin12"}},
    }
)
JOINED = {
    "table": "adsl",
    "where": {"SAFFL": "Y"},
    "dlt": {"table": "ae", "where": {"AEDLT": "Y"}, "time": "ASTDT"},
    "activity": {"table": "rs", "time": "ADT", "response": "AVALC"},
    "exposure": {"table": "ex", "amount": "EXDOSE", "time": "EXSTDTC"},
}
NAMES, DOSES, STARTS = list("ABCDEF"), [10] * 3 + [20] * 3, [0, 1, 2, 40, 41, 42]
FURTHER, UP, STAY, DOWN = (("treat", (level, 1), None) for level in (4, 3, 2, 1))
WAIT = "wait", None, None


def listing(**columns):
    """Two cohorts without a DLT, which are through cycle 1 on day 75."""
    plain = {"patient": NAMES, "Alfa (mg)": DOSES, "start": STARTS, "dlt": None, "activity": None}
    return pd.DataFrame(plain | columns, dtype=object)


def database(adsl=(), **rows):
    """The same trial. `rows` are added to the long tables."""
    patients = {
        "USUBJID": NAMES,
        "SAFFL": "Y",
        "TRT01A": [f"Alfa {d} mg" for d in DOSES],
        "TRTSDT": STARTS,
    }
    tables = {
        "ae": ("ASTDT AEDLT ASTDTF", [["A", 5, "N", None], ["B", 6, "N", None]]),
        "rs": ("ADT AVALC READER", []),
        "ex": ("EXDOSE EXSTDTC", list(zip(NAMES, DOSES, STARTS, strict=True))),
    }
    return {"adsl": pd.DataFrame(patients | dict(adsl), dtype=object)} | {
        name: pd.DataFrame(
            [*usual, *rows.get(name, ())], columns=["USUBJID", *titles.split()], dtype=object
        )
        for name, (titles, usual) in tables.items()
    }


def decide(patients, lines=(), design="boin", as_of=75):
    study = STUDY.with_changes({"listing": {} if isinstance(patients, pd.DataFrame) else JOINED})
    return jt.recommend(study.with_changes(dict(lines)), patients, as_of, design)


def last_two(value, others):
    return [others] * 4 + [value] * 2


@pytest.mark.parametrize(
    ("patients", "first", "second"),
    [
        (listing(DLTFL=last_two(None, "N")), UP, WAIT),
        (listing(dlt=last_two("N/A", "No")), UP, WAIT),
        (listing(**{"DLT (Y/N)": None}), UP, WAIT),
        (listing(evaluable=last_two(None, "Y")), UP, STAY),
        (listing(last_contact=last_two(None, 75)), UP, WAIT),
        (listing(**{"Evaluable (RECIST)": last_two("N", "Y")}), STAY, UP),
        (listing(**{"Alfa starting dose": 10}), UP, STAY),
        (listing(Dispensed=["10 mg od"] * 4 + ["20 mg od", "10 mg od"]), UP, STAY),
        (listing(**{"DLT (Y/N)": last_two(None, "0 - No")}), UP, WAIT),
        (listing(**{"1st tablet": [0, 1, 2, 40, 41, 60]}), UP, WAIT),
        (listing(**{"C1D1": [0, 1, 2, 40, 41, 60]}), UP, WAIT),
        (listing(**{"Last seen": [74] * 5 + [50]}), STAY, WAIT),
        (database(ae=[["E", 50, None, None], ["F", "?", "Pending", None]]), UP, DOWN),
        (database(ae=[["E", 72, "Y", "D"], ["F", 72, "Y", "D"]]), UP, DOWN),
        (database({"SAFFL": ["Y"] * 3 + [None] * 3}), STAY, UP),
        (database({"TRT01A": "Alfa 10 mg"}), STAY, DOWN),
        (database() | {"ex": database()["ex"].replace(42, 60)}, UP, WAIT),
        (database({"TRT01A": None}, ex=[[n, 30, 45] for n in "DEF"]), UP, FURTHER),
        (database() | {"ae": database()["ae"].assign(ASTDT=None)}, UP, WAIT),
    ],
)
def test_a_doubt_that_decides_gives_both_answers_and_the_line_for_each(patients, first, second):
    found = decide(patients)
    text = cautions(found)["doubtful_reading"]
    lines = [
        tomllib.loads(f"[{table}]\n{line}")
        for line, table in re.findall(r"write (.*?) under \[(.*?)]", text)
    ]
    answers = [decide(patients, line) for line in lines]
    assert [outcome(found), *map(outcome, answers)] == [first, first, second]
    assert not any("doubtful_reading" in cautions(answer) for answer in answers)
    words = [f"treat .* at d{dose[0]}1" if dose else action for action, dose, _ in (second, first)]
    assert re.search("the decision would be to {}, and not to {}".format(*words), text)


def test_scans_that_disagree_name_the_column_that_tells_them_apart():
    scans = [
        [name, 30, result, reader]
        for name in "ABC"
        for result, reader in (("PR", "R1"), ("SD", "R2"))
    ]
    assert (
        "A (told apart by READER)"
        in cautions(decide(database(rs=scans), (), "boin12", 140))["doubtful_reading"]
    )
    for line, responses in (
        ({"assume": {"disagreeing_scans": "best"}}, 3),
        ({"assume": {"disagreeing_scans": "worst"}}, 0),
        ({"activity": {"where": {"READER": "R2"}}}, 0),
    ):
        found = decide(database(rs=scans), {"listing": line}, "boin12", 140)
        assert found.doses["responses"].sum() == responses and not found.cautions


@pytest.mark.parametrize(
    ("title", "word", "is_near"),
    [
        ("AEREL", "Probably related", True),
        ("AEREL", "Unrelated", False),
        ("AEREL", "Concomitant", False),
        ("AEREL", None, True),
        ("DLTCAT", "Hepatic", True),
        ("DLTCAT", None, False),
    ],
)
def test_a_filter_that_nearly_keeps_a_row(title, word, is_near):
    tables = database(ae=[["E", 50, word, None], ["F", 50, word, None], ["A", 9, "Related", None]])
    tables["ae"] = tables["ae"].rename(columns={"AEDLT": title}).replace("N", "Nee")
    lines = JOINED | {"dlt": JOINED["dlt"] | {"where": {title: "Related"}}}
    for checked in ([], [f"dlt {title}"]):
        study = STUDY.with_changes({"listing": lines | {"checked": checked}})
        text = cautions(jt.recommend(study, tables, 75, "boin")).get("doubtful_reading", "")
        assert (f'{title} = ["Related", "{word or ""}"]' in text) == (is_near and not checked)


def test_a_second_reading_takes_in_the_doubts_that_it_brings():
    """Without its void rows, the exposure never shows the assigned dose."""
    tables = database()
    tables["ex"]["EXOCCUR"] = last_two("N", "Y")
    text = cautions(decide(tables))["doubtful_reading"]
    assert re.search("ask for EXOCCUR = Y.* would be to treat .* at d21, and not", text)


def test_a_named_start_that_is_not_the_first_dose():
    patients = listing(C1D1=[0, 1, 2, 40, 41, 60]).rename(columns={"start": "On study"})
    lines = {"columns": {"start": "On study"}}
    text = cautions(decide(patients, {"listing": lines}))["doubtful_reading"]
    assert "would be to wait" in text and 'ignore = ["C1D1"]' in text
    assert not decide(patients, {"listing": lines | {"ignore": ["C1D1"]}}).cautions


@pytest.mark.parametrize("names", ["E", "EF"])
def test_dlts_of_patients_who_never_had_their_dose(names):
    tables = database(ae=[[name, 50, "Y", None] for name in names])
    tables["ex"]["EXDOSE"] = [10, 10, 10, 20, 10, 10 if "F" in names else 20]
    found = decide(tables)
    assert f"whose DLT counts at it: {', '.join(names)}." in " ".join(found.notes)
    assert ("doubtful_reading" in cautions(found)) == (names == "EF")


def dates(numbers):
    return pd.Timestamp("2026-01-05") + pd.to_timedelta(list(numbers), "D")


def pharmacy(days=STARTS, doses=DOSES, names=NAMES, header="Datum"):
    """Its headers mean nothing to us."""
    return pd.DataFrame({"patient": list(names), header: dates(days), "Menge": doses[: len(days)]})


def but_f(value, values=STARTS):
    return [*values[:5], value]


def witnessed(*others, lines=(), start=STARTS, **columns):
    tables = {"all": listing(start=dates(start), **columns)}
    tables |= {f"log{n}": table for n, table in enumerate(others)}
    study = STUDY.with_changes({"listing": {"table": "all", **dict(lines)}})
    return jt.recommend(study, tables, dates([75])[0], "boin")


WAITS, FILLS = "started then, the decision would be to wait", "F is not evaluable.* 1 more .* d21"


@pytest.mark.parametrize(
    ("others", "columns", "said"),
    [
        ([pharmacy(but_f(52))], {}, f"'Datum' in the table 'log0' .* before 2026-02-26.*{WAITS}"),
        ([pharmacy(but_f(76))], {}, WAITS),  # after the as-of time
        ([pharmacy(but_f(73))], {"last_contact": dates(but_f(72, [75] * 6))}, WAITS),
        ([pharmacy(but_f(52)), pharmacy()], {}, WAITS),
        ([pharmacy([day + 9 for day in STARTS], header="Date given")], {}, WAITS),
        ([pharmacy([day + 9 for day in STARTS], header="C1D1 dose date")], {}, WAITS),
        ([], {"Gabe": dates(but_f(52))}, WAITS),
        ([], {"Dosing date": dates(day + 9 for day in STARTS)}, WAITS),
        ([], {"ICF signed": dates([-9, -8, -7, 30, 31, 80]), "Consent": "Yes"}, WAITS),
        ([pharmacy(doses=but_f(15, DOSES))], {}, f"has 15 for F, who is listed at 20.*{FILLS}"),
        ([pharmacy(STARTS[:5], names="ABCDE")], {}, f"has nothing for F.*{FILLS}"),
    ],
)
def test_a_witness_disputes_a_start_or_a_dose_until_it_is_checked(others, columns, said):
    found = witnessed(*others, **columns)
    assert list(cautions(found)) == ["doubtful_reading"] and re.search(
        said, found.cautions[-1]["text"]
    )
    names = re.findall(r'checked = \["(.*?)"]', cautions(found)["doubtful_reading"])
    assert not witnessed(*others, **columns, lines={"checked": names}).cautions


@pytest.mark.parametrize(
    ("others", "columns"),
    [
        ([pharmacy()], {}),
        ([pharmacy(but_f(44))], {}),  # cycle 1 is over either way
        ([pharmacy(but_f(39))], {}),  # a baseline
        ([pharmacy(but_f(52)), pharmacy(), pharmacy()], {}),  # outvoted
        ([pharmacy(STARTS[:5], names="ABCDE"), pharmacy(), pharmacy()], {}),
        ([pharmacy([day + 9 for day in STARTS], [30, 10, 20, 10, 10, 10])], {}),  # no witness
        ([pharmacy(STARTS[:4], names="ABCD")], {}),  # a transfer that lags
        ([pharmacy(doses=but_f(5, [10] * 6))], {"Alfa (mg)": 10}),  # by chance
        ([pharmacy(but_f(52), but_f(10, DOSES))], {"dlt": dates(but_f(60, [None] * 6))}),
        ([pharmacy(doses=but_f(10, DOSES), days=but_f(70))], {"start": but_f(70)}),  # a step-up
        ([], {"C2D1 dose date": dates(day + 28 for day in STARTS)}),
    ],
)
def test_a_witness_that_changes_nothing(others, columns):
    assert not witnessed(*others, **columns).cautions


@pytest.mark.parametrize("header", ["First dose date", "Start date"])
def test_a_rival_of_the_start_is_no_witness_once_the_start_is_named(header):
    rival = {header: dates(but_f(52))}
    assert len(witnessed(**rival).cautions) == 1
    assert not witnessed(**rival, lines={"columns": {"start": "start"}}).cautions


def test_a_day_of_screening_does_not_hide_a_late_first_visit():
    screening = pharmacy([day - 3 for day in STARTS]).assign(Visit="Screening")
    visits = pd.concat([screening, pharmacy(but_f(52)).assign(Visit="Cycle 1 Day 1")])
    assert re.search(WAITS, cautions(witnessed(visits))["doubtful_reading"])


@pytest.mark.parametrize("visit", ["C01D01", "Visit 2 (C1D1)", "cycle_1_day_1_arm_1"])
def test_a_copy_of_the_starts_does_not_hide_a_late_cohorts_first_visits(visit):
    visits = pharmacy([0, 1, 2, 50, 51, 52]).assign(Visit=visit, TRTSDT=dates(STARTS))
    assert re.search(WAITS, cautions(witnessed(visits))["doubtful_reading"])


def test_starts_that_are_everyones_day_of_screening():
    first = pharmacy([day + 9 for day in STARTS]).assign(Visit="C1D1")
    visits = pd.concat([pharmacy().assign(Visit="Screening"), first])
    assert re.search(WAITS, cautions(witnessed(visits))["doubtful_reading"])


def test_a_first_visit_on_the_listed_day_does_not_hide_late_dosing():
    dosing = pharmacy([day + 9 for day in STARTS], header="Date given")
    found = witnessed(dosing, pharmacy().assign(Visit="C1D1"))
    assert re.search(WAITS, cautions(found)["doubtful_reading"])


def test_responses_under_a_code_that_stands_in_for_the_wanted_one():
    scans = [["A", 30, "SD", "INV"], *([name, 70, "PR", "SITE"] for name in "DEF")]
    lines = {"listing": {"activity": {"where": {"READER": "INV"}}}}
    text = cautions(decide(database(rs=scans), lines, "boin12"))["left_out"]
    assert re.findall(r"([A-F]) \(day", text) == list("DEF")
    assert not decide(database(rs=[*scans, ["A", 30, "PR", "SITE"]]), lines, "boin12").cautions


def test_a_named_table_of_exposure_outweighs_other_witnesses():
    tables = database() | {"log": pd.DataFrame({"USUBJID": NAMES, "Menge": but_f(10, DOSES)})}
    assert not decide(tables).cautions
    tables["adsl"]["RFICDT"] = but_f(60)
    assert re.search(WAITS, cautions(decide(tables))["doubtful_reading"])


def test_a_column_of_the_patients_that_repeats_most_doses_is_a_rival():
    text = cautions(decide(listing(Dispensed=but_f(10, DOSES))))["doubtful_reading"]
    assert "but 'Dispensed' could hold that too" in text


@pytest.mark.parametrize("start", [STARTS, but_f(None)])
def test_a_patient_whom_only_a_table_of_doses_has_treated(start):
    name = "F" if None in start else "G"
    log = pharmacy([*STARTS, 50], [*DOSES, 20], [*NAMES, name])
    assert f". {name}: 2026-02-" in cautions(witnessed(log, start=start))["unread"]
    assert not witnessed(log.drop(columns="Menge"), start=start).cautions  # it may be screening
    log.loc[log["patient"] == name, "Menge"] = 0
    assert not witnessed(log, start=start).cautions


def test_one_bad_cell_does_not_clear_a_rival_column():
    for cells, is_rival in (([None, *[10] * 5], True), ([0, 1, 0, 2, 0, 10], False)):
        found = decide(listing(**{"Alfa doses": cells}))
        assert ("doubtful_reading" in cautions(found)) == is_rival


def test_a_pending_event_beside_a_form_of_assessment():
    tables = database(ae=[*([name, None, "N", None] for name in NAMES), ["E", 50, "Pending", None]])
    tables["ae"] = tables["ae"][2:]
    assert "are DLTs: E (row 7)" in cautions(decide(tables))["doubtful_reading"]


def test_last_seen_in_the_study_is_weighed_like_the_header():
    found = decide(listing(Visit=[74] * 5 + [50]), {"listing": {"columns": {"last_seen": "Visit"}}})
    assert re.search("replaces last_seen.* would be to wait", cautions(found)["doubtful_reading"])


def test_a_column_of_schedules_may_split_a_dose():
    assert not decide(listing(Schedule=["QD", "once daily", None, "BID", "BID", "bd"])).cautions
    patients = listing(Schedule=last_two("weekly", "QD"))
    assert "once daily, weekly" in cautions(decide(patients))["doubtful_reading"]
    assert not decide(patients, {"listing": {"ignore": ["Schedule"]}}).cautions


def test_a_doubt_that_does_not_decide_is_a_note():
    found = decide(listing(DLTFL=last_two(None, "N")), as_of=60)
    assert outcome(found) == WAIT and not found.cautions
    assert "a DLT of E, F" in found.notes[0] and found.notes[0].endswith(
        "the decision is the same."
    )


def test_doubts_that_decide_only_together():
    """BOIN goes up after one DLT in six, and not after two."""
    tables = database({"TRT01A": "Alfa 10 mg"}, ae=[["C", 9, None, None], ["B", 31, "Y", "D"]])
    tables["ex"]["EXDOSE"] = 10
    found = decide(tables)
    assert sum(note.endswith("the decision is the same.") for note in found.notes) == 2
    assert "No one doubt changes the decision. But if" in cautions(found)["doubtful_reading"]


def test_a_required_column_whose_header_is_not_certain_is_always_a_caution():
    patients = listing().rename(columns={"start": "Start (planned)"})
    assert 'write start = "Start (planned)"' in cautions(decide(patients))["doubtful_reading"]
    for header in ("Start (days)", "Start [study day]"):
        assert not decide(listing().rename(columns={"start": header})).cautions


def test_patient_001_is_patient_1_at_the_next_meeting(tmp_path):
    before = listing(patient=[f"00{n}" for n in range(1, 7)])[:3]
    jt.recommend(STUDY, before, 35, "boin", record=tmp_path)
    found = jt.recommend(STUDY, listing(patient=range(1, 7)), 75, "boin", record=tmp_path)
    assert not found.cautions and found.since_last_meeting[1].startswith("3 new patients: 4 (d21)")


@st.composite
def trials(draw):
    """With every flag answered, as one table or as several."""
    dlts = [draw(st.sampled_from([None, None, None, start + 9])) for start in STARTS]
    flags = ["N" if day is None else "Y" for day in dlts]
    evaluable = {"DLT evaluable": draw(st.lists(st.sampled_from("YYN"), min_size=6, max_size=6))}
    if draw(st.booleans()):
        return listing(dlt=dlts, DLTFL=flags, **evaluable)
    events = [
        [name, start + 9, flag, None]
        for name, start, flag in zip(NAMES, STARTS, flags, strict=True)
    ]
    return database(evaluable | {"SAFFL": ["Y"] * 5 + [draw(st.sampled_from("YN"))]}, ae=events)


def level(found):
    return found.dose[0] if found.dose else 0


@settings(max_examples=15)
@given(trials(), st.sampled_from([60, 75]))
def test_blanking_an_answer_never_gives_a_higher_dose_in_silence(patients, as_of):
    before, is_one = decide(patients, as_of=as_of), isinstance(patients, pd.DataFrame)
    tables = {"": patients} if is_one else patients
    for name, table in tables.items():
        for row, column in zip(*table.isin(["N", "Y"]).to_numpy().nonzero(), strict=True):
            if table.iat[row, column] == "N" or table.columns[column] == "AEDLT":
                (blanked := table.copy()).iat[row, column] = None
                after = decide(blanked if is_one else tables | {name: blanked}, as_of=as_of)
                assert level(after) <= level(before) or after.cautions, blanked


@settings(max_examples=25)
@given(
    trials().filter(lambda trial: isinstance(trial, dict)),
    st.from_regex(r"(\.[a-z]{3,7})?", fullmatch=True)
    | st.sampled_from([".csv", ".json", ".xpt", ".xml"]),
    st.binary(min_size=1),
)
@pytest.mark.filterwarnings("ignore:.*Windows-1252")
def test_a_file_that_is_not_read_never_gives_a_higher_dose_in_silence(tables, suffix, noise):
    """The DLTs move into it."""
    dlts = tables["ae"]["AEDLT"] == "Y"
    with TemporaryDirectory() as folder:
        for name, table in (tables | {"ae": tables["ae"][~dlts]}).items():
            table.to_csv(Path(folder, f"{name}.csv"), index=False)
        content = (
            tables["ae"][dlts].to_csv(index=False).encode()
            if suffix == ".csv"
            else b"\0" + noise + b"\0\0x"
        )
        Path(folder, f"more{suffix}").write_bytes(content)
        after = decide(folder)
    assert level(after) <= level(decide(tables)) or {"unread", "left_out"} & set(cautions(after))


HARMLESS = {
    "ITTFL": ["Y"],
    "PKFL": ["Y", "N", None],
    "Efficacy evaluable": ["Y", "N", None],
    "ECOGBL": [0, 1],
    "ECOG status": [0, 1, 2],
    "Smoking status": ["Former", "Never"],
    "EOSSTT": ["ONGOING"],
    "DTHFL": [None, "N"],
    "DTHDT": [None],
    "TRTEDT": [42, 60, 70],
    "Worst grade": [1, 2, 3],
    "Prior response": ["PD", "SD"],
    "OS censored": [0, 1],
    "AESER": ["Y", "N"],
    "Site": ["Leeds", "01"],
    "Visit name": ["DLT review"],
    "Comments": ["No DLT", "G2 rash", None],
    "Eosinophils": [0.1, 0.4],
}


@settings(max_examples=60)
@given(
    trials(),
    st.lists(st.sampled_from(sorted(HARMLESS)), unique=True),
    st.randoms(use_true_random=False),
)
def test_harmless_columns_and_tables_raise_no_caution_but_unread(patients, headers, random):
    def widened(table):
        return table.assign(**{h: random.choices(HARMLESS[h], k=len(table)) for h in headers})

    if isinstance(patients, pd.DataFrame):
        wider = widened(patients)
    else:
        labs = pd.DataFrame({"USUBJID": NAMES, "LBTESTCD": "PR", "LBORRES": 1, "LBDY": STARTS})
        wider = {name: widened(table) for name, table in (patients | {"lb": labs}).items()}
    before, after = decide(patients), decide(wider)
    assert outcome(after) == outcome(before)
    assert [caution for caution in after.cautions if caution["code"] != "unread"] == before.cautions
    assert "Comments" in headers or "unread" not in cautions(after)
