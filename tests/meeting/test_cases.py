"""The listings on which an earlier release advised wrongly."""

import json

import pytest

import jtite_jax as jt
from jtite_jax.fields import dose_name
from reference import DATA

# The cases with a history are of format 1, which has no robust weight.
pytestmark = pytest.mark.filterwarnings("ignore:.*robust_weight")
# Where a case asks for any caution, or for a caution or an error: the one that names its fault.
CODES = {
    "eight-of-eight.csv": "late_dlts",
    "two-of-two.csv": "pause_cohort",
    "all-left.csv": "nobody_evaluable",
    "last-contact.csv": "nobody_evaluable",
    "up-after-three.csv": "late_dlts",
    "above-three.csv": "late_dlts",
    "too-safe.csv": "late_dlts",
    "untried.csv": "select_tried",
    "withdrawn.csv": "nobody_evaluable",
    "censored.csv": "unused_column",
    "sas-numbers.csv": "left_out",
    "own-days.csv": "doubtful_reading",
    "json-ae": "left_out",
}
ERRORS = {
    "flag-without-date.csv": "need to know when it happened",
    "zero-for-none.csv": "may mean none",
    "hidden-sheet.xlsx": "read only with --sheet",
    "formula.xlsx": "formula without a stored value",
    "flag-as-censoring.csv": "a 1 would mean no event",
    "castor-unknown-date.csv": "a code for a missing date",
    "stored-zero": "formula without a stored value",
}
RUNS = [
    pytest.param(folder, case, design, kind, id=f"{folder.name}-{case['listing']}-{design}-{kind}")
    for folder in sorted((DATA / "cases").iterdir())
    for case in map(json.loads, (folder / "cases.jsonl").read_text().splitlines())
    for design in case["designs"]
    for kind in ("expect", "with_safeguards")
    if kind in case
]


@pytest.mark.filterwarnings("ignore:.*(the prior|does not follow the limit)")
@pytest.mark.parametrize(("folder", "case", "design", "kind"), RUNS)
def test_case(folder, case, design, kind, tmp_path):
    listing, expected, name = case["listing"], case[kind], case["study"]
    study = jt.load_study(folder / name if name.endswith(".toml") else name)
    if kind == "with_safeguards":
        study = study.with_changes({"rules": {"safeguards": True}})

    def recommend(file):
        sampler, record = case.get("sampler", "importance"), tmp_path if "record" in case else None
        for earlier in case.get("record", ()):
            inputs = (
                folder / earlier.get("study", name),
                folder / earlier["listing"],
                earlier["as_of"],
            )
            jt.recommend(*inputs, design, sampler, record=record)
        return jt.recommend(study, folder / file, case["as_of"], design, sampler, record=record)

    if listing in ERRORS:
        assert any(key.endswith("error") for key in expected)
        with pytest.raises(jt.InputError, match=f"{listing}: .*{ERRORS[listing]}"):
            recommend(listing)
        return
    found = recommend(listing)
    dose, codes = found.dose and dose_name(found.dose), [c["code"] for c in found.cautions]
    offered = found.dose, found.join_dose, found.backfill_dose, *found.details.get("candidates", ())
    checks = {
        "action": lambda action: found.action == action,
        "dose": lambda own: dose == own,
        "never": lambda doses: not {dose_name(own) for own in offered if own} & set(doses),
        "no_caution": lambda code: not codes if code is True else code not in codes,
        "not_stop_reason": lambda reason: found.stop_reason != reason,
        "caution": lambda code: (CODES[listing] if code is True else code) in codes,
        "caution_or_error": lambda _: CODES.get(listing, "doubtful_reading") in codes,
        "assessed_or_caution_or_error": lambda _: "doubtful_reading" in codes,
        "responses_or_caution_or_error": lambda _: "doubtful_reading" in codes,
        "responses": lambda total: found.doses["responses"].sum() == total,
        "dlts_at": lambda at: (
            at == {d: found.to_dict()["dlts"][int(d[1]) - 1][int(d[2]) - 1] for d in at}
        ),
        "not_said": lambda words: words not in " ".join([found.reason, *found.explanation]),
        "candidates": lambda doses: found.to_dict()["candidates"] == doses,
        "last_in_log": lambda own: dose_name(found.log["dose"].iloc[-1]) == own,
        "patients": lambda total: len(found.patients) == found.doses["patients"].sum() == total,
        "dlts": lambda total: found.doses["dlts"].sum() == total,
        "dlts_or_error": lambda total: found.doses["dlts"].sum() == total,
        "responses_or_error": lambda total: found.doses["responses"].sum() == total,
        "same_as": lambda other: (
            found.to_dict() | {"listing": 0} == recommend(other).to_dict() | {"listing": 0}
        ),
    }
    assert [key for key, value in expected.items() if not checks[key](value)] == [], found
