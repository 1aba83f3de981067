"""Speed, error and memory beside JAGS and NumPyro, and how they scale. Linux; needs `jags`.

Each figure comes from a new process with an empty compilation cache, on JAX's default device.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

DESIGNS = ("pocrm", "blrm")
AUTHORS_DRAWS = 10_000
Figures = dict[str, Any]


def launch(command: list[str], one_core: bool = False, cache: str | None = None) -> Figures:
    """Its output, wall time and peak memory."""
    cores = os.sched_getaffinity(0)
    with tempfile.TemporaryDirectory() as empty, tempfile.TemporaryFile("w+") as log:
        environment = os.environ | {"XDG_CACHE_HOME": cache or empty}
        environment.pop("JAX_COMPILATION_CACHE_DIR", None)
        began = time.perf_counter()
        os.sched_setaffinity(0, {min(cores)} if one_core else cores)  # the child inherits it
        child = subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, stderr=log)
        os.sched_setaffinity(0, cores)
        output = child.stdout.read() if child.stdout else b""
        _, status, usage = os.wait4(child.pid, 0)
        if status:
            log.seek(0)
            sys.exit(f"{command} failed:\n{log.read()}")
    return {"output": output, "wall": time.perf_counter() - began, "MB": usage.ru_maxrss // 1024}


def measure(*what: Any, one_core: bool = True, cache: str | None = None) -> Figures:
    script = str(Path(__file__).with_name("measure.py"))
    found = launch([sys.executable, script, json.dumps(what)], one_core, cache)
    return found | dict(json.loads(found["output"]))


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(*cells: str) -> None:
    print()
    row(*cells)
    row(*["---"] * len(cells))


def milliseconds(seconds: float) -> str:
    return f"{1000 * seconds:,.0f}" if seconds > 0.1 else f"{1000 * seconds:.3g}"


def against_peers(options: argparse.Namespace) -> None:
    if not shutil.which("jags"):
        sys.exit("This part needs JAGS: apt-get install jags")
    jags = {}
    header("model", "one core", "ms a posterior", "error", "times JAGS", "set-up s", "peak MB")
    for design in DESIGNS:
        jags[design] = peer = measure("jags", design, options.every, AUTHORS_DRAWS)
        ours = {s: measure("ours", design, options.every, s) for s in ("nuts", "importance")}
        found = {"JAGS, 10,000 draws": peer}
        for sampler, own in ours.items():
            draws = int(round(AUTHORS_DRAWS * (peer["error"] / own["error"]) ** 2, -2))
            if draws < AUTHORS_DRAWS:  # otherwise ours is the more accurate already
                label = f"JAGS, {draws:,} draws to match `{sampler}`"
                found[label] = measure("jags", design, options.every, draws)
        found["NumPyro NUTS"] = measure("numpyro", design, options.every)
        for label, f in (found | {f"`{sampler}`": own for sampler, own in ours.items()}).items():
            ratio = peer["seconds"] / f["seconds"]
            costs = (f"{f['set_up']:.0f}", f["MB"]) if f["set_up"] else ("–", "–")
            row(
                design,
                label,
                milliseconds(f["seconds"]),
                f"{f['error']:.4f}",
                f"{ratio:,.1f}",
                *costs,
            )
    header("model", "one core", "ms a trial", "posteriors", "times JAGS", "set-up s", "peak MB")
    for design in DESIGNS:
        for sampler, count in (("nuts", 50), ("importance", 4000)):
            f = measure("trials", design, sampler, count, {})
            ratio = jags[design]["seconds"] * f["posteriors"] / f["seconds"]
            costs = f"{f['set_up']:.0f}", f["MB"]
            row(
                design,
                f"`{sampler}`",
                milliseconds(f["seconds"]),
                f"{f['posteriors']:.1f}",
                f"{ratio:,.0f}",
                *costs,
            )
    print(f"\nDevice: {f['device']}. JAGS's time for a trial is its time for so many posteriors.")


def scaling(options: argparse.Namespace) -> None:
    header("model", "change", "time ratio", "peak MB")
    for design in DESIGNS:
        with tempfile.TemporaryDirectory() as cache:

            def run(
                count: int, changes: Figures, one_core: bool = False, design: str = design
            ) -> Figures:
                how: Figures = {"one_core": one_core, "cache": cache}
                found = measure("trials", design, "importance", count, changes, **how)
                return found | {"total": found["seconds"] * count}

            alone = run(5000, {}, True)
            base = run(5000, {})
            pairs = {
                f"{len(os.sched_getaffinity(0))} cores → 1": (base, alone),
                "5,000 → 50,000 trials": (base, run(50_000, {})),
            }
        for change, (before, after) in pairs.items():
            row(
                design,
                change,
                f"{after['total'] / before['total']:.2f}",
                f"{before['MB']} → {after['MB']}",
            )


def main() -> None:
    parts = {"peers": against_peers, "scaling": scaling}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", action="append", choices=parts, help="run only this part")
    parser.add_argument("--every", type=int, default=2, help="use every n-th reference data set")
    options = parser.parse_args()
    for name in options.only or parts:
        parts[name](options)


if __name__ == "__main__":
    main()
