"""Draw docs/concepts.png."""

import jtite_jax as jt
from common import ROOT
from jtite_jax.fields import dose_name
from jtite_jax.report import style
from jtite_jax.results.scoring import scale

TRUTH = {
    "toxicity": [[0.05, 0.1, 0.15, 0.25], [0.1, 0.2, 0.25, 0.4], [0.2, 0.35, 0.5, 0.6]],
    "activity": [[0.05, 0.1, 0.25, 0.45], [0.15, 0.3, 0.5, 0.55], [0.3, 0.45, 0.55, 0.6]],
}
COLOURS = {
    "correct": style.SKY,
    "good": "#AAD9F4",
    "acceptable": "#E0F0FA",
    "unsafe": "#F5C9A8",
    "futile": "#E6E6E6",
}
# Start, end of follow-up so far, and what is said of it.
PATIENTS = [
    (0, 3, "no DLT in 3 cycles: weight 1"),
    (1, 2.4, "DLT: weight 1"),
    (3, 4, "1 cycle of 3: weight ⅓"),
]


def main() -> None:
    agents = {
        f"agent{n}": {"name": "W", "doses": list(range(1, size + 1))}
        for n, size in ((1, 3), (2, 4))
    }
    study = jt.load_study(
        {"grid": agents, "designs": {"b": {"method": "boin"}}, "scenarios": {"s": TRUTH}}
    )
    classes, figure = scale(study, study.scenarios["s"]), style.Plot(3.2)
    grid, time = figure.subplots(1, 2, width_ratios=[5, 4])
    for place, (i, j) in enumerate(study.grid.doses):
        rates = " / ".join(f"{TRUTH[name][i - 1][j - 1]:.0%}" for name in TRUTH)
        grid.bar(j, 0.94, 0.96, i - 0.47, color=COLOURS[classes.label(place)])
        grid.text(
            j,
            i,
            f"{dose_name((i, j))}\n{rates}\n{classes.label(place)}",
            ha="center",
            va="center",
            size=9,
        )
    grid.set(
        xticks=range(1, 5),
        yticks=range(1, 4),
        xlim=(0.5, 4.5),
        ylim=(3.5, 0.5),
        xlabel="level of agent 2",
        ylabel="level of agent 1",
    )
    grid.set_title("A scenario: true toxicity / activity", size=11)
    for line, (start, end, text) in enumerate(PATIENTS, 1):
        time.barh(line, end - start, 0.3, start, color=style.GREY)
        time.text(min(start, 1.4), line - 0.22, text, size=9)
    time.barh(3, 2, 0.3, 4, fill=False, edgecolor=style.GREY)
    time.plot(2.4, 2, "X", color=style.VERMILION, markersize=9)
    time.axvline(4, color="black", linestyle="--", linewidth=1)
    time.text(4.08, 0.75, "today", size=9)
    time.set(yticks=range(1, 4), ylim=(3.5, 0.5), xlabel="cycles", ylabel="patient")
    time.set_title("What is known at a decision", size=11)
    figure.savefig(ROOT / "docs" / "concepts.png", dpi=100)


if __name__ == "__main__":
    main()
