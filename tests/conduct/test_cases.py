"""The listings on which the first release advised wrongly."""

import json

import pytest

import jtite_jax as jt
from jtite_jax.study.fields import dose_name
from reference import DATA

CASES = DATA / "cases"
RUNS = [
    pytest.param(case, design, kind, id=f"{case['listing']}-{design}-{kind}")
    for case in map(json.loads, (CASES / "cases.jsonl").read_text().splitlines())
    for design in case["designs"]
    for kind in ("expect", "with_safeguards")
    if kind in case
]


@pytest.mark.parametrize(("case", "design", "kind"), RUNS)
def test_case(case, design, kind):
    study = jt.load_study(
        CASES / case["study"] if case["study"].endswith(".toml") else case["study"]
    )
    study, expected = study.with_changes({"rules": {"safeguards": kind != "expect"}}), case[kind]

    def recommend(listing):
        return jt.recommend(study, CASES / listing, case["as_of"], design, "importance")

    try:
        found = recommend(case["listing"])
    except jt.InputError as error:
        assert case["listing"] in str(error) and any(key.endswith("error") for key in expected)
        return
    dose = found.dose and dose_name(found.dose)
    assert "error" not in expected
    assert (found.action, dose) == (
        expected.get("action", found.action),
        expected.get("dose", dose),
    )
    assert dose not in expected.get("never", ())
    assert found.stop_reason != expected.get("not_stop_reason", "")
    assert found.cautions or not expected.keys() & {"caution", "caution_or_error"}
    for counted in ("dlts", "responses"):
        total = found.doses[counted].sum()
        assert total == expected.get(f"{counted}_or_error", total)
    if "same_as" in expected:
        assert found.to_dict() | {"listing": 0} == recommend(expected["same_as"]).to_dict() | {
            "listing": 0
        }
