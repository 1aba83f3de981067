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
from jtite_jax.report.protocol.dossier import Dossier, Section
from jtite_jax.report.word import as_word


def protocol_document(dossier: Dossier) -> bytes:
    title = f"Dose-finding design: {dossier.study.grid.title}"
    return as_word(protocol_blocks(dossier), title, dossier.edition)


def protocol_blocks(dossier: Dossier) -> Iterator[Block]:
    parts: dict[Section, Callable[[Dossier], Iterator[Block]]] = {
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
    yield from synopsis.synopsis_blocks(dossier)
    for section in Section:
        yield section.heading(new_page=section.number == 1)
        yield from parts[section](dossier)
    yield from closing.reference_blocks(dossier)
    yield from checklist.checklist_blocks(dossier)


def _pathways(dossier: Dossier) -> Iterator[Block]:
    if dossier.paths is None:
        yield Text("The cohorts are too large to list their pathways.")
    else:
        yield Text(
            f"Dose transition pathways ({PATHWAYS.short}) show what the rules give after every "
            "outcome of the first cohorts."
        )
        yield from pathway_blocks(dossier.paths)
    yield from dossier.described.decision_tables()
