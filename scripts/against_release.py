"""Times as ratios to those of an earlier commit, from one run in which the two take turns. Linux."""

import argparse
import io
import json
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from benchmark import Figures, header, launch, row

ROOT = Path(__file__).resolve().parent.parent
# Through the public interface alone, so that it runs on every release. The best of `repeats` counts.
TRIALS = """
import json, sys, time, jtite_jax as jt
found = {}
for label, (design, sampler, count, repeats, changes) in json.loads(sys.argv[1]).items():
    study, times = jt.load_study("paper-2x5").with_changes(changes), []
    for trials in [1] + [count] * repeats:
        began = time.perf_counter()
        jt.simulate(study, [design], ["T3.A1"], trials, 0, sampler)
        times.append((time.perf_counter() - began) / trials)
    found[label] = min(times[1:])
print(json.dumps(found))
"""
SURFACE = """
import json, time, warnings, jtite_jax as jt
warnings.simplefilter("ignore")
tables = {"extends": "paper-2x5", "rules": {"safeguards": True}, "designs": {"s": {"method": "surface"}}}
old = jt.load_study(tables)
try:
    new = jt.load_study(tables | {"format_version": 2})
except jt.InputError:
    new = old
def seconds(study, trials):
    began = time.perf_counter()
    jt.simulate(study, ["s"], trials=trials)
    return time.perf_counter() - began
found = {"first start, s": seconds(new, 1)}
for label, study in (("a trial, ms", new), ("a trial in format 1, ms", old)):
    found[label] = 1000 * min(seconds(study, 200) for _ in range(3)) / 200 / len(study.scenarios)
print(json.dumps(found))
"""


class Side:
    """One version of the code, with a cache of its own."""

    def __init__(self, source: Path, scratch: Path) -> None:
        self.source, self.scratch = source, scratch

    def python(self, cache: str, *arguments: str) -> Figures:
        return launch(
            ["env", "-C", str(self.source), sys.executable, *arguments],
            cache=str(self.scratch / cache),
        )

    def jtite(self, cache: str, *words: str) -> Figures:
        return self.python(cache, "-m", "jtite_jax", *words)

    def trials(self, runs: dict[str, Any]) -> dict[str, float]:
        return dict(json.loads(self.python("paper", "-c", TRIALS, json.dumps(runs))["output"]))


def starts(side: Side, example: Path) -> dict[str, float]:
    meeting = [f"{example}/study.toml", f"{example}/patients.csv", "--as-of=2026-04-27"]
    commands = {
        "simulate": ["simulate", "paper-2x5", "--design=blrm", "--scenario=T3.A1"],
        "recommend": ["recommend", *meeting, "--design=pocrm"],
        "check": ["check", "paper-2x5"],
    }
    return {
        f"`{name}`, {start} start, s": side.jtite(name, *words)["wall"]
        for name, words in commands.items()
        for start in ("first", "second")
    }


def paper(side: Side) -> dict[str, float]:
    out = side.scratch / "results"
    runs = [
        side.jtite("paper", "simulate", name, f"--out={out / name}")
        for name in ("paper-2x5", "paper-3x3")
    ]
    sizes = {path: path.stat().st_size for path in out.rglob("*") if path.is_file()}
    return {
        "both paper presets from cold, saved, s": sum(run["wall"] for run in runs),
        "their peak memory, MB": max(run["MB"] for run in runs),
        "their folders, MB": sum(sizes.values()) / 2**20,
        "of which `chunks/`, MB": sum(
            size for path, size in sizes.items() if path.parent.name == "chunks"
        )
        / 2**20,
    }


def importance(side: Side) -> dict[str, float]:
    found = side.trials({d: (d, "importance", 2000, 3, {}) for d in ("pocrm", "blrm", "boin12")})
    return {f"a trial of `{design}`, ms": 1000 * seconds for design, seconds in found.items()}


def surface(side: Side) -> dict[str, float]:
    """In the newest format that each side reads, and in format 1, over all of the paper's scenarios."""
    found = json.loads(side.python("surface", "-c", SURFACE)["output"])
    return {f"`surface`, {label}": value for label, value in found.items()}


def nuts(side: Side) -> dict[str, float]:
    found = side.trials({d: (d, "nuts", 50, 1, {}) for d in ("pocrm", "blrm")})
    return {
        f"a trial of `{design}` by NUTS, ms": 1000 * seconds for design, seconds in found.items()
    }


def patients(side: Side) -> dict[str, float]:
    def long(size: int) -> Figures:
        return {
            "trial": {"max_patients": size},
            "rules": {"sufficient_patients": size, "stop_highest_too_safe": False},
        }

    designs = ("pocrm", "blrm")
    found = side.trials(
        {f"{d} {n}": (d, "importance", 500, 1, long(n)) for d in designs for n in (60, 600)}
    )
    return {f"`{d}`, 600 patients over 60": found[f"{d} 600"] / found[f"{d} 60"] for d in designs}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--commit", default="23f7552", help="release 0.1.0 by default")
    parser.add_argument(
        "--only",
        action="append",
        choices=["starts", "paper", "importance", "surface", "nuts", "patients", "methods"],
    )
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        archive = subprocess.check_output(["git", "archive", options.commit, "jtite_jax"], cwd=ROOT)
        tarfile.open(fileobj=io.BytesIO(archive)).extractall(folder / "source", filter="data")  # noqa: SIM115
        then, now = Side(folder / "source", folder / "then"), Side(ROOT, folder / "now")
        then.jtite("init", "init", str(folder / "example"))
        parts: dict[str, Callable[[Side], dict[str, float]]] = {
            "starts": partial(starts, example=folder / "example")
        }
        parts |= {part.__name__: part for part in (paper, importance, nuts, patients)}
        if "surface" in (options.only or ()):  # which release 0.1.0 did not have
            parts["surface"] = surface
        header("", options.commit, "now", "ratio")
        for key, part in parts.items():
            if key in (options.only or parts):
                before, after = part(then), part(now)
                for label in before:
                    row(
                        label,
                        *(
                            f"{v:,.{0 if v > 99 else 1 if v > 3 else 2}f}"
                            for v in (before[label], after[label], after[label] / before[label])
                        ),
                    )
        if "methods" in (options.only or ["methods"]):
            names = ("blrm", "surface", "ewoc", "boin12", "boin")
            found = now.trials(
                {m: (m, "importance", 2000, 3, {"designs": {m: {"method": m}}}) for m in names}
            )
            header("a trial, now", "ms", "against", "ratio")
            for method, other in (("surface", "blrm"), ("ewoc", "blrm"), ("boin", "boin12")):
                row(
                    method,
                    f"{1000 * found[method]:.2f}",
                    other,
                    f"{found[method] / found[other]:.2f}",
                )


if __name__ == "__main__":
    main()
