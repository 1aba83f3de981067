"""The commands that simulate one study in many settings."""

import re
import tomllib
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

import jtite_jax as jt
from jtite_jax.cli import shared
from jtite_jax.cli.plugins import Plugins, run_plugins
from jtite_jax.cli.shared import option
from jtite_jax.errors import InputError, printable

Trials = Annotated[int, option("N", "For each setting, design and scenario.")]
_BARE_WORD = re.compile(r"""(?<![^,\[\s])[^,\[\]{}="'\s]+(?![^,\]\s])""")
_TARGET_HELP = "good=60 is a floor; unsafe, abandoned, false_go, patients and months are ceilings."


def sweep(
    study: shared.Study,
    vary: Annotated[list[str], option("KEY=V1,V2", "A key of the study; repeat for a grid.")],
    target: Annotated[list[str] | None, option("FIGURE=N", _TARGET_HELP)] = None,
    design: shared.Designs = None,
    scenario: shared.Designs = None,
    trials: Trials = 1000,
    seed: shared.Seed = 0,
    sampler: shared.Sampler = "auto",
    out: shared.Out = None,
    device: shared.Device = "auto",
    scheduler: shared.Scheduler = None,
    plugin: Plugins = None,
) -> None:
    """Simulate each value of some keys, such as the sample size."""
    run_plugins(plugin)
    from jtite_jax.study.sweeps import values_of

    # Before JAX is imported, so that an oversize grid is refused at once.
    lists = _pairs("--vary", vary, "trial.max_patients=24,36")
    values = values_of({key: _values(text) for key, text in lists.items()})
    targets = _pairs("--target", target or [], "good=60")
    bounds = {name: _value(text.removesuffix("%")) for name, text in targets.items()}
    loaded = jt.load_study(study)
    common = design or None, scenario or None, trials, seed, sampler, out
    where: dict[str, Any] = {"device": device, "scheduler": scheduler, "progress": True}
    results = jt.sweep(loaded, values, *common, target=bounds, **where)
    from jtite_jax.cli.terminal import show
    from jtite_jax.report.sweep import summary_blocks

    show(summary_blocks(results))
    _say_where(out)


def stress(
    study: shared.Study,
    design: shared.Designs = None,
    scenario: shared.Designs = None,
    trials: Trials = 1000,
    random_scenarios: Annotated[int, option("N", "How many to search; 0 for none.")] = 300,
    seed: shared.Seed = 0,
    sampler: shared.Sampler = "auto",
    out: shared.Out = None,
    device: shared.Device = "auto",
    scheduler: shared.Scheduler = None,
    plugin: Plugins = None,
) -> None:
    """Vary the assumptions, and search for the worst scenarios."""
    run_plugins(plugin)
    loaded = jt.load_study(study)
    common = design or None, scenario or None, trials, seed, sampler, out
    where: dict[str, Any] = {"device": device, "scheduler": scheduler, "progress": True}
    results = jt.stress(loaded, *common, random_scenarios=random_scenarios, **where)
    from jtite_jax.cli.terminal import show
    from jtite_jax.report.stress import summary_blocks

    show(summary_blocks(results))
    _say_where(out)


def _say_where(out: Path | None) -> None:
    if out:
        print(printable(f"Saved in {out}; its report.html has the figures."))


def _pairs(flag: str, words: list[str], example: str) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for word in words:
        key, _, text = (part.strip() for part in word.partition("="))
        if not key or not text:
            raise InputError(printable(f"{flag}: '{word:.80}' must be like {example}"))
        if key in pairs:
            raise InputError(printable(f"{flag}: {key} is given twice"))
        pairs[key] = text
    return pairs


def _values(text: str) -> list[Any]:
    """As in a study file, but a word needs no quotes."""
    for attempt in (text, _BARE_WORD.sub(_quoted, text)):
        with suppress(ValueError, RecursionError):
            [values] = tomllib.loads(f"values = [{attempt}]").values()
            return list(values)
    raise InputError(
        printable(f"--vary: '{text:.80}' is not a list of values with commas between them")
    )


def _quoted(word: re.Match[str]) -> str:
    return f"'{word[0]}'" if isinstance(_value(word[0]), str) else word[0]


def _value(word: str) -> Any:
    try:
        return tomllib.loads(f"value = {word}")["value"]
    except (ValueError, RecursionError):
        return word
