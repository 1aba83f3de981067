"""A whole study, and how one is read."""

import re
import tomllib
import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Self, Union

import tomli_w
from pydantic import (
    BeforeValidator,
    Discriminator,
    Field,
    GetPydanticSchema,
    ModelWrapValidatorHandler,
    PrivateAttr,
    Tag,
    ValidationError,
    model_validator,
)

from jtite_jax.errors import InputError, printable, refuse, suggestion, warn
from jtite_jax.fields import Count, Name, Table, plain
from jtite_jax.files import Upload, decode, read_bytes
from jtite_jax.patients.cohorts import OPTIMISATION, TOP_UP_LABEL
from jtite_jax.patients.follow_up import Windows
from jtite_jax.study import consistency, formats, single_agent
from jtite_jax.study.calibration import Calibration
from jtite_jax.study.grid import Grid
from jtite_jax.study.listing import ListingSettings
from jtite_jax.study.merging import extend, merge, undotted, with_method_defaults
from jtite_jax.study.messages import explain
from jtite_jax.study.methods import TAGGED, tag_of
from jtite_jax.study.methods.base import MethodSettings
from jtite_jax.study.optimisation import Optimisation
from jtite_jax.study.settings import Accrual, EventTimes, Rules, Scenario, Scoring, Trial
from jtite_jax.trial.rules.backfill import extra_places, needs_response
from jtite_jax.trial.state import MAX_PATIENTS

MAX_STUDY_MEGABYTES = 5
MAX_KEY_PARTS = 50
_DEEP_KEY = re.compile(
    rf"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){{{MAX_KEY_PARTS}}}"""
)
MAX_DESIGNS, MAX_SCENARIOS = 100, 5000
PRESETS = Path(__file__).parent / "presets"

_ANY_METHOD = Annotated[  # type: ignore[valid-type]  # built from the registry
    Union[tuple(Annotated[table, Tag(tag)] for tag, table in TAGGED.items())],  # noqa: UP007
    Discriminator(tag_of),
]
Design = Annotated[
    MethodSettings,
    GetPydanticSchema(lambda _, handler: handler.generate_schema(_ANY_METHOD)),
    BeforeValidator(with_method_defaults),
]


class Study(Table):
    """A validated study. Make one with `load_study`, and vary it with `with_changes`."""

    format_version: Count = 1
    grid: Grid
    trial: Trial = Trial()
    rules: Rules = Rules()
    optimisation: Optimisation | None = None
    accrual: Accrual = Accrual()
    event_times: EventTimes = EventTimes()
    scoring: Scoring = Scoring()
    designs: Annotated[
        dict[Name, Design],
        Field(min_length=1, max_length=MAX_DESIGNS),
    ]
    scenarios: Annotated[dict[Name, Scenario], Field(max_length=MAX_SCENARIOS)] = Field({})
    calibration: Calibration = Calibration()
    listing: ListingSettings = ListingSettings()

    # As their author wrote them: the tables whose unwritten keys depend on the format.
    _written: dict[Any, Any] = PrivateAttr({})

    @model_validator(mode="wrap")
    @classmethod
    def _in_its_format(cls, tables: Any, handler: ModelWrapValidatorHandler[Self]) -> Self:
        if not isinstance(tables, dict):
            return handler(tables)
        tables = single_agent.as_pairs(tables)
        study = handler(formats.with_defaults(tables))
        study._written = plain(formats.versioned(tables))
        return study

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Study) and self.to_dict() == other.to_dict()

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        problems = list(dict.fromkeys(self._problems()))
        if problems:
            raise ValueError("\n".join(problems))
        return self

    def _problems(self) -> Iterator[str]:
        grid = self.grid
        yield from consistency.grid_problems(grid)
        yield from consistency.trial_problems(self.trial, self.accrual, self.optimisation)
        if self.optimisation:
            yield from self.optimisation.problems(grid, self.trial)
        yield from consistency.rule_problems("rules", self.rules, self)
        yield from self.listing.problems(grid)
        valid = {}
        for name, design in self.designs.items():
            key = f"designs.{name}"
            try:
                rules = valid[name] = rules_of(self, name)
            except ValidationError as error:
                yield from explain(error, Rules, f"{key}.rules")
                continue
            if design.rules:
                yield from consistency.rule_problems(f"{key}.rules", rules, self)
            yield from design.problems(key, rules, grid)
        yield from self._later_problems(valid)
        for name, scenario in self.scenarios.items():
            for endpoint in ("toxicity", "activity"):
                if (rows := getattr(scenario, endpoint)) is not None:
                    yield from consistency.shape_problems(
                        f"scenarios.{name}.{endpoint}", rows, grid
                    )

    def _later_problems(self, rules: dict[str, Rules]) -> Iterator[str]:
        """Of what follows the escalation. `rules` are by design."""
        topping = [each for each in rules.values() if each.top_up_patients]
        if topping and not any(each.selection_patients for each in topping):
            yield "rules.top_up_patients: needs rules.selection_patients, the size to which it tops up"
        stage, escalates = self.optimisation, self.trial.max_patients > 0
        if topping and not escalates:
            yield "rules.top_up_patients: has no escalation to follow, as trial.max_patients is 0"
        for name, each in rules.items():
            key = "optimisation.patients" if stage else "rules.top_up_patients"
            if (stage or each.top_up_patients) and most_patients(self, name) > MAX_PATIENTS:
                yield f"{key}: with trial.max_patients, that passes the limit of {MAX_PATIENTS:,} patients"
            if (
                stage
                and stage.rule == "design"
                and self.designs[name].selects_by_its_climb
                and not escalates
            ):
                yield (
                    f'optimisation.rule: "design" can select nothing for design {name}, as '
                    "trial.max_patients is 0"
                )

    def with_changes(self, changes: Mapping[str, Any]) -> "Study":
        """A new study, as if a file with these tables extended this one.

        Args:
            changes: Tables as in a study file, such as `{"rules": {"safeguards": True}}`; or dotted
                keys, such as `{"rules.safeguards": True}`. A dotted key keeps the other scenarios.
        """
        tables = self.to_dict()
        changes = undotted(plain(dict(changes)), tables)
        will_be_format_2 = (tables | changes)["format_version"] == 2
        if will_be_format_2 != (self.format_version == 2):
            tables = {k: v for k, v in tables.items() if k not in formats.VERSIONED} | self._written
        study = validate(extend(tables, changes), "study")
        study._written = single_agent.as_pairs(extend(self._written, formats.versioned(changes)))
        if not format_warning(self, "study"):
            warn(format_warning(study, "study"))
        return study

    def to_dict(self) -> dict[str, Any]:
        """The tables of a study file that stands alone, with the defaults written out.

        In format 2 a written rule holds for every design, so one that is left to the methods is left out.
        """
        tables: dict[str, Any] = plain(self)
        if self.format_version == 2:
            for key in formats.METHOD_RULES - self.rules.model_fields_set:
                del tables["rules"][key]
        return tables

    def to_toml(self) -> str:
        """The text of that file."""
        return to_toml(self.to_dict())


StudySource = Study | Mapping[str, Any] | str | PathLike[str]


def rules_of(study: Study, design: str) -> Rules:
    """The study's rules with the design's own laid over them."""
    return formats.design_rules(study.format_version, study.rules, study.designs[design])


def windows_of(study: Study, design: str, late: bool = False) -> Windows:
    """Only a real trial has scans that come `late`."""
    late_days = study.listing.late_days if late else None
    return Windows.of(study.trial, late_days, study.designs[design].awaits_window)


def most_patients(study: Study, design: str) -> int:
    rules = rules_of(study, design)
    return planned_patients(study) + extra_places(rules) + (rules.top_up_patients or 0)


def planned_patients(study: Study) -> int:
    """Of the escalation and the randomised stage together."""
    return study.trial.max_patients + (
        study.optimisation.most_patients if study.optimisation else 0
    )


def later_stages(study: Study) -> list[str]:
    """Those that some design has after its escalation."""
    tops_up = any(rules_of(study, design).top_up_patients for design in study.designs)
    return [TOP_UP_LABEL] * tops_up + [OPTIMISATION] * bool(study.optimisation)


def selects_by_responses(study: Study, design: str) -> bool:
    """A toxicity-only design may do so in its randomised stage."""
    settings, stage = study.designs[design], study.optimisation
    return stage.uses_responses(settings) if stage else settings.joint


def sees_responses(study: Study, design: str) -> bool:
    """A toxicity-only design may do so for its backfill too."""
    return selects_by_responses(study, design) or needs_response(rules_of(study, design))


def format_stamp(study: Study) -> tuple[int, ...]:
    """To add to a hash of the rules, which can mean more in a later format."""
    return (2,) if study.format_version == 2 else ()


def format_warning(study: Study, source: str) -> list[str]:
    """One for a study that format 2 would run otherwise, and none for any other."""
    if study.format_version == 2:
        return []
    habits = list(formats.left_behind(study.grid, study.rules, study.designs, study._written))
    message = (
        f"{source}: is of study format 1, so it {'; '.join(habits)}. For the better defaults, write "
        'format_version = 2 at its top, and see "To study format 2" in docs/upgrading.md. A trial '
        "that has begun should stay as it is."
    )
    return [printable(message)] if habits else []


def resolved(study: Study) -> dict[str, Any]:
    """As `to_dict`, with the defaults that depend on the grid spelt out too."""
    tables = study.to_dict()
    tables["grid"]["start"] = list(study.grid.starting_dose)
    for name, design in study.designs.items():
        tables["designs"][name] = merge(tables["designs"][name], design.spelt_out(study.grid))
    return tables


def to_toml(tables: dict[str, Any]) -> str:
    """TOML with each list of numbers on one line, where tomli_w would give every number its own."""
    lines: list[str] = []
    depth = 0
    for line in tomli_w.dumps(tables).splitlines():
        if (
            depth
            and not line.lstrip().startswith(('"', "{"))
            and not lines[-1].endswith(('",', "},"))
        ):
            item = line.strip()
            joined = lines[-1].removesuffix(",") if item.startswith("]") else lines[-1]
            lines[-1] = joined + (" " if joined.endswith(",") else "") + item
        else:
            lines.append(line)
        depth += line.endswith("[") - (line.strip() in ("]", "],"))
    return "\n".join(lines) + "\n"


def preset_names() -> list[str]:
    return sorted(path.stem for path in PRESETS.glob("*.toml"))


def load_study(source: StudySource) -> Study:
    """Read and validate a study.

    Args:
        source: A preset's name, a study file's path, or the same tables as a dictionary.
    """
    if isinstance(source, Study):
        return source
    if isinstance(source, Mapping):
        return _loaded(_inherit(plain(dict(source)), "study", Path(), ()), "study")
    return _loaded(_read(source, Path(), ()), str(source))


def _loaded(tables: dict[str, Any], source: str) -> Study:
    study = validate(tables, source)
    warn(format_warning(study, source))
    return study


def validate(tables: dict[str, Any], source: str) -> Study:
    version = tables.get("format_version")
    if isinstance(version, int) and version > formats.NEWEST_FORMAT:
        raise InputError(
            f"{source}: format_version: is {version!r}, and this release reads up to "
            f"{formats.NEWEST_FORMAT}; upgrade jtite-jax"
        )
    try:
        return Study.model_validate(tables)
    except ValidationError as error:
        raise refuse(source, "\n".join(explain(error, Study)).split("\n")) from None


def _read(name: str | PathLike[str], folder: Path, children: tuple[Path, ...]) -> dict[str, Any]:
    path = PRESETS / f"{name}.toml" if name in preset_names() else folder / Path(name).expanduser()
    if not path.exists():
        presets = suggestion(str(name), preset_names())
        raise InputError(f"{path}: no such study file, and no preset of that name; {presets}")
    if path.resolve() in children or len(children) > 50:
        raise InputError(f"{path}: extends itself, directly or through other files")
    tables = _parse(path, str(path))
    if name in preset_names():
        tables[formats.PRESET_VALUES] = tables.pop("in_format_2", {})
    return _inherit(tables, str(path), path.parent, (*children, path.resolve()))


def load_to_edit(source: StudySource) -> Study:
    """A preset is only a starting point, so it comes in the newest format, with its own values."""
    study = load_study(source)
    is_preset = isinstance(source, str) and source in preset_names()
    return study.with_changes({"format_version": formats.NEWEST_FORMAT}) if is_preset else study


def load_upload(file: Upload) -> Study:
    """A file that someone sent. It may extend a preset, but no file of this computer."""
    name, tables = file.name, _parse(file.path, file.name)
    if "extends" in tables and tables["extends"] not in preset_names():
        raise refuse(
            name, [f"extends: an uploaded study may extend only {', '.join(preset_names())}"]
        )
    return _loaded(_inherit(tables, name, Path(), ()), name)


def parse_toml(text: str) -> dict[str, Any]:
    """Raises ValueError, with the line."""
    if deep := _DEEP_KEY.search(text):  # tomllib's time and memory grow with its square
        line = text.count("\n", 0, deep.start()) + 1
        raise ValueError(
            f"line {line} has a key of more dotted parts than the limit of {MAX_KEY_PARTS}"
        )
    return tomllib.loads(text)


def _parse(path: Path, source: str) -> dict[str, Any]:
    text = decode(read_bytes(path, MAX_STUDY_MEGABYTES, source), source)
    try:
        return parse_toml(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{source}: not valid TOML: {error}{_typing_hint(text)}") from None


def _typing_hint(text: str) -> str:
    for mark in "\u201c\u201d\u2018\u2019\u00a0\u2212\u2013":
        for number, line in enumerate(text.split("\n"), 1):
            if mark in line.split("#")[0]:
                return f"; line {number} has a {unicodedata.name(mark).lower()}: retype it plainly"
    return ""


def _inherit(
    tables: dict[str, Any], source: str, folder: Path, children: tuple[Path, ...]
) -> dict[str, Any]:
    if "extends" not in tables:
        return tables
    name = tables.pop("extends")
    if not isinstance(name, str | PathLike) or "\0" in str(name):
        raise InputError(f"{source}: extends: must be the name of a preset or the path of a file")
    try:
        parent = _read(name, folder, children)
    except InputError as error:
        raise InputError(f"{source}: extends: {error}") from None
    if not isinstance(parent.get("calibration", {}), dict):
        raise InputError(f"{name}: calibration: must be a table")
    return extend(parent, tables)


def pick(kind: str, wanted: Iterable[str] | str | None, known: Iterable[str]) -> list[str]:
    """The named designs or scenarios; all of them if none is named."""
    names = list(known)
    if not names:
        raise InputError(f"the study has no {kind}s: add a [{kind}s.NAME] table")
    if wanted is None:
        return names
    listed = [wanted] if isinstance(wanted, str) else wanted
    chosen = list(dict.fromkeys(unicodedata.normalize("NFC", str(name)) for name in listed))
    if not chosen:
        raise InputError(f"the list of {kind}s is empty")
    for name in chosen:
        if name not in names:
            raise InputError(f"the study has no {kind} '{name}'; {suggestion(name, names)}")
    return chosen


def one_design(study: Study, wanted: str | None, among: Iterable[str] | None = None) -> str:
    names = pick("design", wanted, among or study.designs)
    if len(names) > 1:
        raise InputError(
            f"the study has several designs; name the trial's with --design: {', '.join(names)}"
        )
    return names[0]
