"""The appendix: the statistical items of SPIRIT-DEFINE, and where each is answered."""

from collections.abc import Iterator

from jtite_jax.blocks import Block, Heading, Table, Text
from jtite_jax.methods.references import SPIRIT_DEFINE
from jtite_jax.report.protocol.inputs import ProtocolInputs, Section

_HERE, _PARTLY, _TEAM = "answered", "in part; the team completes it", "the team completes it"


def checklist_blocks(inputs: ProtocolInputs) -> Iterator[Block]:
    items = {
        Section.TRIAL: {
            "The aim of the dose finding, and the rate of toxicity that it allows": _HERE,
            "The doses that are planned": _HERE,
            "The starting dose, and the reasons for it and for the range": _PARTLY,
            "The size of a cohort": _HERE,
            "The order and spacing of patients within a cohort": _TEAM,
            "The outcomes that guide the dose, their definitions and windows": _PARTLY,
            "Who is evaluable, and how the others count": _PARTLY,
        },
        Section.MODEL: {
            "The statistical model or method": _HERE,
            "The priors, and the reasons for them": _PARTLY,
        },
        Section.RULES: {
            "Whether doses may be skipped": _HERE,
            "The rules for going up, staying and going down": _HERE,
            "When decisions are taken, and on which data": _HERE,
            "The rules for stopping early": _HERE,
            "How the recommended dose is selected": _HERE,
            "A diagram of the design": _HERE,
            **(
                {"The randomisation, and its concealment": _PARTLY}
                if inputs.study.optimisation
                else {}
            ),
        },
        Section.PATHWAYS: {"Dose transition pathways": _TEAM if inputs.paths is None else _HERE},
        Section.CHARACTERISTICS: {
            "Operating characteristics, their scenarios and assumptions": _PARTLY
        },
        Section.SIZE: {"The sample size and its rationale": _PARTLY if inputs.sizes else _TEAM},
        Section.SENSITIVITY: {
            "What happens if the assumptions are wrong": _HERE if inputs.stress else _TEAM
        },
        Section.ANALYSIS: {
            "The estimates that are reported, and of which patients": _HERE,
            "Who decides on the dose, and who may overrule the design or stop": _TEAM,
            "Changes to a patient's treatment": _TEAM,
            "Expansion cohorts, other endpoints and missing data": _TEAM,
        },
        Section.SOFTWARE: {"The software, and how to reproduce its results": _PARTLY},
    }
    yield Heading("Appendix: the statistical items of SPIRIT-DEFINE", new_page=True)
    yield Text(
        f"SPIRIT-DEFINE ({SPIRIT_DEFINE.short}) says what the protocol of a dose-finding trial "
        "should hold. These are its statistical topics, in our own words and order. The published "
        "checklist has further items, and a submission should use its numbers."
    )
    rows = [
        [item, section.heading().text, state]
        for section, states in items.items()
        for item, state in states.items()
    ]
    yield Table(["Item", "Section", "State"], rows, "Where each item is answered", 3)
