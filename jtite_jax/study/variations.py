"""What a committee doubts of a study's assumptions, as the settings of a stress test."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from jtite_jax.study.settings import FASTEST_ACCRUAL, SLOWEST_ACCRUAL
from jtite_jax.study.study import Study, sees_responses

VARIATION, AS_PLANNED = "variation", "as planned"
_DROPOUT = 0.15
_BLIND = "no design sees responses"


class Variation(NamedTuple):
    name: str
    meaning: str  # what changes; or, without changes, why it does not apply
    changes: dict[str, Any] | None = None


def variations(study: Study, designs: list[str]) -> list[Variation]:
    has_responses = any(sees_responses(study, name) for name in designs)
    return [
        Variation(AS_PLANNED, "the study as it is written", {}),
        *_timing(study, has_responses),
        *_correlations(study, has_responses),
        *_accrual(study),
    ]


def _timing(study: Study, has_responses: bool) -> Iterator[Variation]:
    times, trial = study.event_times, study.trial
    windows = {"toxicity": trial.toxicity_window, "activity": trial.activity_window}
    shapes = {endpoint: getattr(times, f"{endpoint}_shape") for endpoint in windows}
    shares = {  # uniform times have their own, whatever the study says
        endpoint: 1 / window if shapes[endpoint] == "uniform" else share
        for (endpoint, window), share in zip(
            windows.items(), times.first_cycle_shares(trial), strict=True
        )
    }
    obstacles = {e: f"the {e} window is one cycle" for e, window in windows.items() if window == 1}
    obstacles |= {} if has_responses else {"activity": _BLIND}

    def timed(endpoint: str, share: float, shape: str) -> dict[str, Any]:
        return {f"{endpoint}_first_cycle_share": share, f"{endpoint}_shape": shape}

    toxicity, activity = shares.values()
    for name, endpoint, events, share in (
        ("late toxicity", "toxicity", "DLTs", toxicity / 3),
        ("late responses", "activity", "responses", activity / 3),
        ("early responses", "activity", "responses", max(0.75, (1 + activity) / 2)),
    ):
        if endpoint in obstacles or share == shares[endpoint]:
            yield Variation(name, obstacles.get(endpoint, "all come in the first cycle already"))
            continue
        shape = "lognormal" if shapes[endpoint] == "uniform" else shapes[endpoint]
        meaning = f"{share:.0%} of {events} come in the first cycle, and not {shares[endpoint]:.0%}"
        yield Variation(name, meaning, {"event_times": timed(endpoint, share, shape)})

    spread = [e for e in windows if e not in obstacles and shares[e] < 1]
    shape = "lognormal" if {shapes[e] for e in spread} == {"weibull"} else "weibull"
    changes = {k: v for e in spread for k, v in timed(e, shares[e], shape).items()}
    name = f"{shape.replace('w', 'W')} times"
    if spread:
        meaning = "event times have that shape, with as many in the first cycle"
        yield Variation(name, meaning, {"event_times": changes})
    else:
        yield Variation(name, "every event that counts comes in the first cycle")


def _correlations(study: Study, has_responses: bool) -> Iterator[Variation]:
    planned = study.event_times.correlation
    for value in (0, 0.5):
        name = f"correlation {value:g}"
        if not has_responses or value == planned:
            yield Variation(name, "that is the plan" if has_responses else _BLIND)
        else:
            meaning = f"between a patient's times to DLT and to response, and not {planned:g}"
            yield Variation(name, meaning, {"event_times": {"correlation": value}})


def _accrual(study: Study) -> Iterator[Variation]:
    accrual, rate = study.accrual, study.accrual.rate(study.trial)
    unit = "month" if accrual.patients_per_month else "cycle"
    key = f"patients_per_{unit}"
    for name, factor in (("accrual halved", 0.5), ("accrual doubled", 2)):
        if rate is None:
            yield Variation(name, "the study has no rate of accrual: each cohort is there at once")
        elif not SLOWEST_ACCRUAL <= factor * rate <= FASTEST_ACCRUAL:
            yield Variation(name, "that is beyond the rates that can be simulated")
        else:
            planned = getattr(accrual, key)
            meaning = f"{factor * planned:g} patients a {unit}, and not {planned:g}"
            yield Variation(name, meaning, {"accrual": {key: factor * planned}})
    name = f"{_DROPOUT:.0%} dropout"
    if accrual.dropout == _DROPOUT:
        yield Variation(name, "that is the plan")
    else:
        meaning = f"so many leave during follow-up, and not {accrual.dropout:.0%}"
        yield Variation(name, meaning, {"accrual": {"dropout": _DROPOUT}})
