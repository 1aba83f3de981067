"""Install the lowest release that pyproject.toml allows of each dependency, and run the main commands."""

import os
import subprocess
import sys
import tempfile
import tomllib
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
COMMANDS = (
    "init",
    "check study.toml --listing patients.csv --as-of 2026-04-27",
    "simulate study.toml --design surface --trials 20 --out results",
    "report results",
    "protocol results --out protocol.docx",
    "recommend study.toml patients.csv --as-of 2026-04-27 --design pocrm --report meeting.html",
    "pathways study.toml --design surface --cohorts 2 --out tree.png",
)
OTHERS = """
import sys, distributed, pandas, jtite_jax as jt, jtite_jax.app.serve as app
app.build_app(jt.load_study("study.toml"))
pandas.read_csv("patients.csv").to_excel("patients.xlsx", index=False)
jt.recommend("study.toml", "patients.xlsx", "2026-04-27", "boin12")
jt.recommend("paper-2x5", sys.argv[1], "2026-03-02", "boin12")
local = {"processes": False, "protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": None}
with distributed.Client(**local) as client:
    jt.simulate("paper-2x5", ["boin12"], ["T3.A1"], 10, scheduler=client)
"""


def main() -> None:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    extras = project["optional-dependencies"]
    lowest = [
        own.replace(">=", "==")
        for own in (*project["dependencies"], *extras["app"], *extras["cluster"])
    ]
    with tempfile.TemporaryDirectory() as folder:
        venv.create(Path(folder, "venv"), with_pip=True)
        python = str(Path(folder, "venv", "Scripts" if os.name == "nt" else "bin", "python"))
        steps = [
            ["-m", "pip", "install", "-q", str(ROOT), *lowest],
            *(["-m", "jtite_jax", *command.split()] for command in COMMANDS),
            ["-c", OTHERS, str(ROOT / "tests" / "data" / "listing.sas7bdat")],
        ]
        for step in steps:
            done = subprocess.run([python, *step], cwd=folder, capture_output=True, text=True)
            if done.returncode:
                sys.exit(f"{' '.join(step)}\nfailed:\n{(done.stdout + done.stderr)[-3000:]}")
    print(f"The main commands run with {', '.join(lowest)}.")


if __name__ == "__main__":
    main()
