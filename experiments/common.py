"""What the experiments share: their options, the paper's numbers, and tables as Markdown."""

import argparse
from pathlib import Path

import pandas as pd

import jtite_jax as jt
from jtite_jax.results.spreadsheet import write_csv

ROOT = Path(__file__).resolve().parent.parent
DATA = ROOT / "tests" / "data"


def parser_for(name: str, description: str | None, trials: int = 1000) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--out", type=Path, default=Path("runs", name), help="a rerun resumes it")
    parser.add_argument("--trials", type=int, default=trials, help="for each scenario")
    return parser


def publish(table: pd.DataFrame, path: Path) -> None:
    """Save the table, and print it."""
    write_csv(path, table)
    lines = [list(table), ["---"] * table.shape[1], *table.astype(object).to_numpy()]
    print(f"\n{path}\n")
    for line in lines:
        print(
            "|",
            " | ".join(f"{c:z.1f}" if isinstance(c, float) else str(c) for c in line),
            "|",
            flush=True,
        )


def grids() -> dict[str, jt.Study]:
    """Three settings for random scenarios. Each has the paper's designs."""
    doubling = {
        "agent1": {"name": "A", "doses": [10, 20, 40, 80]},
        "agent2": {"name": "B", "doses": [25, 50, 100]},
        "start": [1, 1],
    }
    other = {
        "grid": doubling,
        "trial": {"max_patients": 48},
        "rules": {"toxicity_limit": 0.25, "activity_limit": 0.35},
        "designs": {method: {"method": method} for method in ("pocrm", "blrm", "boin12")},
    }
    return {
        "2x5": jt.load_study("paper-2x5"),
        "3x3": jt.load_study("paper-3x3"),
        "4x3": jt.load_study(other),
    }


def with_random_scenarios(study: jt.Study, count: int, seed: int) -> jt.Study:
    """So many of each generator, in a group of its name."""
    scenarios = {
        f"{generator} {name}": scenario | {"groups": [generator]}
        for generator in ("smooth", "ordered")
        for name, scenario in jt.random_scenarios(study, count, seed, generator).items()
    }
    return study.with_changes({"scenarios": scenarios})
