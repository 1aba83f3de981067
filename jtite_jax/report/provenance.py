"""How a result was computed, and how well."""

from typing import Any

from jtite_jax.blocks import Table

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
