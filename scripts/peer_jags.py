"""One posterior by the JAGS command line, with the model files in scripts/jags."""

import subprocess
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

import peer_models

MODELS = Path(__file__).parent / "jags"


def sample(
    design: str, data: dict[str, Any], draws: int, seed: int
) -> tuple[dict[str, Any], float]:
    """One chain after 1,000 steps of adaptation and 1,000 of burn-in, and the seconds it took."""
    names = [
        name + endpoint for endpoint, own in peer_models.PRIORS[design].items() for name in own
    ]
    given = {key: value for key, value in data.items() if key[0] in "wx"}
    given |= {"dose": data["dose"] + 1, "cell": 1 + data["yT"] + 2 * data["yA"]}
    if design == "blrm":
        names += ["etaT", "etaA"]
        given |= {"u": peer_models.U, "v": peer_models.V}
    parts = "".join((MODELS / f"{part}.bug").read_text() for part in (design, "patients"))
    steps = ['model in "model"', 'data in "data"', "compile, nchains(1)", 'parameters in "seed"']
    steps += ["initialize", "adapt 1000", "update 1000", *(f"monitor {name}" for name in names)]
    files = {
        "model": f"model {{\n{parts}}}\n",
        "data": "".join(f"{key} <- c({', '.join(map(str, v))})\n" for key, v in given.items()),
        "seed": f'".RNG.name" <- "base::Mersenne-Twister"\n".RNG.seed" <- {seed + 1}\n',
        "script": "\n".join([*steps, f"update {draws}", "coda *", "exit", ""]),
    }
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for file, text in files.items():
            (folder / file).write_text(text)
        began = time.perf_counter()
        subprocess.run(["jags", "script"], cwd=folder, check=True, capture_output=True)
        seconds = time.perf_counter() - began
        order = [line.split()[0] for line in (folder / "CODAindex.txt").read_text().splitlines()]
        values = np.loadtxt(folder / "CODAchain1.txt", usecols=1).reshape(len(order), draws)
    return dict(zip(order, values, strict=True)), seconds
