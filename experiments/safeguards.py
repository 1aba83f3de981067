"""What the safeguards cost and buy on the paper's 36 scenarios, and how often a caution comes."""

import sys

import pandas as pd

import jtite_jax as jt
from common import ROOT, parser_for, publish
from jtite_jax.meeting.analysis import as_simulated
from jtite_jax.meeting.cautions import raised
from jtite_jax.methods import Purpose, build_design
from jtite_jax.report.split import SPLIT_TITLES
from jtite_jax.study.methods import METHODS

sys.path.append(str(ROOT / "scripts"))
from validate_safeguards import states_at

FIGURES = {f"joint_{column}": title for column, title in SPLIT_TITLES.items()} | {
    "mean_patients": "patients",
    "mean_unsafe_patients": "at unsafe doses",
}
CODES = ("late_dlts", "coherence", "not_safe", "observed_toxicity")  # that tidy cohorts can raise
DECISIONS = 4000  # sampled for each rate of cautions
MEETINGS = 250  # sampled for the cautions that only a whole meeting can raise


def openers(results: jt.Results, design: str, count: int) -> pd.DataFrame:
    """A sample of the first patients of the cohorts after the first."""
    table = results.patients
    opens = table[(table["design"] == design) & (table["cohort"] > 1) & (table["patient"] % 3 == 1)]
    return opens.sample(min(count, len(opens)), random_state=0)


def caution_pcts(results: jt.Results, design: str) -> dict[str, float]:
    own = openers(results, design, DECISIONS)
    known = own["patient"].to_numpy(int) - 1
    states = states_at(results, own.index.to_numpy() - known, known, own["decided"].to_numpy())
    built = build_design(results.study, design, Purpose("importance"))
    taken, _ = as_simulated(built, states, 0)
    codes = raised(built.plan, taken, has_history=False)
    return {code: 100 * float(codes[code].mean()) if code in codes else 0.0 for code in CODES}


def meeting_pcts(results: jt.Results, design: str) -> dict[str, float]:
    """By `recommend` on the listing of that day."""
    rows = []
    for opener in openers(results, design, MEETINGS).itertuples():
        listing = jt.export_listing(results, design, opener.scenario, opener.trial)
        day = opener.decided * results.study.trial.cycle_days
        found = jt.recommend(results.study, listing, day, design, "importance")
        codes = {caution["code"] for caution in found.cautions}
        rows.append(
            {
                "earlier_stop": "earlier_stop" in codes,
                "any other": bool(codes - {*CODES, "earlier_stop"}),
            }
        )
    return dict(100 * pd.DataFrame(rows).mean())


def main() -> None:
    options = parser_for("safeguards", __doc__, 200).parse_args()
    study = jt.load_study("paper-2x5").with_changes(
        {"format_version": 2, "designs": {method: {"method": method} for method in METHODS}}
    )
    figures, cautions = [], []
    for guarded in (False, True):
        own = study.with_changes({"rules": {"safeguards": guarded}})
        results = jt.simulate(
            own, trials=options.trials, out=options.out / str(guarded), progress=True
        )
        means = results.means.query("group == 'Mean'").set_index("design")
        figures.append(means[list(FIGURES)].rename(columns=FIGURES))
        cautions.append(pd.DataFrame([caution_pcts(results, d) for d in means.index], means.index))
    for name, sides in (("safeguards", figures), ("cautions", cautions)):
        off, on = (side.map("{:.1f}".format) for side in sides)
        publish(pd.DataFrame(off + " → " + on).reset_index(), options.out / f"{name}.csv")
    meetings = pd.DataFrame([meeting_pcts(results, d) for d in means.index], means.index)
    publish(meetings.reset_index(), options.out / "meetings.csv")


if __name__ == "__main__":
    main()
