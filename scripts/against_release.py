"""Times as ratios to those of an earlier commit, from one run in which the two take turns. Linux."""

import argparse
import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import pairwise, product
from pathlib import Path
from statistics import median
from typing import Any

from benchmark import Figures, header, launch, row

ROOT = Path(__file__).resolve().parent.parent
SAMPLED = ("surface", "pocrm", "blrm", "ewoc")
METHODS = (*SAMPLED, "boin12", "boin")
# Through the public interface alone, so that it runs on every release from 0.2.0. A line asks for a
# simulation, and the answer is when it began, reported progress, and ended.
SIMULATOR = """
import json, sys, time, warnings, jtite_jax as jt
warnings.simplefilter("ignore")
for line in sys.stdin:
    method, changes, options = json.loads(line)
    tables = {"designs": {method: {"method": method}}} | changes
    study = jt.load_study(tables) if "grid" in tables else jt.load_study("paper-2x5").with_changes(tables)
    times = [time.perf_counter()]
    jt.simulate(study, [method], **options, progress=lambda *_: times.append(time.perf_counter()))
    print(json.dumps([*times, time.perf_counter()]), flush=True)
"""
Simulate = Callable[..., list[float]]
Rows = Iterator[tuple[str, list[float]]]  # a label, and each side's figure


class Side:
    """One version of the code, with caches of its own."""

    def __init__(self, source: Path, scratch: Path) -> None:
        self.source, self.scratch = source, scratch

    def jtite(self, cache: str, *words: str) -> Figures:
        command = ["env", "-C", str(self.source), sys.executable, "-m", "jtite_jax", *words]
        return launch(command, cache=str(self.scratch / cache))

    @contextmanager
    def simulator(self, cache: str, one_core: bool = False) -> Iterator[Simulate]:
        pinned = ["taskset", "-c", str(min(os.sched_getaffinity(0)))] * one_core
        with subprocess.Popen(
            [*pinned, sys.executable, "-c", SIMULATOR],
            cwd=self.source,
            env=os.environ | {"XDG_CACHE_HOME": str(self.scratch / cache)},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        ) as process:

            def simulate(method: str, changes: Figures, **options: Any) -> list[float]:
                assert process.stdin and process.stdout
                asked = method, changes, {"scenarios": ["T3.A1"]} | options
                print(json.dumps(asked), file=process.stdin, flush=True)
                return list(json.loads(process.stdout.readline()))

            yield simulate

    def stored(self, cache: str) -> int:
        return len(list((self.scratch / cache).glob("*/*")))


def seconds(times: list[float]) -> float:
    return times[-1] - times[0]


def once_running(
    both: list[Simulate], method: str, changes: Figures, turns: int, **options: Any
) -> list[float]:
    """Each side's median time for a trial, in ms."""
    for simulate in both:
        simulate(method, changes, **options | {"trials": 1})
    time.sleep(8)  # for whatever still compiles
    found = [[seconds(own(method, changes, **options)) for own in both] for _ in range(turns)]
    return [1000 * median(side) / options["trials"] for side in zip(*found, strict=True)]


def example(sides: list[Side]) -> Rows:
    command = "simulate", str(ROOT / "examples" / "first.toml")
    runs = [[side.jtite(f"example{turn}", *command) for side in sides] for turn in range(5)]
    for label, key in (("the first example from cold, s", "wall"), ("its peak memory, MB", "MB")):
        yield label, [median(run[key] for run in own) for own in zip(*runs, strict=True)]
    yield "compiled before, s", [side.jtite("example0", *command)["wall"] for side in sides]


def tests(sides: list[Side]) -> Rows:
    def seconds_of(side: Side) -> float:
        own_cache = f"--override-ini=cache_dir={side.scratch / 'tests'}"
        # Without the path, the processes that tests start would run the installed code.
        inside = ["env", "-C", str(side.source), f"PYTHONPATH={side.source}"]
        command = [*inside, sys.executable, "-m", "pytest", "-q", own_cache]
        return float(launch(command)["wall"])

    yield "the tests from cold, s", [seconds_of(side) for side in sides]


def starts(sides: list[Side]) -> Rows:
    folder = sides[0].scratch / "template"
    sides[0].jtite("init", "init", str(folder))
    meeting = [f"{folder}/study.toml", f"{folder}/patients.csv", "--as-of=2026-04-27"]
    commands = {
        "simulate": ["simulate", "paper-2x5", "--design=blrm", "--scenario=T3.A1"],
        "check": ["check", "paper-2x5"],
    }
    for design in ("surface", "pocrm", "boin12"):
        commands[f"recommend {design}"] = ["recommend", *meeting, f"--design={design}"]
    for name, words in commands.items():
        for start in ("first", "second"):
            runs = [[s.jtite(f"{name}{turn}", *words)["wall"] for s in sides] for turn in range(3)]
            yield f"`{name}`, {start} start, s", [median(own) for own in zip(*runs, strict=True)]


def paper(sides: list[Side]) -> Rows:
    for start in ("from cold", "compiled before"):
        runs = [
            [s.jtite("paper", "simulate", name, f"--out={s.scratch / start / name}") for s in sides]
            for name in ("paper-2x5", "paper-3x3")
        ]
        by_side = list(zip(*runs, strict=True))
        yield f"the whole paper {start}, s", [sum(run["wall"] for run in own) for own in by_side]
        yield "its peak memory, MB", [max(run["MB"] for run in own) for own in by_side]


def trials(sides: list[Side]) -> Rows:
    with sides[0].simulator("trials") as then, sides[1].simulator("trials") as now:
        for method in METHODS:
            yield (
                f"a trial of `{method}`, ms",
                once_running([then, now], method, {}, 11, trials=2000),
            )


def single(sides: list[Side]) -> Rows:
    """One agent and 30 patients, on one core. An earlier side without 3+3 runs `boin` for it."""
    with sides[0].simulator("single", True) as then, sides[1].simulator("single", True) as now:

        def or_boin(method: str, *rest: Any, **options: Any) -> list[float]:
            has_it = (sides[0].source / "jtite_jax/methods/three_plus_three").exists()
            return then(method if has_it else "boin", *rest, **options)

        for method, guarded in product(("boin", "3+3"), (True, False)):
            tables = {
                "format_version": 2,
                "grid": {"agent1": {"name": "A", "doses": [1, 2, 3, 4, 5]}},
                "trial": {"max_patients": 30, "cycles": 1},
                "rules": {"toxicity_limit": 0.25, "safeguards": guarded},
                "scenarios": {"T3.A1": {"toxicity": [0.05, 0.1, 0.25, 0.4, 0.6]}},
            }
            times = once_running([or_boin, now], method, tables, 11, trials=20_000)
            safeguards = "with" if guarded else "without"
            yield f"a trial of `{method}` {safeguards} safeguards, µs", [1000 * ms for ms in times]


def nuts(sides: list[Side]) -> Rows:
    with sides[0].simulator("trials") as then, sides[1].simulator("trials") as now:
        for method, size in (*((own, 60) for own in SAMPLED), ("pocrm", 24)):
            changes = {"trial": {"max_patients": size}}
            found = once_running([then, now], method, changes, 2, trials=50, sampler="nuts")
            yield f"a trial of `{method}` by NUTS, {size} patients, ms", found


def sizes(sides: list[Side]) -> Rows:
    took, compiled = [], []
    for side in sides:
        with side.simulator("sizes") as simulate:
            simulate("pocrm", {}, trials=1000)
            time.sleep(8)
            before = side.stored("sizes")
            runs = [simulate("pocrm", {"trial": {"max_patients": n}}) for n in range(30, 61, 6)]
        took.append(sum(map(seconds, runs)))
        compiled.append(side.stored("sizes") - before)
    yield "six sample sizes from 30 to 60, once one has run, s", took
    yield "programs that they compile", [*map(float, compiled)]


def refit(sides: list[Side]) -> Rows:
    """BLRM needs its first refit some way into the paper's scenarios."""
    longest = []
    for side in sides:
        with side.simulator("refit") as simulate:
            reports = simulate("blrm", {}, scenarios=None, trials=500)[1:-1]
        longest.append(max(after - before for before, after in pairwise(reports)))
    yield "the longest stall of a run with refits, from cold, s", longest


def patients(sides: list[Side]) -> Rows:
    def long(size: int) -> Figures:
        return {
            "trial": {"max_patients": size},
            "rules": {"sufficient_patients": size, "stop_highest_too_safe": False},
        }

    with sides[0].simulator("trials") as then, sides[1].simulator("trials") as now:
        for method in ("pocrm", "surface"):
            usual, large = (
                once_running([then, now], method, long(size), turns, trials=500)
                for size, turns in ((60, 11), (600, 1))
            )
            yield f"a trial of `{method}` with 600 patients, ms", large
            yield "times one of 60", [a / b for a, b in zip(large, usual, strict=True)]


def main() -> None:
    every = example, paper, trials, single, nuts, starts, sizes, refit, patients, tests
    parts = {part.__name__: part for part in every}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--commit", default="bab1532", help="release 0.7.0 by default")
    parser.add_argument("--only", action="append", choices=parts)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        archive = subprocess.check_output(["git", "archive", options.commit], cwd=ROOT)
        tarfile.open(fileobj=io.BytesIO(archive)).extractall(folder / "source", filter="data")  # noqa: SIM115
        sides = [Side(folder / "source", folder / "then"), Side(ROOT, folder / "now")]
        header("", options.commit, "now", "ratio")
        for key in options.only or parts:
            for label, (then, now) in parts[key](sides):
                ratio = f"{now / then:.2f}" if then else "–"
                row(label, *(f"{v:,.0f}" if v > 99 else f"{v:.3g}" for v in (then, now)), ratio)


if __name__ == "__main__":
    main()
