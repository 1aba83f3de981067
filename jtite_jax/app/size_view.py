"""The Size view: a sweep of the sample size and a stress test, which go into the document."""

from collections.abc import Callable

from htmltools import Tag, TagChild
from shiny import ui

import jtite_jax as jt
from jtite_jax.app import controls, form, runs
from jtite_jax.app.page import Marks, Page, attempt
from jtite_jax.app.runs import Question
from jtite_jax.app.work import Made, Outcome, Run
from jtite_jax.blocks import Block, Text
from jtite_jax.report import stress, sweep
from jtite_jax.results.targets import SIZE, SIZES, STAGE_SIZE
from jtite_jax.study.labels import LABELS
from jtite_jax.study.study import Study

_SIZES, _RANDOM = "24 36 48 60", "300"
_SIZES_LABEL, _RANDOM_LABEL = "Sizes to try", "Random scenarios to search"
_KEY_LABEL = "Size of"
_TARGETS = {
    "good": "Good %, at least",
    "unsafe": "Unsafe %, at most",
    "abandoned": "Abandoned %, at most",
    "false_go": "False go %, at most",
    "months": "Months, at most",
}


def layout() -> Tag:
    def part(name: str, title: str, label: str, *more: TagChild) -> Tag:
        return ui.div(
            ui.h2(title),
            ui.output_ui(f"{name}_boxes"),
            runs.buttons(name, label),
            runs.layout(name),
            *more,
            controls.result(f"{name}_result"),
        )

    return ui.div(
        controls.bar(ui.output_ui("size_design", class_="field")),
        controls.marked("size_scope"),
        controls.marked("scope_notes"),
        ui.div(
            part("sweep", "How many patients?", "Try these sizes", ui.output_ui("sizes_to_take")),
            part("stress", "What if the assumptions are wrong?", "Run the stress test"),
            class_="pair",
        ),
    )


def server(page: Page) -> dict[str, Callable[[], Outcome]]:
    """Returns the sweep and the stress test, each of which raises unless it holds."""
    state = page.state

    def keys() -> dict[str, str]:
        has_stage = bool(state.draft().text(STAGE_SIZE).strip())
        return {key: LABELS[key] for key in SIZES if has_stage or key == SIZE}

    def varied() -> str:
        return page.among("size_key", keys())

    def of_sizes() -> Question:
        bounds = {label: page.text(f"target_{key}").strip() for key, label in _TARGETS.items()}
        asked = {
            label: form.number(text.removesuffix("%")) for label, text in bounds.items() if text
        }
        sizes = {_SIZES_LABEL: form.numbers(page.text("sizes", _SIZES).replace(",", " "))}
        asked[_KEY_LABEL] = LABELS[varied()]
        return runs.question(page, [page.design()], sizes | asked, varied())

    def of_stress() -> Question:
        count = form.number(page.text("random_scenarios", _RANDOM))
        return runs.question(page, [page.design()], {_RANDOM_LABEL: count})

    current = {
        "sweep": runs.serve(page, "sweep", state.sweep, of_sizes, _sweep),
        "stress": runs.serve(page, "stress", state.stress, of_stress, _stress),
    }

    def sweep_boxes() -> Tag:
        targets = (
            page.box(f"target_{key}", label, placeholder="no target")
            for key, label in _TARGETS.items()
        )
        which = page.select("size_key", _KEY_LABEL, keys()) if len(keys()) > 1 else None
        return ui.div(which, page.box("sizes", _SIZES_LABEL, _SIZES), *targets, class_="fields")

    def offered() -> list[int]:
        outcome = attempt(current["sweep"])
        return outcome.question.asked[_SIZES_LABEL] if isinstance(outcome, Outcome) else []

    def sizes_to_take() -> Tag:
        buttons = (
            controls.button("take_size", f"Take {size} patients", str(size)) for size in offered()
        )
        return controls.bar(*buttons, plain=True)

    def take_size(size: str) -> None:
        draft = state.draft().with_text(varied(), size).redrawn()
        state.history.change(draft, f"taking {size} patients")

    def marks() -> Marks:
        stage = state.draft().text(STAGE_SIZE).strip()
        then = f" in its escalation, and {stage} at each dose of its randomised stage" * bool(stage)
        text = (
            f"The study has at most {state.draft().text(SIZE) or '?'} patients{then}. Both runs take the "
            f"scenarios, trials ({page.text('trials', runs.TRIALS)}), seed and sampler of the Simulate "
            "view, whose Word document has them while they are up to date."
        )
        return {"size_scope": ("note", text)}

    page.draw_design("size_design")
    page.draw("sweep_boxes", keys, sweep_boxes)
    page.draw(
        "stress_boxes",
        tuple,
        lambda: ui.div(page.box("random_scenarios", _RANDOM_LABEL, _RANDOM), class_="fields"),
    )
    page.draw("sizes_to_take", offered, sizes_to_take)
    page.on("take_size", take_size)
    page.mark(marks)
    return current


def _sweep(study: Study, asked: Question, progress: Run) -> Made:
    [key] = (key for key in SIZES if LABELS[key] == asked.asked[_KEY_LABEL])
    vary = {key: asked.asked[_SIZES_LABEL]}
    target = {key: asked.asked[label] for key, label in _TARGETS.items() if label in asked.asked}
    results = jt.sweep(study, vary, *runs.scope(asked), target=target, progress=progress)
    blocks: list[Block] = [
        *sweep.target_blocks(results, plainly=True),
        *sweep.score_tables(results),
        sweep.key_picture(results, key),
        Text(sweep.how_it_ran(results), "small"),
    ]
    return blocks, results


def _stress(study: Study, asked: Question, progress: Run) -> Made:
    count, [name] = asked.asked[_RANDOM_LABEL], asked.designs
    results = jt.stress(study, *runs.scope(asked), random_scenarios=count, progress=progress)
    sentences = [*stress.move_sentences(results, name), *stress.worst_sentences(results, name)]
    blocks: list[Block] = [
        *(Text(text, "item") for text in sentences),
        *sweep.score_tables(results),
        stress.variations_table(results),
        *stress.variation_pictures(results),
        Text(sweep.how_it_ran(results), "small"),
    ]
    return blocks, results
