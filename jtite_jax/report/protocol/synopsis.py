"""The first page: all that a reviewer asks first."""

from collections.abc import Iterator

from jtite_jax.blocks import Block, Heading, Table, Text, counted, listed
from jtite_jax.report import design as design_pages
from jtite_jax.report import rules as words
from jtite_jax.report.protocol import evidence, trial
from jtite_jax.report.protocol.characteristics import steps_to
from jtite_jax.report.protocol.inputs import ProtocolInputs, Section, gap
from jtite_jax.report.simulation import class_text
from jtite_jax.report.split import SPLIT_TITLES, target_interval
from jtite_jax.results.scoring import AIMED, against_the_target
from jtite_jax.results.stress import StressResults
from jtite_jax.study.labels import SAFEGUARD_LABELS
from jtite_jax.trial.outcomes import NOTICE
from jtite_jax.trial.rules import BECAUSE, EXCLUSIONS, STAGE_STOPS
from jtite_jax.trial.rules.backfill import uncounted
from jtite_jax.trial.rules.selection_patients import assessed_to_select


def synopsis_blocks(inputs: ProtocolInputs) -> Iterator[Block]:
    yield Text(
        f"{inputs.edition}. The version is a checksum of the doses, rules and priors, and changes "
        "when they do. What is highlighted is for the trial's team to complete.",
        "small",
    )
    yield gap("the trial's title, sponsor and protocol number, and the protocol's own version")
    yield Heading("Synopsis")
    rows = [
        [label, f"{text[0].upper()}{text[1:]}.", str(section.number)]
        for section, part in _parts(inputs).items()
        for label, text in part.items()
    ]
    footer = f"{class_text(inputs.study, inputs.scored_jointly)} {NOTICE}"
    yield Table(["", "In this trial", "Section"], rows, "The design at a glance", 2, footer)


def _parts(inputs: ProtocolInputs) -> dict[Section, dict[str, str]]:
    study, grid, missing = inputs.study, inputs.study.grid, "still to be completed"
    doses = ", with ".join(
        f"{agent.name} at {', '.join(f'{dose:g}' for dose in agent.doses)} {agent.unit}".strip()
        for agent in grid.agents
    )
    barred = f"; barred: {listed(grid.names(~grid.is_open), 8)}" * (not grid.is_open.all())
    warnings = f"the software gives {counted(len(inputs.concerns), 'warning')} about this design"
    size = evidence.size_verdict(inputs).removesuffix(".") if inputs.sizes else missing
    sensitivity = _sensitivity(inputs.stress) if inputs.stress else missing
    return {
        Section.TRIAL: {
            "Aim": f"to find {trial.aim_text(inputs)}. A cycle has {study.trial.cycle_days:g} days",
            "Doses": f"the trial starts at {trial.start_text(inputs)}. It may give {doses}{barred}"
            if inputs.described.escalates
            else f"the trial gives {trial.listed_text(inputs)}",
            "Patients": design_pages.patients_text(study, uncounted(inputs.described)),
        },
        Section.MODEL: {
            "Design": trial.design_text(inputs),
            **({"Warnings": warnings} if inputs.concerns else {}),
        },
        Section.RULES: (_rules(inputs) if inputs.described.escalates else {}) | _stage(inputs),
        Section.CHARACTERISTICS: _performance(inputs),
        Section.SIZE: {"Sample size": size},
        Section.SENSITIVITY: {"Sensitivity": sensitivity},
    }


def _sensitivity(stress: StressResults) -> str:
    spans = [
        f"{title.removesuffix(' %')} {scores.min():.1f}–{scores.max():.1f}%"
        for column, title in SPLIT_TITLES.items()
        if (scores := stress.scores[column]).notna().any()
    ]
    sets = counted(len(stress.scores), "set")
    return f"over {sets} of assumptions, in a run of their own: {', '.join(spans)}"


def _rules(inputs: ProtocolInputs) -> dict[str, str]:
    described = inputs.described
    criteria = "; ".join(described.criteria().values())
    start_up = ", once a start-up without estimates has met its first event" * inputs.rules.start_up
    choice = f"the eligible dose with {described.best}"
    choice = described.choice()["Next dose"] if described.moves() else choice
    guards = [label for key, label in SAFEGUARD_LABELS.items() if inputs.rules.guards(key)]
    stops = [
        f"{BECAUSE[reason]} ({steps})"
        for reason in BECAUSE
        if reason not in ("max_patients", *STAGE_STOPS) and (steps := steps_to(inputs, reason))
    ]
    assessed, _ = assessed_to_select(described)
    reach = words.clauses(described, (EXCLUSIONS["reach"], EXCLUSIONS["max_increase"]))
    return {
        "Next dose": f"once each cohort is through {described.awaited}, {choice}{start_up}"
        + f". It needs: {criteria}" * bool(criteria),
        "Steps up": "; ".join(reach.values()),
        **words.clauses(described, [EXCLUSIONS["hard_safety"]]),
        **({"Safeguards": "; ".join(guards)} if guards else {}),
        "Early stops": f"if {'; '.join(stops)}",
        "Selection": "; ".join(described.selection().values())
        + f". It needs at least {counted(assessed, 'assessed patient')}" * bool(assessed),
    }


def _stage(inputs: ProtocolInputs) -> dict[str, str]:
    if not inputs.study.optimisation:
        return {}
    clauses = words.stage_clauses(inputs.described)
    leading = ("Going forward", "Closing a dose", "Futility", "Final dose")
    return {label: clauses[label].partition(". ")[0] for label in leading if label in clauses}


def _performance(inputs: ProtocolInputs) -> dict[str, str]:
    means, summary = inputs.means.iloc[-1], inputs.summary
    viable = summary["abandoned_pct"].count()
    others = len(summary) - viable
    some, none = "not shown: no scenario has such a dose", "not shown: every scenario has one"
    if viable:
        some = (
            f"over {counted(viable, 'scenario')}, {means['viable_good_pct']:.1f}% of simulated trials "
            f"select a good dose, {means['viable_unsafe_pct']:.1f}% an unsafe one, and "
            f"{means['abandoned_pct']:.1f}% abandon the treatment"
        )
    if viable > 1:
        some += (
            f". In the worst scenario for each, these are {summary['viable_good_pct'].min():.1f}%, "
            f"{summary['viable_unsafe_pct'].max():.1f}% and {summary['abandoned_pct'].max():.1f}%"
        )
    if others:
        none = (
            f"over {counted(others, 'scenario')}, {means['false_go_pct']:.1f}% select a dose all the "
            "same (false go)"
        )
    no_accrual = "" if inputs.study.accrual.staggered else ", with no time allowed for accrual"
    mean = (
        f"{means['mean_patients']:.1f} patients, of whom {means['mean_unsafe_patients']:.1f} have an "
        f"unsafe dose and {means['mean_dlts']:.1f} a DLT, in {means['mean_duration_months']:.1f} months"
    )
    scores = {
        "If a dose is acceptable": some,
        "If none is": none,
        "A mean trial": mean + no_accrual,
    }
    return scores if inputs.scored_jointly else _by_its_aim(inputs) | scores


def _by_its_aim(inputs: ProtocolInputs) -> dict[str, str]:
    study, interval = inputs.study, target_interval(inputs.study, inputs.name)
    possible = [
        name
        for name in inputs.results.run["scenarios"]
        if (
            against_the_target(study, inputs.name, study.scenarios[name])["target"]
            & study.grid.is_open
        ).any()
    ]
    text = f"not shown: no scenario has a dose whose toxicity is from {interval}"
    if possible:
        rows = inputs.results.summary.set_index("scenario").loc[possible]
        under, inside, over = (rows[f"{side}_pct"].mean() for side in AIMED)
        text = (
            f"over {counted(len(possible), 'scenario')} with such a dose, {inside:.1f}% of simulated trials "
            f"select one whose toxicity is from {interval}, {under:.1f}% one under that, and "
            f"{over:.1f}% one over it"
        )
    return {"In the target interval": text}
