"""How the trial is run and analysed; the software and its validation; the references."""

from collections.abc import Iterator

from jtite_jax.blocks import Block, Heading, Text
from jtite_jax.methods import describe
from jtite_jax.methods.references import PAPER, PATHWAYS, SPIRIT_DEFINE
from jtite_jax.report.protocol.inputs import ProtocolInputs, Section, gap
from jtite_jax.report.provenance import rerun_command, versions_line
from jtite_jax.trial.outcomes import NOTICE
from jtite_jax.version import __version__


def conduct_blocks(inputs: ProtocolInputs) -> Iterator[Block]:
    rates = "DLT and of response" if inputs.joint else "DLT"
    yield Text(
        f"At each meeting the software applies the rules of {Section.RULES} to the patient listing. "
        f"It reports the decision and, for every dose, the counts and the rate of {rates} with a 95% "
        "credible interval. The final analysis reports the same. Every treated patient counts, at the "
        "dose first given, even where that was not the design's."
    )
    refuted = (
        " Only if later DLTs refute that the highest dose is too safe is that conclusion withdrawn, "
        "and a dose selected."
    ) * (inputs.rules.stop_highest_too_safe and inputs.rules.guards("late_dlts"))
    yield Text(
        "A stop stands, and so does the end of enrolment, from the first day on which the data gave "
        f"it.{refuted} The software adds a caution where the counts speak against the decision (observed "
        f"toxicity), or where an event of the listing was not counted. {NOTICE}"
    )
    if stage := inputs.study.optimisation:
        differences = " and for the differences between the doses" * (stage.most_doses > 1)
        yield Text(
            "In the randomised stage a meeting names the open doses and their places, and the trial's "
            "own system allocates the patients. The final analysis gives each dose's observed rates of "
            f"DLT and of response, with 95% credible intervals for them{differences}, under Beta(1, 1) "
            "priors. It tests no hypothesis."
        )
    yield gap(
        "who meets and decides, what else they weigh, and when they may depart from the design"
    )
    yield gap("the rules for reducing, delaying or ending a patient's treatment")
    expansion = "any expansion cohort; " * (inputs.study.optimisation is None)
    yield gap(f"{expansion}secondary endpoints, their populations and missing data")


def software_blocks(inputs: ProtocolInputs) -> Iterator[Block]:
    run, health = inputs.results.run, inputs.results.run["diagnostics"][inputs.name]
    fits = "This design needs no sampling."
    if health["posteriors"]:
        fits = (
            f"The simulations of {Section.CHARACTERISTICS} computed {health['posteriors']:,} "
            f"posteriors by the {run['sampler']} sampler, of which {health['refitted']:,} needed "
            f"further sampling and {health['unreliable']:,} stayed unreliable. A meeting uses "
            "longer runs of NUTS, and says when its decision is a close call."
        )
    yield Heading("Validation", 3)
    yield Text(
        "jtite-jax is open source. One function takes every decision, in simulation and at a meeting, "
        "and the package's tests hold its rules to a second statement of them and to cases worked by "
        f"hand. {inputs.described.validation} {fits} These are the developers' own checks: nobody "
        "has validated the software independently."
    )
    yield gap("what the command jtite verify reports on the computer that will be used")
    yield Heading("Reproducing these results", 3)
    yield Text(
        f"The simulations ran with {versions_line(run['versions'])}. This document and its pathways "
        f"are from jtite-jax {__version__}. With the study file as study.toml, run:"
    )
    yield rerun_command(inputs.everyone.run, inputs.study)
    for results in inputs.as_run:
        yield rerun_command(results.run, results.study, f"rerun-{results.run['kind']}")


def reference_blocks(inputs: ProtocolInputs) -> Iterator[Block]:
    designs = (inputs.name, *inputs.comparators)
    cited = {work for name in designs for work in describe(inputs.study, name).references}
    cited |= {PAPER, SPIRIT_DEFINE, *([] if inputs.paths is None else [PATHWAYS])}
    yield Heading("References")
    yield from (Text(text, "item") for text in sorted(work.full for work in cited))
