"""A figure does not depend on a design's company, and each design is scored by its own aim."""

import pandas as pd
import pytest

import jtite_jax as jt
from jtite_jax.blocks import Table
from jtite_jax.report.simulation import summary_blocks
from one_agent import study_of

TOXICITY, ACTIVITY = [0.05, 0.17, 0.25, 0.33, 0.6], [0.02, 0.05, 0.1, 0.4, 0.5]
BOIN = study_of({"method": "boin"}, TOXICITY, ACTIVITY, **{"rules.toxicity_limit": 0.35})
BESIDE = BOIN.with_changes({"designs.joint.method": "boin12"})


def printed(results):
    """The design's figures, by the heading of their table and of their column."""
    return {
        (table.title, header): cell
        for table in summary_blocks(results)
        if isinstance(table, Table)
        for row in table.rows
        if row[0] == "it"
        for header, cell in zip(table.header, row, strict=True)
    }


def test_a_figure_under_one_heading_is_the_same_alone_and_beside_a_joint_design():
    alone, beside = (jt.simulate(study, trials=200) for study in (BOIN, BESIDE))
    pd.testing.assert_series_equal(
        alone.summary.iloc[0], beside.summary.iloc[0][alone.summary.columns]
    )
    first, second = printed(alone), printed(beside)
    assert first.items() <= second.items()
    good = {cell for (_, header), cell in second.items() if header == "good %"}
    assert len(good) == 2  # the two scales differ here, and have a heading each


@pytest.mark.parametrize(
    ("design", "inside"),
    [
        ({"method": "boin", "target": 0.25}, [2]),  # its boundaries are 0.197 and 0.298
        ({"method": "3+3"}, [1, 2, 3]),
        ({"method": "ewoc", "target_interval": [0.25, 0.35]}, [2, 3]),
    ],
)
def test_selections_and_patients_under_in_and_over_the_designs_own_interval(design, inside):
    results = jt.simulate(study_of(design, TOXICITY, **{"rules.toxicity_limit": 0.35}), trials=200)
    by_dose, row = results.selection, results.summary.iloc[0]
    parts = {"under": range(inside[0]), "target": inside, "over": range(inside[-1] + 1, 5)}
    for name, doses in parts.items():
        own = by_dose.iloc[list(doses)]
        assert row[f"{name}_pct"] == pytest.approx(own["selected_pct"].sum())
        assert row[f"mean_{name}_patients"] == pytest.approx(own["mean_patients"].sum())
    assert row["target_pct"] > 0
