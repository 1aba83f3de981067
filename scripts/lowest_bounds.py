"""Run the main commands with the lowest release that pyproject.toml allows of each dependency, and
then with the newest of each on the newest Python, where JAX is newer than the tests ever see.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
COMMANDS = (
    "init",
    "check study.toml --listing patients.csv --as-of 2026-04-27",
    "simulate study.toml --design surface --trials 20 --out results",
    "report results",
    "sweep study.toml --design surface --vary trial.max_patients=24,36 --trials 20 --out sizes",
    "stress study.toml --design surface --trials 20 --random-scenarios 8 --out stress",
    "protocol results --out protocol.docx",
    "recommend study.toml patients.csv --as-of 2026-04-27 --design pocrm --report meeting.html",
    "pathways study.toml --design surface --cohorts 2 --out tree.png",
    "verify",
)
OTHERS = """
import sys, distributed, pandas, pyreadstat, jtite_jax as jt, jtite_jax.app.serve as app
app.build_app(jt.load_study("study.toml"))
pandas.read_csv("patients.csv").to_excel("patients.xlsx", index=False)
jt.recommend("study.toml", "patients.xlsx", "2026-04-27", "boin12")
pyreadstat.write_xport(pandas.read_csv("patients.csv"), "patients.xpt")
jt.recommend("study.toml", "patients.xpt", "2026-04-27", "boin12")
jt.recommend("paper-2x5", sys.argv[1], "2026-03-02", "boin12")
local = {"processes": False, "protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": None}
with distributed.Client(**local) as client:
    run = jt.simulate("paper-2x5", ["boin12"], ["T3.A1"], 10, scheduler=client).run
print("Python", sys.version.split()[0], *(f"{name} {own}" for name, own in run["versions"].items()))
"""


def newest_python() -> str:
    for minor in range(30, sys.version_info.minor, -1):
        found = shutil.which(f"python3.{minor}")
        if found and not subprocess.run([found, "-V"], capture_output=True).returncode:
            return found
    return sys.executable


def try_with(interpreter: str, requirements: list[str]) -> None:
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run([interpreter, "-m", "venv", "venv"], cwd=folder, check=True)
        python = str(Path(folder, "venv", "Scripts" if os.name == "nt" else "bin", "python"))
        steps = [
            ["-m", "pip", "install", "-q", f"{ROOT}[app,cluster]", *requirements],
            *(["-m", "jtite_jax", *command.split()] for command in COMMANDS),
            ["-c", OTHERS, str(ROOT / "tests" / "data" / "listing.sas7bdat")],
        ]
        for step in steps:
            done = subprocess.run([python, *step], cwd=folder, capture_output=True, text=True)
            if done.returncode:
                sys.exit(f"{' '.join(step)}\nfailed:\n{(done.stdout + done.stderr)[-3000:]}")
    print(f"The main commands run with {done.stdout.strip()}.", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=["lowest", "newest"])
    parser.add_argument("--newest-python", help="by default the newest python3.N on the PATH")
    options = parser.parse_args()
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    extras = project["optional-dependencies"]
    bounds = (*project["dependencies"], *extras["app"], *extras["cluster"])
    if options.only != "newest":
        try_with(sys.executable, [own.replace(">=", "==") for own in bounds])
    if options.only != "lowest":
        try_with(options.newest_python or newest_python(), [])


if __name__ == "__main__":
    main()
