"""`recommend` and `pathways`: the next decisions of a running trial."""

from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from jtite_jax.errors import InputError, printable, warn, whole_number
from jtite_jax.listing.cells.database import ListingSource
from jtite_jax.listing.read import read_listing
from jtite_jax.listing.records.reader import ListingOptions
from jtite_jax.listing.roster import Roster
from jtite_jax.meeting.cautions import cautions
from jtite_jax.meeting.close_calls import close_calls
from jtite_jax.meeting.conclude import conclude, record_of, repeats
from jtite_jax.meeting.decider import Decider
from jtite_jax.meeting.doubts import weigh_doubts
from jtite_jax.meeting.history import History
from jtite_jax.meeting.meeting import hold_meeting
from jtite_jax.meeting.pathways import (
    MAX_PATHS,
    all_paths,
    cohorts_ahead,
    paths_from_the_start,
    root_of,
)
from jtite_jax.meeting.recommendation import Recommendation
from jtite_jax.meeting.record import as_named_in
from jtite_jax.meeting.record_folder import open_record
from jtite_jax.methods.priors import study_concerns
from jtite_jax.runtime.devices import choose_sampler
from jtite_jax.study.study import Study, StudySource, load_study, one_design, sees_responses


def recommend(
    study: StudySource,
    patients: ListingSource,
    as_of: Any,
    design: str | None = None,
    sampler: str = "auto",
    *,
    seed: int = 0,
    close_cohort: bool = False,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    days_not_flags: bool = False,
    record: str | PathLike[str] | None = None,
) -> Recommendation:
    """Decide from a patient listing as it stood at `as_of`.

    Args:
        study: As for `simulate`.
        patients: The path of a CSV, TSV, xlsx, xpt, sas7bdat or Dataset-JSON file, or a DataFrame.
            For long tables, a folder of such files, a workbook, or a dictionary of DataFrames.
        as_of: A date, or a day if the listing is in days.
        design: The trial's design; needed if the study has several.
        sampler: "auto" and "nuts" are four long chains; "importance" is the simulator's sampler.
        seed: The same inputs and seed give the same answer.
        close_cohort: Count the latest cohort as complete though it is short.
        date_order: "dmy", "mdy" or "ymd". This and the rest settle what a listing leaves open,
            and an error says when one is needed.
        decimal: "point" or "comma".
        encoding: Of a text file, such as "cp1250".
        sheet: Of a workbook.
        days_not_flags: The 0 and 1 in an event's column are days.
        record: The folder that keeps the trial's meetings. This one is compared with them, and added.
    """
    study = load_study(study)
    options = ListingOptions(date_order, decimal, encoding, sheet, days_not_flags)
    name = one_design(study, design)
    history, decider = _convene(study, name, patients, as_of, options, sampler, seed, close_cohort)
    given = options._asdict() | {"close_cohort": bool(close_cohort), "seed": decider.seed}
    given |= {"sampler": sampler != "auto" and sampler}
    used = {key: value for key, value in given.items() if value}
    if record is None:
        return conclude(hold_meeting(history, decider), used | {"record": None})
    from jtite_jax.api.write import write_report  # only a record waits for matplotlib

    if not isinstance(record, str | PathLike) or not str(record):
        raise InputError("record must be the path of a folder")
    with open_record(Path(record).expanduser()) as folder:
        folder.require_to_follow(history.roster.listing)
        earlier = [as_named_in(history.roster.listing, held) for held in folder.meetings]
        if earlier and repeats(earlier[-1], history, decider):
            earlier = earlier[:-1]  # the same meeting again is no part of its own past
        meeting = hold_meeting(replace(history, records=earlier), decider)
        advice = conclude(
            meeting,
            used
            | {"record": printable(folder.path.resolve().name), "recorded_meetings": len(earlier)},
        )
        folder.add(advice, record_of(meeting, advice), partial(write_report, advice))
    return advice


def pathways(
    study: StudySource,
    patients: ListingSource | None = None,
    as_of: Any = None,
    design: str | None = None,
    cohorts: int = 3,
    *,
    sampler: str = "auto",
    seed: int = 0,
    close_cohort: bool = False,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    days_not_flags: bool = False,
) -> pd.DataFrame:
    """Every course of the next cohorts' first cycles with the decisions on the way, a row a path.

    Args:
        study: As for `recommend`; so are the arguments not named here.
        patients: A listing to start from; by default the trial has not begun.
        as_of: Needed with a listing.
        cohorts: How many cohorts ahead; they may make at most 50,000 paths.
        sampler: For a listing's present decision. All later ones use "importance".
    """
    study = load_study(study)
    name, cohorts = one_design(study, design), whole_number("cohorts", cohorts, 1, 20)
    if not study.trial.max_patients:
        raise InputError("pathways are of an escalation, and trial.max_patients is 0")
    if (most := cohorts_ahead(study, name, cohorts)) < cohorts:
        raise InputError(
            f"{cohorts} cohorts of {study.trial.cohort_size} make more paths than the limit "
            f"of {MAX_PATHS:,}; this design allows {most}"
        )
    if (patients is None) != (as_of is None):
        raise InputError("a listing and its as-of time go together: give both, or neither")
    if patients is None:
        choose_sampler(sampler, "cpu")  # a wrong name is an error even so
        warn(study_concerns(study, [name], []))
        return paths_from_the_start(study, name, cohorts, whole_number("seed", seed, 0, 2**63 - 1))
    options = ListingOptions(date_order, decimal, encoding, sheet, days_not_flags)
    meeting = hold_meeting(
        *_convene(study, name, patients, as_of, options, sampler, seed, close_cohort)
    )
    if meeting.stage:
        raise InputError("pathways are of an escalation, and this trial is in its randomised stage")
    today = [*weigh_doubts(meeting).cautions, *cautions(meeting)]
    warn(f"the present decision has a caution: {caution['text']}" for caution in today)
    codes = list(dict.fromkeys(caution["code"] for caution in today))
    root = root_of(meeting, codes, any(close_calls(meeting)))
    return all_paths(meeting.decider, meeting.roster.calendar, root, cohorts)


def _convene(
    study: Study,
    name: str,
    patients: ListingSource,
    as_of: Any,
    options: ListingOptions,
    sampler: str,
    seed: int,
    close_cohort: bool,
) -> tuple[History, Decider]:
    seed = whole_number("seed", seed, 0, 2**63 - 1)
    sampler = choose_sampler("nuts" if sampler == "auto" else sampler, "cpu")
    listing = read_listing(patients, study, as_of, options, sees_responses(study, name))
    history = History(Roster(study, name, listing), close_cohort)
    warn(study_concerns(study, [name], []))
    return history, Decider(study, name, sampler, seed, history.places)
