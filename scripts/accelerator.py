"""Measure this machine's GPU or TPU within eight minutes, and print the table for the docs. Linux.

Without an accelerator it measures the CPU, in a smaller form. Each part runs in a process of its own,
and is ended when its time is up, so a part that hangs or fails costs no other its result.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

SCRIPTS = Path(__file__).resolve().parent
SECONDS = 465
Figures = dict[str, Any]


class Survey:
    def __init__(self, table: Path, scratch: Path, seconds: float) -> None:
        self.table, self.scratch, self.seconds = table, scratch, seconds
        self.began, self.failed = time.monotonic(), False
        self.memory: list[Figures] = []
        table.write_text("")

    def row(self, what: str, result: str, passed: bool = True) -> None:
        line = f"| {what} | {result} |"
        self.failed |= not passed
        print(line, flush=True)
        with self.table.open("a", encoding="utf-8") as table:
            print(line, file=table)

    def part(self, until: float, *asked: Any, cache: str = "shared") -> Iterator[Figures]:
        """The figures of a function of accelerator_parts.py, until this share of the time is gone."""
        allowed = self.began + until * self.seconds - time.monotonic()
        environment = os.environ | {
            "XDG_CACHE_HOME": str(self.scratch / cache),
            "PYTHONPATH": os.pathsep.join([str(SCRIPTS.parent), *sys.path]),
        }
        command = [sys.executable, str(SCRIPTS / "accelerator_parts.py"), json.dumps(asked)]
        with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE) as child:
            timer = threading.Timer(allowed, child.kill)
            timer.daemon = True
            timer.start()
            for line in child.stdout or ():
                if line.startswith(b'{"'):  # a library may print too
                    self.memory.append(figures := json.loads(line))
                    yield figures
        timer.cancel()
        if child.returncode:
            is_late = time.monotonic() >= self.began + until * self.seconds
            late = f"ran out of time after {max(allowed, 0):.0f} s; `--seconds` allows more"
            draws = late if is_late else "FAILED; its error is on standard error"
            self.row(f"the part `{' '.join(map(str, asked))}`", draws, passed=False)

    def run(self) -> None:
        self.row("measurement", "result")
        self.row("---", "---")
        machine = next(iter(list(self.part(0.1, "describe"))), None)
        if machine is None:
            sys.exit("JAX did not start.")
        self.row("devices", f"{machine['count']} × {machine['kind']}; {machine['versions']}")
        is_small = machine["platform"] == "cpu"
        for found in self.part(0.45, "verify"):
            verdict = "pass" if found["passed"] else "FAIL"
            self.row(f"verify {found['name']}", f"{verdict}, {found['errors']}", found["passed"])
        self.speeds(is_small)
        for found in self.part(0.92, "paper", 50 if is_small else 1000):
            self.row(f"`{found['preset']}` by `importance`, with compiling", timing(found))
        for found in self.part(1, "calibration", 4 if is_small else 25):
            what = f"POCRM's calibration grid by `{found['sampler']}`, with compiling"
            self.row(what, timing(found))
        host, device = (max(own[key] for own in self.memory) for key in ("host_MB", "device_MB"))
        on_device = "" if is_small else f", and {device:,} MB on a device"
        self.row("peak memory of any part", f"{host:,} MB on the host{on_device}")

    def speeds(self, is_small: bool) -> None:
        """Trials a second; and the usual batch a second time, with its programs compiled anew."""
        on_cpu: dict[str, float] = {}
        first: dict[str, str] = {}
        for found in () if is_small else self.part(0.55, "speeds", "cpu", [1]):
            on_cpu[found["sampler"]] = rate = found["trials"] / found["seconds"]
            self.row(f"POCRM by `{found['sampler']}`, on the CPU", f"{rate:,.1f} trials a second")
        for found in self.part(0.72, "speeds", "auto", [1, 0.25] if is_small else [1, 0.25, 4]):
            sampler, rate = found["sampler"], found["trials"] / found["seconds"]
            beside = f", {rate / on_cpu[sampler]:.2f} times the CPU" if sampler in on_cpu else ""
            what = f"POCRM by `{sampler}`, in batches of {found['batch']:,} a device"
            self.row(what, f"{rate:,.1f} trials a second{beside}")
            first.setdefault(sampler, found["digest"])
        for found in self.part(0.82, "speeds", "auto", [1], cache="empty"):
            if digest := first.get(found["sampler"]):
                is_same = found["digest"] == digest
                what = f"one run by `{found['sampler']}` twice, compiled each time"
                self.row(what, "identical" if is_same else "DIFFERENT", is_same)


def timing(found: Figures) -> str:
    return f"{found['trials']:,} trials in {found['seconds']:.0f} s"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--out", type=Path, default="accelerator.md", help="the table's file (%(default)s)"
    )
    parser.add_argument(
        "--seconds", type=float, default=SECONDS, help="for all the parts (%(default)s)"
    )
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        survey = Survey(options.out, Path(scratch), options.seconds)
        survey.run()
    sys.exit(int(survey.failed))


if __name__ == "__main__":
    main()
