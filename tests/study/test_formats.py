"""What each format of a study file takes for granted."""

import tomllib
import warnings

import pytest

import jtite_jax as jt
from jtite_jax.cli.shared import TEMPLATES
from jtite_jax.methods import describe
from jtite_jax.study.methods import METHODS
from jtite_jax.study.study import preset_names, rules_of
from reference import DATA

GRID = {f"agent{n}": {"name": f"W{n}", "doses": [1, 2, 3]} for n in (1, 2)}
HISTORY = [{"trial": "H", "doses": [1, 0], "patients": 6, "dlts": 1}]


def tables(version, methods=METHODS, **others):
    designs = {method: {"method": method} for method in methods}
    return (
        {"grid": GRID, "designs": designs}
        | ({"format_version": version} if version else {})
        | others
    )


def copies(study):
    """The study, and what must mean the same."""
    return study, study.with_changes({}), jt.load_study(tomllib.loads(study.to_toml()))


def warnings_of(action):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        action()
    return [str(warning.message) for warning in caught]


@pytest.mark.parametrize(
    ("version", "start", "guarded"),
    [(None, (2, 2), {"surface"}), (1, (2, 2), {"surface"}), (2, (1, 1), set(METHODS))],
)
def test_the_start_and_the_safeguards(version, start, guarded):
    for study in copies(jt.load_study(tables(version))):
        assert (study.format_version, study.grid.starting_dose) == (version or 1, start)
        assert {name for name in METHODS if rules_of(study, name).guards("coherence")} == guarded
        assert (study.designs["surface"].go_threshold is None) == (version != 2)
        assert not rules_of(study, "surface").start_up and rules_of(study, "pocrm").start_up


@pytest.mark.parametrize(("version", "threshold"), [(1, 0.3), (2, 0.2)])
def test_a_written_rule_that_equals_the_general_default(version, threshold):
    rules = {"rules": {"safety_threshold": 0.2}}
    for written in (
        jt.load_study(tables(version, **rules)),
        jt.load_study(tables(version)).with_changes(rules),
    ):
        for study in copies(written):
            assert rules_of(study, "surface").safety_threshold == threshold


def test_in_format_2_a_written_rule_holds_for_every_design_but_loosens_no_overdose_control():
    written = {"start_up": True, "sufficient_patients": 30, "futility_after_patients": 0}
    for threshold, ewocs in ((0.2, 0.75), (0.8, 0.8)):
        study = jt.load_study(tables(2, rules=written | {"safety_threshold": threshold}))
        for name in METHODS:
            own = dict(rules_of(study, name))
            assert written.items() <= own.items()
            assert own["safety_threshold"] == (ewocs if name == "ewoc" else threshold)
    special = study.with_changes({"designs": {"boin": {"rules": {"start_up": False}}}})
    assert not rules_of(special, "boin").start_up


@pytest.mark.parametrize(
    ("version", "limit", "interval", "weight"),
    [(1, 0.25, (0.16, 0.33), 0), (2, 0.33, (0.16, 0.33), 0.2), (2, 0.25, (0.121, 0.25), 0.2)],
)
def test_ewocs_interval_and_robust_weight(version, limit, interval, weight):
    changes = {"rules": {"toxicity_limit": limit}, "designs": {"ewoc": {"history": HISTORY}}}
    for before in copies(jt.load_study(tables(version))):
        study = before.with_changes(changes)
        ewoc = study.designs["ewoc"]
        assert (ewoc.target_rates(rules_of(study, "ewoc")), ewoc.robust_weight) == (
            interval,
            weight,
        )
        assert describe(study, "ewoc").safe_below == interval[1]


def test_none_is_as_good_as_unwritten():
    blank = tables(2, ["surface"], grid=GRID | {"start": None}, rules={"safeguards": None})
    blank["designs"]["surface"]["go_threshold"] = None
    assert jt.load_study(blank) == jt.load_study(tables(2, ["surface"]))


def test_changing_the_format_is_as_editing_that_line_of_the_file():
    own = {"rules": {"activity_threshold": 0.2}, "designs": {"surface": {"exploration": 1.2}}}
    old, new = (jt.load_study(tables(version)).with_changes(own) for version in (1, 2))
    assert old.with_changes({"format_version": 2}) == new != old
    assert new.with_changes({"format_version": 1}) == old


def test_studies_that_differ_only_in_what_is_written_are_not_equal():
    assert jt.load_study(tables(2)) != jt.load_study(tables(2, rules={"start_up": True}))


@pytest.mark.parametrize("preset", preset_names())
def test_a_preset_keeps_its_own_values_in_both_formats(preset):
    old, added = jt.load_study(preset), {"designs": {"added": {"method": "surface"}}}
    assert not warnings_of(lambda: jt.load_study({"extends": preset}))
    for new in (
        jt.load_study({"format_version": 2, "extends": preset}),
        old.with_changes({}).with_changes({"format_version": 2}),
    ):
        assert new.grid.starting_dose == (2, 2) and new.designs == old.designs
        for name in old.designs:
            assert dict(rules_of(new, name)) == dict(rules_of(old, name)) | {"safeguards": False}
    released = old.with_changes(added)
    assert rules_of(released, "added").safeguards and not released.designs["added"].go_threshold


def test_a_file_without_a_version_has_that_of_the_one_it_extends():
    assert jt.load_study({"extends": TEMPLATES / "study.toml"}).format_version == 2


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"grid": GRID}, "starts at d22"),
        ({"rules": {}}, "has no safeguards for pocrm"),
        ({"designs": {"s": {"method": "surface"}}}, "design s no go_threshold"),
        ({"designs": {"e": {"method": "ewoc"}}}, "does not follow the toxicity limit"),
        ({"designs": {"e": {"method": "ewoc", "history": HISTORY}}}, "no robust weight"),
        (
            {"designs": {"b": {"method": "boin"}}, "rules": {"safeguards": True, "start_up": True}},
            "ignores rules.start_up for design b",
        ),
    ],
)
def test_format_1_gets_one_warning_where_it_makes_a_difference(changes, words):
    same = tables(None, ["pocrm"], grid=GRID | {"start": [2, 2]}, rules={"safeguards": False})
    assert not warnings_of(lambda: jt.load_study(same).with_changes({"trial": {"cycles": 2}}))
    [message] = warnings_of(lambda: jt.load_study(jt.load_study(same | changes).with_changes({})))
    assert words in message and "format_version = 2" in message and "upgrading.md" in message
    assert not warnings_of(lambda: jt.load_study(same | changes | {"format_version": 2}))


def test_the_warning_comes_when_a_change_first_makes_the_difference():
    added = {"designs": {"s": {"method": "surface"}}}
    assert (
        len(warnings_of(lambda: jt.load_study("paper-2x5").with_changes(added).with_changes({})))
        == 1
    )


@pytest.mark.parametrize(
    "path", [TEMPLATES / "study.toml", DATA.parent.parent / "examples/first.toml"]
)
def test_what_the_project_writes_is_of_format_2(path):
    assert jt.load_study(path).format_version == 2


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"rules": 3}, "rules: must be a table"),
        ({"designs": {"s": {"method": "surfce"}}}, "method must be one of"),
        ({"designs": {"s": 3}}, "must be a table with a method"),
        ({"grid": GRID | {"barred": ["d11"]}}, "grid.start: d11 is barred"),
        ({"designs": {"s": {"method": "surface", "go_threshold": 50}}}, "looks like a percentage"),
        ({"in_format_2": {}}, "in_format_2: unknown key"),
    ],
)
def test_faults_of_a_study_of_format_2_are_named(changes, cause):
    with pytest.raises(jt.InputError, match=cause):
        jt.load_study(tables(2) | changes)
