"""The appendix: the statistical items of SPIRIT-DEFINE, and where each is answered."""

from collections.abc import Iterator

from jtite_jax.blocks import Block, Heading, Table, Text
from jtite_jax.methods.references import SPIRIT_DEFINE
from jtite_jax.report.protocol.evidence import has_sizes
from jtite_jax.report.protocol.inputs import ProtocolInputs, Section

_HERE, _PARTLY, _TEAM = "answered", "in part; the team completes it", "the team completes it"


def checklist_blocks(inputs: ProtocolInputs) -> Iterator[Block]:
    items = [
        (
            "The aim of the dose finding, and the rate of toxicity that it allows",
            Section.TRIAL,
            _HERE,
        ),
        ("The doses that are planned", Section.TRIAL, _HERE),
        ("The starting dose, and the reasons for it and for the range", Section.TRIAL, _PARTLY),
        ("The size of a cohort", Section.TRIAL, _HERE),
        ("The order and spacing of patients within a cohort", Section.TRIAL, _TEAM),
        ("The outcomes that guide the dose, their definitions and windows", Section.TRIAL, _PARTLY),
        ("Who is evaluable, and how the others count", Section.TRIAL, _PARTLY),
        ("The statistical model or method", Section.MODEL, _HERE),
        ("The priors, and the reasons for them", Section.MODEL, _PARTLY),
        ("Whether doses may be skipped", Section.RULES, _HERE),
        ("The rules for going up, staying and going down", Section.RULES, _HERE),
        ("When decisions are taken, and on which data", Section.RULES, _HERE),
        ("The rules for stopping early", Section.RULES, _HERE),
        ("How the recommended dose is selected", Section.RULES, _HERE),
        ("A diagram of the design", Section.RULES, _HERE),
        ("Dose transition pathways", Section.PATHWAYS, _TEAM if inputs.paths is None else _HERE),
        (
            "Operating characteristics, their scenarios and assumptions",
            Section.CHARACTERISTICS,
            _PARTLY,
        ),
        (
            "The sample size and its rationale",
            Section.SIZE,
            _PARTLY if has_sizes(inputs) else _TEAM,
        ),
        (
            "What happens if the assumptions are wrong",
            Section.SENSITIVITY,
            _HERE if inputs.stress else _TEAM,
        ),
        ("The estimates that are reported, and of which patients", Section.ANALYSIS, _HERE),
        (
            "Who decides on the dose, and who may overrule the design or stop",
            Section.ANALYSIS,
            _TEAM,
        ),
        ("Changes to a patient's treatment", Section.ANALYSIS, _TEAM),
        ("Expansion cohorts, other endpoints and missing data", Section.ANALYSIS, _TEAM),
        ("The software, and how to reproduce its results", Section.SOFTWARE, _PARTLY),
    ]
    yield Heading("Appendix: the statistical items of SPIRIT-DEFINE", new_page=True)
    yield Text(
        f"SPIRIT-DEFINE ({SPIRIT_DEFINE.short}) says what the protocol of a dose-finding trial "
        "should hold. These are its statistical topics, in our own words and order. The published "
        "checklist has further items, and a submission should use its numbers."
    )
    rows = [[item, f"{section.number}. {section.value}", state] for item, section, state in items]
    yield Table(["Item", "Section", "State"], rows, "Where each item is answered", 3)
