"""The rationale for the sample size, from a sweep; and the sensitivity analysis, from a stress test."""

from collections.abc import Iterator
from math import isnan

from jtite_jax.blocks import Block, Cell, Heading, Text, listed
from jtite_jax.report import stress as stress_pages
from jtite_jax.report import sweep as sweep_pages
from jtite_jax.report.protocol.characteristics import dose_table
from jtite_jax.report.protocol.inputs import ProtocolInputs, Section, gap
from jtite_jax.report.provenance import command
from jtite_jax.results.sweep import SweepResults, place_of, sweep_concerns
from jtite_jax.results.targets import SIZE, STAGE_SIZE, margins
from jtite_jax.study.labels import plainly
from jtite_jax.study.study import planned_patients
from jtite_jax.study.sweeps import sizes_around
from jtite_jax.trial.rules.backfill import uncounted


def size_verdict(inputs: ProtocolInputs) -> str:
    """Where there is a sweep of sizes."""
    sweep, size = inputs.sweep, planned_patients(inputs.study)
    assert sweep is not None
    if (place := place_of(sweep, inputs.study, inputs.name)) is None:
        return f"The planned trial, of at most {size} patients, is not among those that were tried."
    row, planned = sweep.scores.iloc[place], f"The planned size of {size} patients"
    met = margins(row, inputs.as_run[0].run["target"])
    shown = [name for name in met if not isnan(met[name])]
    lost = listed([name.replace("_", " ") for name in met if name not in shown])
    unjudged = f" The target for {lost} is not judged: no scenario shows it." * bool(lost)
    if not shown:
        return f"{planned} was compared with others.{unjudged or ' No target was set.'}"
    verb = "reaches" if all(met[name] >= 0 for name in shown) else "misses"
    return f"{planned} {verb} the target ({sweep_pages.figures_of(row, shown)}).{unjudged}"


def _to_run(inputs: ProtocolInputs, what: str, kind: str, *options: str) -> Iterator[Block]:
    folder = "sizes" if kind == "sweep" else kind
    yield gap(
        f"{what}. Run this command on the study, and write the document again with "
        f"--{kind} {folder}"
    )
    yield command([kind, *options], inputs.results.run, inputs.study, folder)


def _how_it_ran(inputs: ProtocolInputs, results: SweepResults, each: str) -> Iterator[Block]:
    run, main, section = results.run, inputs.results.run, Section.CHARACTERISTICS
    where, remark = f"each scenario of {section}", ""
    if set(run["scenarios"]) != set(main["scenarios"]):
        where = f"each of the scenarios {listed(run['scenarios'])}"
        remark = f" Those of {section} are another set, so its means are not comparable."
    elif any(run[key] != main[key] for key in ("trials", "seed", "sampler", "versions")):
        remark = f" This is another run than that of {section}, so figures differ by chance."
    yield Text(
        f"Each {each} had {run['trials']:,} simulated trials in {where}, on the same virtual "
        f"patients.{remark}"
    )
    for concern in sweep_concerns(results):
        yield Text(plainly(concern), "warning")


def size_blocks(inputs: ProtocolInputs) -> Iterator[Block]:
    sweep, study = inputs.sweep, inputs.study
    yield Text(
        f"The trial treats at most {planned_patients(study)} patients{uncounted(inputs.described)}. "
        "It tests no hypothesis, so its size rests on how often it selects well in simulation, and not "
        "on power."
    )
    if not inputs.sizes:
        key, sizes = (
            STAGE_SIZE if study.optimisation else SIZE,
            ",".join(map(str, sizes_around(study))),
        )
        yield from _to_run(inputs, "the rationale for the size", "sweep", f"--vary={key}={sizes}")
    if sweep is None:
        return
    yield from _how_it_ran(inputs, sweep, "size" if sweep._keys == inputs.sizes else "setting")
    yield from sweep_pages.target_blocks(sweep, plainly=True)
    if inputs.sizes:
        yield Text(size_verdict(inputs))
    [table], planned = sweep_pages.score_tables(sweep), place_of(sweep, study, inputs.name)
    yield table._replace(
        title=f"The split scores in each setting, {sweep_pages.scale_of(sweep)}"
        + ", with this trial's in bold" * (planned is not None),
        rows=[
            [Cell(c.text, strong=n == planned) for c in row] for n, row in enumerate(table.cells)
        ],
    )
    if inputs.sizes:
        yield from (sweep_pages.key_picture(sweep, key) for key in inputs.sizes)
        yield gap("why this balance of risks, patients and time suits the trial")


def sensitivity_blocks(inputs: ProtocolInputs) -> Iterator[Block]:
    stress, name = inputs.stress, inputs.name
    yield Text(
        "A stress test changes the simulations' assumptions one at a time. The scenarios' "
        "probabilities within the windows stay as they are, so it does not show the harm of a DLT "
        "that comes after its window."
    )
    if stress is None:
        yield from _to_run(inputs, "the sensitivity analysis", "stress")
        return
    yield from _how_it_ran(inputs, stress, "variation")
    yield from (Text(text, "item") for text in stress_pages.move_sentences(stress, name))
    yield stress_pages.variations_table(stress)._replace(title="The variations")
    [scores] = sweep_pages.score_tables(stress)
    yield scores._replace(
        title=f"The split scores under each variation, {sweep_pages.scale_of(stress)}"
    )
    yield from stress_pages.variation_pictures(stress)
    if count := stress.run["random_scenarios"]:
        yield Heading("The worst random scenarios", 3)
        again = f"The worst had {stress.run['trials']:,} more on new patients, and these give the figures."
        yield Text(
            f"The design also had {stress.run['search']['trials']} trials in each of {count} random "
            f"scenarios. {again if len(stress.worst) else stress_pages.NO_FAILURE}"
        )
        yield from (Text(text, "item") for text in stress_pages.worst_sentences(stress, name))
        for scenario in stress.worst.drop_duplicates("failure")["scenario"].unique():
            title = f"The random scenario {scenario}, by dose"
            yield dose_table(inputs, stress._again[name], scenario, title)
