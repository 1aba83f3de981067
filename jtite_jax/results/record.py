"""What a finished run's `run.json` must hold before anything is built on it."""

from os import PathLike
from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field, Strict, ValidationError

from jtite_jax.errors import InputError, refuse
from jtite_jax.methods import checksums
from jtite_jax.runtime.folder import CHUNKS, RECORD, edited, read_record, require_same_run
from jtite_jax.study.messages import explain
from jtite_jax.study.study import Study, validate
from jtite_jax.version import __version__


class _Part(BaseModel):
    model_config = ConfigDict(strict=True)


class _Tally(_Part):
    posteriors: int
    refitted: int
    unreliable: int
    non_finite: int
    divergences: int
    affected_trials: int
    min_effective_size: int | None


class _Run(_Part):
    study: dict[str, Any]
    designs: list[str]
    seed: int
    sampler: str
    versions: dict[str, str]
    device: dict[str, Any]
    code: dict[str, list[str]] = {}  # the checksums of registered methods


class _Simulation(_Run):
    scenarios: list[str]
    trials: int
    diagnostics: dict[str, _Tally]
    listing: dict[str, float] = {}  # what a protocol must state of it


class _Setting(_Part):
    labels: Annotated[dict[str, Any], Field(min_length=1)]
    tables: dict[str, Any]  # those of the study that it changes


class _Settings(_Simulation):
    settings: Annotated[list[_Setting], Field(min_length=1)]
    concerns: list[str]


class _Sweep(_Settings):
    target: dict[str, float]


class _Variation(_Part):
    name: str
    applies: bool
    meaning: str


class _RandomSearch(_Part):
    trials: int
    fresh_seed: int
    scenarios: dict[str, Any]  # the worst
    # Design, scenario, unsafe % and abandoned %.
    found: list[Annotated[tuple[str, str, float, float | None], Strict(False)]]


class _Stress(_Settings):
    random_scenarios: int
    variations: list[_Variation]
    search: _RandomSearch


class _SearchRecord(_Part):
    changes: dict[str, Any]
    converged: bool
    within_ceilings: bool
    start: dict[str, float]
    calibrated: dict[str, float]
    gain_pct: float
    gain_pct_se: float
    scenarios: dict[str, list[float]]
    candidates: list[dict[str, Any]]
    trials_simulated: int
    diagnostics: _Tally


class _Calibration(_Run):
    searches: dict[str, _SearchRecord]


_SCHEMAS: dict[str, type[_Run]] = {"calibration": _Calibration, "sweep": _Sweep, "stress": _Stress}


def finished_record(path: Path) -> dict[str, Any]:
    if not (path / RECORD).is_file():
        if (path / CHUNKS).is_dir():
            raise InputError(f"{path}: the run is unfinished; repeat its command to resume it")
        raise InputError(f"{path}: not a results folder: it has no {RECORD}")
    run = read_record(path / RECORD)
    schema = _SCHEMAS.get(str(run.get("kind")), _Simulation)
    try:
        schema.model_validate(run)
    except ValidationError as error:
        raise refuse(f"{path / RECORD}: damaged", explain(error, schema), most=5) from None
    return run


def edits(run: dict[str, Any], study: Study) -> list[str]:
    """A sentence for each registered method whose code is no longer that of the run."""
    then = run.get("code", {})
    return [
        edited(method)
        for method, now in checksums([study]).items()
        if not set(now) <= set(then.get(method, ()))
    ]


def earlier_release(
    out: str | PathLike[str] | None, what: dict[str, Any], seed: int, sampler: str
) -> dict[str, Any] | None:
    """The record in `out`, if another release finished this very run there."""
    path = None if out is None else Path(out).expanduser()
    if path is None or not (path / RECORD).is_file():
        return None
    if read_record(path / RECORD).get("release") == __version__:
        return None
    run = finished_record(path)
    # Reading a study fills in the keys that its release did not have.
    theirs, ours = (
        validate(record["study"], f"{path / RECORD}: study").to_dict() for record in (run, what)
    )
    stored, what = run | {"study": theirs}, what | {"study": ours}
    require_same_run(
        path, stored, what | {"seed": seed} | ({} if sampler == "auto" else {"sampler": sampler})
    )
    return run
