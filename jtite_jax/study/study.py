"""A whole study, and how one is read."""

import tomllib
import unicodedata
import warnings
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
    Tag,
    ValidationError,
    model_validator,
)

from jtite_jax.errors import InputError, JtiteWarning, refuse, suggestion
from jtite_jax.files import Upload, decode, read_bytes
from jtite_jax.study import consistency
from jtite_jax.study.calibration import Calibration
from jtite_jax.study.fields import Count, Name, Table
from jtite_jax.study.grid import Grid
from jtite_jax.study.listing import ListingSettings
from jtite_jax.study.merging import extend, merge, plain, with_method_defaults
from jtite_jax.study.messages import explain
from jtite_jax.study.methods import METHODS
from jtite_jax.study.methods.base import MethodSettings
from jtite_jax.study.settings import Accrual, EventTimes, Rules, Scenario, Scoring, Trial

STUDY_FORMAT = 1
MAX_STUDY_MEGABYTES = 5
MAX_DESIGNS, MAX_SCENARIOS = 100, 5000
PRESETS = Path(__file__).parent / "presets"

# Pydantic puts a union's tag in an error's path; the brackets mark it for removal from messages.
_ANY_METHOD = Annotated[  # type: ignore[valid-type]  # built from the registry
    Union[tuple(Annotated[table, Tag(f"<{name}>")] for name, table in METHODS.items())],  # noqa: UP007
    Discriminator(lambda value: f"<{dict(value)['method']}>"),
]
Design = Annotated[
    MethodSettings,
    GetPydanticSchema(lambda _, handler: handler.generate_schema(_ANY_METHOD)),
    BeforeValidator(with_method_defaults),
]


class Study(Table):
    """A validated study. Make one with `load_study`, and vary it with `with_changes`."""

    format_version: Count = STUDY_FORMAT
    grid: Grid
    trial: Trial = Trial()
    rules: Rules = Rules()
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

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        problems = list(dict.fromkeys(self._problems()))
        if problems:
            raise ValueError("\n".join(problems))
        return self

    def _problems(self) -> Iterator[str]:
        grid = self.grid
        yield from consistency.grid_problems(grid)
        if self.trial.cohort_size > self.trial.max_patients:
            yield "trial.cohort_size: is larger than trial.max_patients"
        yield from consistency.rule_problems("rules", self.rules, grid, self.accrual)
        for name, design in self.designs.items():
            key = f"designs.{name}"
            try:
                rules = rules_of(self, name)
            except ValidationError as error:
                yield from explain(error, Rules, f"{key}.rules")
                continue
            if design.rules:
                yield from consistency.rule_problems(f"{key}.rules", rules, grid, self.accrual)
            yield from consistency.design_problems(key, design, rules, grid)
        for name, scenario in self.scenarios.items():
            for endpoint in ("toxicity", "activity"):
                if (rows := getattr(scenario, endpoint)) is not None:
                    yield from consistency.shape_problems(
                        f"scenarios.{name}.{endpoint}", rows, grid
                    )

    def with_changes(self, changes: Mapping[str, Any]) -> "Study":
        """A new study, as if a file with these tables extended this one.

        Args:
            changes: Tables as in a study file, such as `{"rules": {"safeguards": True}}`.
        """
        return validate(extend(self.to_dict(), plain(dict(changes))), "study")

    def to_dict(self) -> dict[str, Any]:
        """The tables of a study file that stands alone, with every default written out."""
        tables: dict[str, Any] = plain(self)
        return tables

    def to_toml(self) -> str:
        """The text of that file."""
        return to_toml(self.to_dict())


StudySource = Study | Mapping[str, Any] | str | PathLike[str]


def rules_of(study: Study, design: str) -> Rules:
    """The study's rules with the design's own laid over them."""
    settings, rules = study.designs[design], plain(study.rules)
    general = plain(Rules())
    rules |= {k: v for k, v in settings.default_rules.items() if rules.get(k) == general.get(k)}
    return Rules(**merge(rules | settings.own_rules(), settings.rules))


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
        return validate(_inherit(plain(dict(source)), "study", Path(), ()), "study")
    return validate(_read(source, Path(), ()), str(source))


def validate(tables: dict[str, Any], source: str) -> Study:
    version = tables.get("format_version", STUDY_FORMAT)
    if isinstance(version, int) and version > STUDY_FORMAT:
        raise InputError(
            f"{source}: format_version: is {version!r}, and this release reads {STUDY_FORMAT}; "
            "upgrade jtite-jax"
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
    return _inherit(_parse(path, str(path)), str(path), path.parent, (*children, path.resolve()))


def load_upload(file: Upload) -> Study:
    """A file that someone sent. It may extend a preset, but no file of this computer."""
    name, tables = file.name, _parse(file.path, file.name)
    if "extends" in tables and tables["extends"] not in preset_names():
        raise refuse(
            name, [f"extends: an uploaded study may extend only {', '.join(preset_names())}"]
        )
    return validate(_inherit(tables, name, Path(), ()), name)


def _parse(path: Path, source: str) -> dict[str, Any]:
    text, guessed = decode(read_bytes(path, MAX_STUDY_MEGABYTES, source), source)
    if guessed:
        warnings.warn(f"{source}: not UTF-8, so read as Windows-1252", JtiteWarning, stacklevel=2)
    try:
        return tomllib.loads(text)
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
