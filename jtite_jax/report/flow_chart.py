"""One decision as a flow chart: the steps of `decide` that a study uses, in their order."""

import textwrap

import numpy as np
from matplotlib.figure import Figure

from jtite_jax.methods import describe
from jtite_jax.methods.description import minimums
from jtite_jax.report.design import stopping_tests
from jtite_jax.report.style import PAGE_WIDTH, Plot, literal
from jtite_jax.study.methods.base import UNLIMITED
from jtite_jax.study.study import Study
from jtite_jax.trial.steps import STEPS

_GAP = 0.34  # between two boxes


def chart_steps(study: Study, name: str) -> dict[str, tuple[str, str]]:
    """By step: its question, and what follows a yes."""
    described, most = describe(study, name), study.trial.max_patients
    rules, endings = described.rules, described.endings()
    has = {
        "hard_safety": rules.hard_safety,
        "waits": described.settings.waits,
        "lowest_unsafe": rules.stop_lowest_unsafe,
        "highest_too_safe": rules.stop_highest_too_safe,
        "early_end": bool(endings),
        "sufficient_information": rules.sufficient_patients < UNLIMITED,
        "start_up": rules.start_up,
        "safety_alone": rules.futility_after_patients > 0,
    }
    below = rules.futility_after_patients
    sizes = f"below {below} patients " if below < UNLIMITED else ""
    start_up = "the start-up goes on, or " if rules.start_up else ""
    grows = study.trial.largest_cohort > study.trial.cohort_size
    terms = stopping_tests(study, name) | {
        "interim": f"Unless {start_up}enrolment was ended earlier",
        "on_safety_alone": f", {sizes}not even by the toxicity criterion alone" if below else "",
        "endings": ", or ".join([f"at {most} patients", *(f"when {own}" for own in endings)]),
        "max_patients": most,
        "sufficient_patients": rules.sufficient_patients,
        "and_the_minimums": f", with {needs}" if (needs := minimums(rules)) else "",
        "while_it_grows": "; a patient who comes may join a cohort that can still grow"
        if grows
        else "",
        "if_active": " if it is active" if described.selects_only_active else "",
        "best": described.best,
    }
    if rules.min_patients and (waiver := described.waiver()):
        terms["and_the_minimums"] = f"{terms['and_the_minimums']} (waived if {waiver})"
    return {
        key: (step.question.format(**terms), step.answer.format(**terms))
        for key, step in STEPS.items()
        if step.needs is None or has[step.needs]
    }


def _wrapped(text: str, width: float) -> str:
    return textwrap.fill(literal(text, 400), int(115 * width))


def flow_chart(study: Study, name: str) -> Figure:
    steps = list(chart_steps(study, name).values())
    # A box has room for two lines, and grows with further ones.
    lines = [_wrapped(question or answer, 0.58).count("\n") + 1 for question, answer in steps]
    heights = 0.66 + 0.25 * (np.maximum(lines, 2) - 2)
    ends = np.cumsum(heights + _GAP) - _GAP
    figure = Plot(0.52 * (ends[-1] + _GAP) + 0.1, PAGE_WIDTH)
    axes = figure.subplots()

    def box(x: float, place: int, text: str, width: float, colour: str) -> None:
        middle = ends[place] - heights[place] / 2
        axes.barh(
            middle, width, heights[place], x, color=colour, edgecolor="#555555", linewidth=0.6
        )
        axes.text(x + width / 2, middle, _wrapped(text, width), ha="center", va="center", size=7.5)

    def arrow(start: tuple[float, float], end: tuple[float, float]) -> None:
        axes.annotate(
            "",
            end,
            start,
            arrowprops={"arrowstyle": "->", "shrinkA": 0, "shrinkB": 0, "linewidth": 0.7},
        )

    for place, (question, answer) in enumerate(steps):
        middle, end = ends[place] - heights[place] / 2, ends[place]
        box(0, place, question or answer, 0.58, "#E8F3FA" if question else "#FDF3DF")
        if question:
            box(0.66, place, answer, 0.34, "#F0F0F0")
            arrow((0.58, middle), (0.66, middle))
            axes.text(0.62, middle - 0.06, "yes", ha="center", size=7)
            axes.text(0.3, end + _GAP / 2, "no", va="center", size=7)
        if place + 1 < len(steps):
            arrow((0.29, end), (0.29, end + _GAP))
    axes.set(xlim=(-0.005, 1.005), ylim=(ends[-1] + 0.07, -0.07))
    axes.set_axis_off()
    return figure
