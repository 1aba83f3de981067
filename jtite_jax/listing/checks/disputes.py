"""Doubts about a patient with whose start or dose the `witnesses` disagree."""

from collections.abc import Iterator
from itertools import product
from math import inf

from jtite_jax.blocks import listed
from jtite_jax.listing.checks.leftovers import Search
from jtite_jax.listing.checks.witnesses import Testimony, Witness
from jtite_jax.listing.doubts import Doubt, slip
from jtite_jax.listing.records.record import Record


def disputes(heard: Testimony, search: Search) -> Iterator[Doubt]:
    """Only of patients without a DLT, as a DLT counts anyway."""
    study, as_of = search.mapping.study, search.as_of
    if study.listing.exposure:  # which is a better witness of the dosing than any other
        heard = heard._replace(starts=[], doses=[], day_1=[], given=[])
    records = [r for r in search.read.records if r.dlt is None and r.start <= as_of]
    for record in records:
        yield from _later_start(record, heard, search)
    # In cycle 1, what is lacking may yet come.
    through = [r for r in records if r.start + study.trial.cycle_days <= as_of]
    for name, fact in (_absent(through, heard) | _other_doses(through, heard, search)).items():
        text = f"{fact}. It was assumed that they were treated as listed."
        for doubt in slip(text, f"treatment of {name}", study.listing):
            changes = {name: {"evaluable": False}}
            yield doubt._replace(instead=f"{name} is not evaluable", changes=changes)


def _later_start(record: Record, heard: Testimony, search: Search) -> Iterator[Doubt]:
    """The second reading only takes the lost days off the follow-up, so the cohorts stay as they are."""
    name, start, show = record.patient, record.start, search.clock.show

    def firsts(witnesses: list[Witness]) -> list[tuple[float, str]]:
        return sorted((min(own.values[name]), str(own)) for own in witnesses if name in own.values)

    repeated = firsts(heard.starts)
    claims = [
        *repeated[len(repeated) // 2 :][:1],  # the median, as one may lack the first visit
        *firsts(heard.before_start + heard.day_1)[-1:],
        *firsts(heard.given)[:1],  # the others may be of a later drug
    ]
    day, witness = max(claims, default=(start, ""))
    if day > start:
        ends = search.as_of, record.last_contact, record.dlt_censored
        followed = max(0, min(end for end in ends if end is not None) - day)
        text = (
            f"{name} is listed as starting on {show(start)}, but {witness} has no day for them before "
            f"{show(day)}. It was assumed that the listed start is right."
        )
        for doubt in slip(text, f"first dose of {name}", search.mapping.study.listing):
            changes = {name: {"last_contact": start + followed}}
            yield doubt._replace(instead=f"{name} started then", changes=changes)


def _absent(records: list[Record], heard: Testimony) -> dict[str, str]:
    """Such as a test record, or one that was entered twice. Several are more often a late transfer."""
    facts = {}
    for witness in heard.starts:
        match [record.patient for record in records if record.patient not in witness.values]:
            case [name] if 2 * sum(name in own.values for own in heard.starts) <= len(heard.starts):
                facts[name] = f"{witness} repeats most patients' start, but has nothing for {name}"
    return facts


def _other_doses(records: list[Record], heard: Testimony, search: Search) -> dict[str, str]:
    facts = {}
    for place, witnesses in enumerate(heard.doses):
        agent = search.mapping.study.grid.agents[place]
        for witness, record in product(witnesses, records):
            name, dose = record.patient, agent.doses[record.dose[place] - 1]
            seen = sorted(witness.values.get(name, set()) - {-inf})
            if seen and dose not in seen:
                facts[name] = (
                    f"{witness} repeats most patients' dose of {agent.name}, but has "
                    f"{listed([f'{amount:g}' for amount in seen])} for {name}, who is listed at {dose:g}"
                )
    return facts
