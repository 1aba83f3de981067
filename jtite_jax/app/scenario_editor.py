"""The Design view's scenarios: each as two labelled grids."""

from typing import Any

from htmltools import Tag, TagChild
from shiny import reactive, ui

from jtite_jax.app import controls, form
from jtite_jax.app.draft import Draft, cell_key, cell_of
from jtite_jax.app.page import Marks, Page
from jtite_jax.app.scenario_sheet import ENDPOINTS, ScenarioSheet
from jtite_jax.blocks import listed
from jtite_jax.errors import InputError, whole_number
from jtite_jax.fields import dose_name
from jtite_jax.results.scoring import scale
from jtite_jax.study.random_scenarios import of_every_shape
from jtite_jax.study.study import Study

_RANDOM, _MOST_RANDOM = "8", 500


def layout() -> TagChild:
    return ui.TagList(
        ui.h2("Scenarios"),
        ui.output_ui("scenario_bar"),
        controls.marked("scenario_refusal"),
        controls.marked("scenario_errors"),
        controls.marked("carried"),
        ui.output_ui("confirm"),
        ui.output_ui("grids"),
        controls.marked("truth"),
    )


def server(page: Page) -> None:
    state, refusal = page.state, reactive.value[tuple[Draft | None, str]]((None, ""))

    def shown() -> str:
        return page.among("scenario", state.draft().sheets)

    def bar() -> TagChild:
        names = {name: name for name in state.draft().sheets}
        return ui.TagList(
            controls.bar(
                page.box("new_scenario", "Name of a new one"),
                controls.button("add_scenario", "Add a copy" if names else "Add"),
                page.box("random_count", "How many", _RANDOM),
                controls.button("add_random", "Add at random"),
            ),
            controls.bar(
                page.select("scenario", "Scenario shown", names),
                controls.button("remove_scenario", "Remove"),
            )
            if names
            else None,
        )

    def add(sheets: dict[str, ScenarioSheet]) -> None:
        title = f"adding scenario{'s' * (len(sheets) > 1)} {listed(list(sheets), 2)}"
        state.history.change(state.draft().with_sheets(sheets), title)
        state.choice("scenario").set(next(iter(sheets)))

    def add_copy(_: Any) -> None:
        draft, name = state.draft(), page.text("new_scenario").strip()
        if not name or name in draft.sheets:
            refusal.set((draft, "Give the new scenario a name of its own."))
            return
        state.choice("new_scenario").set("")
        add({name: draft.sheet(shown())._replace(groups=()) if shown() else draft.new_sheet({})})

    def add_random(_: Any) -> None:
        draft = state.draft()
        try:
            count = form.number(page.text("random_count", _RANDOM))
            count = whole_number("How many", count, 1, _MOST_RANDOM)
            if not isinstance(study := draft.checked(with_scenarios=False), Study):
                raise InputError(
                    "Random scenarios need the doses and limits; mend the errors above."
                )
            made = of_every_shape(study, count + len(draft.sheets), 0)
        except InputError as error:
            refusal.set((draft, str(error)))
            return
        fresh = [name for name in made if name not in draft.sheets][:count]
        add({name: draft.new_sheet(made[name]) for name in fresh})

    def remove(_: Any) -> None:
        if name := shown():
            draft = state.draft().without("scenario", name)
            state.history.change(draft, f"removing scenario {name}")

    def confirm(_: Any) -> None:
        draft = state.draft()
        confirmed = {name: draft.sheet(name).confirmed() for name in draft.carried}
        state.history.change(draft.with_sheets(confirmed), "keeping the carried rates")

    def marks() -> Marks:
        draft, notes = state.draft(), Marks()
        if refusal()[0] is draft:
            notes["scenario_refusal"] = "error", refusal()[1]
        if names := draft.carried:
            notes["carried"] = (
                "warning",
                (
                    "The doses have changed. Shaded rates were carried over from other doses; check "
                    f"them in: {listed(names)}."
                ),
            )
        for place in draft.sheet(shown()).carried if shown() else ():
            notes[cell_key(shown(), place)] = "carried", ""
        return notes | _verdict(draft, page.checked(), shown())

    page.draw("scenario_bar", lambda: list(state.draft().sheets), bar)
    page.draw(
        "grids",
        lambda: (state.draft().drawing, state.draft().grid.agents, shown()),
        lambda: [_grid(state.draft(), shown(), endpoint) for endpoint in ENDPOINTS if shown()],
    )
    accept = controls.bar(controls.button("confirm_rates", "Keep the carried rates"), plain=True)
    page.draw(
        "confirm",
        lambda: bool(state.draft().carried),
        lambda: accept if state.draft().carried else None,
    )
    page.on("add_scenario", add_copy)
    page.on("add_random", add_random)
    page.on("confirm_rates", confirm)
    page.on("remove_scenario", remove)
    page.mark(marks)


def _verdict(draft: Draft, checked: Study | dict[str, str], shown: str) -> Marks:
    """The errors of the cells; or else what the shown scenario means."""
    if isinstance(checked, Study):
        return {"truth": ("note", _meaning(checked, shown))} if shown else {}
    cells, lines = Marks(), []
    for key, cause in checked.items():
        if cell := cell_of(key):
            name, (endpoint, i, j) = cell
            cells[key] = "error", ""
            lines.append(
                f"{name}, {ENDPOINTS[endpoint].lower()} at {dose_name((i + 1, j + 1))}: {cause}"
            )
    return cells | {"scenario_errors": ("error", listed(lines, 4, "\n").replace("dlts", "DLTs"))}


def _meaning(study: Study, name: str) -> str:
    scenario, grid = study.scenarios[name], study.grid
    classes = scale(study, scenario, toxicity_only=scenario.activity is None)
    if not classes.viable:
        return "No dose is acceptable here, so this scenario shows false go."
    return f"Good doses here: {listed(grid.names(classes.good[: grid.size]))}."


def _grid(draft: Draft, name: str, endpoint: str) -> Tag:
    grid, sheet, title = draft.grid, draft.sheet(name), ENDPOINTS[endpoint]

    def cell(i: int, j: int) -> Tag:
        key, dose = cell_key(name, (endpoint, i, j)), (i + 1, j + 1)
        box = ui.tags.input(
            type="text",
            value=sheet.text((endpoint, i, j)),
            class_="form-control",
            autocomplete="off",
            data_field=key,
            title=f"{dose_name(dose)}: {grid.describe(dose)}",
            aria_label=f"{title} at {dose_name(dose)}",
        )
        return ui.tags.td(box, data_key=key)

    def heads(agent: Any, scope: str) -> list[Tag]:
        return [ui.tags.th(f"{dose:g} {agent.unit}", scope=scope) for dose in agent.doses]

    columns = heads(grid.agent2, "col") if grid.agent2 else [ui.tags.th()]
    corner = f"{grid.agent1.name} ↓" + (f"  {grid.agent2.name} →" if grid.agent2 else "")
    rows = (
        ui.tags.tr(head, *(cell(i, j) for j in range(len(columns))))
        for i, head in enumerate(heads(grid.agent1, "row"))
    )
    table = ui.tags.table(
        ui.tags.caption(f"{title} in {name}"), ui.tags.tr(ui.tags.th(corner), *columns), *rows
    )
    return ui.div(table, class_="table sheet")
