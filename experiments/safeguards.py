"""What the safeguards cost and buy on the paper's 36 scenarios, and how often a caution comes."""

import sys

import numpy as np
import pandas as pd

import jtite_jax as jt
from common import ROOT, parser_for, publish
from jtite_jax.conduct.cautions import raised
from jtite_jax.conduct.verdicts import assess_each, decide_each
from jtite_jax.methods import Purpose, build_design
from jtite_jax.study.methods import METHODS

sys.path.append(str(ROOT / "scripts"))
from validate_safeguards import states_at

FIGURES = {
    "joint_good_pct": "good %",
    "unsafe_pct": "unsafe %",
    "mean_unsafe_patients": "at unsafe doses",
    "mean_patients": "patients",
}
DECISIONS = 4000  # sampled for each rate of cautions


def caution_pct(results: jt.Results, design: str) -> float:
    """Among the decisions that opened a cohort after the first."""
    table = results.patients
    opens = table[(table["design"] == design) & (table["cohort"] > 1) & (table["patient"] % 3 == 1)]
    own = opens.sample(min(DECISIONS, len(opens)), random_state=0)
    known = own["patient"].to_numpy(int) - 1
    states = states_at(results, own.index.to_numpy() - known, known, own["decided"].to_numpy())
    built = build_design(results.study, design, Purpose("importance"))
    assessments, _ = assess_each(built, states, 0)
    codes = raised(
        built.protocol, states, assessments, decide_each(built.protocol, states, assessments)
    )
    return 100 * float(np.any(list(codes.values()), 0).mean())


def main() -> None:
    options = parser_for("safeguards", __doc__, 200).parse_args()
    study = jt.load_study("paper-2x5").with_changes(
        {"designs": {method: {"method": method} for method in METHODS}}
    )
    sides = []
    for guarded in (False, True):
        own = study.with_changes({"rules": {"safeguards": guarded}})
        results = jt.simulate(
            own, trials=options.trials, out=options.out / str(guarded), progress=True
        )
        means = (
            results.means.query("group == 'Mean'")
            .set_index("design")[list(FIGURES)]
            .rename(columns=FIGURES)
        )
        sides.append(
            means.assign(**{"cautions %": [caution_pct(results, design) for design in means.index]})
        )
    off, on = (side.map("{:.1f}".format) for side in sides)
    publish(pd.DataFrame(off + " → " + on).reset_index(), options.out / "safeguards.csv")


if __name__ == "__main__":
    main()
