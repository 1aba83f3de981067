"""The whole document: one design, and how it behaves in simulation."""

from collections.abc import Callable, Iterator

from jtite_jax.blocks import Block, Text
from jtite_jax.methods.references import PATHWAYS
from jtite_jax.report.pathways import pathway_blocks
from jtite_jax.report.protocol import (
    characteristics,
    checklist,
    closing,
    decisions,
    evidence,
    examples,
    synopsis,
    trial,
)
from jtite_jax.report.protocol.inputs import ProtocolInputs, Section
from jtite_jax.report.word import as_word


def protocol_document(inputs: ProtocolInputs) -> bytes:
    title = f"Dose-finding design: {inputs.study.grid.title}"
    return as_word(protocol_blocks(inputs), title, inputs.edition)


def protocol_blocks(inputs: ProtocolInputs) -> Iterator[Block]:
    parts: dict[Section, Callable[[ProtocolInputs], Iterator[Block]]] = {
        Section.TRIAL: trial.trial_blocks,
        Section.MODEL: trial.model_blocks,
        Section.RULES: lambda inputs: decisions.rule_blocks(inputs.described),
        Section.PATHWAYS: _pathways,
        Section.CHARACTERISTICS: characteristics.characteristic_blocks,
        Section.EXAMPLES: examples.example_blocks,
        Section.SIZE: evidence.size_blocks,
        Section.SENSITIVITY: evidence.sensitivity_blocks,
        Section.ANALYSIS: closing.conduct_blocks,
        Section.SOFTWARE: closing.software_blocks,
    }
    yield from synopsis.synopsis_blocks(inputs)
    for section in Section:
        yield section.heading(new_page=section.number == 1)
        yield from parts[section](inputs)
    yield from closing.reference_blocks(inputs)
    yield from checklist.checklist_blocks(inputs)


def _pathways(inputs: ProtocolInputs) -> Iterator[Block]:
    if not inputs.described.escalates:
        yield Text("Pathways and decision tables are of an escalation, and this trial has none.")
        return
    if inputs.paths is None:
        yield Text("The cohorts are too large to list their pathways.")
    else:
        yield Text(
            f"Dose transition pathways ({PATHWAYS.short}) show what the rules give after every "
            "outcome of the first cohorts."
        )
        yield from pathway_blocks(inputs.paths)
    yield from inputs.described.decision_tables()
