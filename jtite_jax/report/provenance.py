"""How a result was computed, how well, and how to compute it again."""

import shlex
from collections.abc import Iterator
from typing import Any

from jtite_jax.blocks import Block, Folded, Heading, Table, Text
from jtite_jax.study.study import Study
from jtite_jax.study.sweeps import spelt

_DIAGNOSTICS = {
    "posteriors": "posteriors",
    "refitted": "refitted",
    "unreliable": "still unreliable",
    "non_finite": "not finite",
    "divergences": "divergences",
    "min_effective_size": "least effective size",
}


def run_line(run: dict[str, Any]) -> str:
    device = run["device"]
    where = f"{device.get('count', 1)} × {device.get('kind', 'unknown device')}"
    if "workers" in device:
        where = f"{device['workers']} workers, each {where}"
    return f"seed {run['seed']}; sampler {run['sampler']}; on {where}."


def versions_line(versions: dict[str, str]) -> str:
    return ", ".join(f"{name} {version}" for name, version in versions.items())


def diagnostics_table(diagnostics: dict[str, dict[str, Any]]) -> Table:
    rows = [
        [design, *(f"{tally[key]:,}" if tally["posteriors"] else "–" for key in _DIAGNOSTICS)]
        for design, tally in diagnostics.items()
    ]
    return Table(["design", *_DIAGNOSTICS.values()], rows, "Sampler diagnostics")


def closing_blocks(run: dict[str, Any], study: Study) -> Iterator[Block]:
    """Of the report of a simulation, a sweep or a stress test."""
    yield Heading("Diagnostics")
    yield diagnostics_table(run["diagnostics"])
    yield Heading("Rerun")
    yield Text("Save the study below as study.toml, and run:")
    yield rerun_command(run, study)
    yield Folded("The study as resolved", study.to_toml())
    yield Text(versions_line(run["versions"]), "small")


def rerun_command(run: dict[str, Any], study: Study, out: str = "rerun") -> Text:
    if run.get("kind") == "stress":
        return command(["stress", f"--random-scenarios={run['random_scenarios']}"], run, study, out)
    if run.get("kind") != "sweep":
        return command(["simulate"], run, study, out)
    words = ["sweep"]
    for key in run["settings"][0]["labels"]:
        tried = dict.fromkeys(_as_argument(setting["labels"][key]) for setting in run["settings"])
        words.append(f"--vary={key}={','.join(tried)}")
    words += [f"--target={name}={bound:g}" for name, bound in run["target"].items()]
    return command(words, run, study, out)


def command(words: list[str], run: dict[str, Any], study: Study, out: str) -> Text:
    """`words` are the command's name and its own options; the others are as in `run`."""
    name, *options = words
    for kind in ("design", "scenario"):
        if run[f"{kind}s"] != list(getattr(study, f"{kind}s")):
            options += [f"--{kind}={chosen}" for chosen in run[f"{kind}s"]]
    options += [f"--{key}={run[key]}" for key in ("trials", "seed", "sampler")]
    options += ["--plugin=FILE.py"] * ("code" in run)
    return Text(shlex.join(["jtite", name, "study.toml", *options, f"--out={out}"]), "code")


def _as_argument(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ",".join(f'"{k}"={_as_argument(v)}' for k, v in value.items()) + "}"
    if isinstance(value, list):
        return f"[{','.join(map(_as_argument, value))}]"
    return spelt([value])[1:-1]
