"""What the experiments share: their options, the paper's numbers, and tables as Markdown."""

import argparse
import warnings
from pathlib import Path
from typing import Any

import pandas as pd

import jtite_jax as jt
from jtite_jax.results.spreadsheet import write_csv
from jtite_jax.study.merging import merge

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


def _from_d11(first: list[int], second: list[int], patients: int, **rules: float) -> dict[str, Any]:
    agents = {"agent1": {"name": "A", "doses": first}, "agent2": {"name": "B", "doses": second}}
    return {
        "grid": agents | {"start": [1, 1]},
        "trial": {"max_patients": patients},
        "rules": rules,
        "designs": {method: {"method": method} for method in ("pocrm", "blrm", "boin12")},
    }


def grids(format_version: int = 2) -> dict[str, jt.Study]:
    """Four settings for random scenarios. Each has the paper's designs, `surface` and the safeguards."""
    settings = {
        "2x5": {"extends": "paper-2x5"},
        "3x3": {"extends": "paper-3x3"},
        "4x3": _from_d11(
            [10, 20, 40, 80], [25, 50, 100], 48, toxicity_limit=0.25, activity_limit=0.35
        ),
        "3x4": _from_d11([100, 150, 200], [20, 30, 40, 50], 36),
    }
    shared = {
        "format_version": format_version,
        "rules": {"safeguards": True},
        "designs": {"surface": {"method": "surface"}},
    }
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*is of study format 1")  # which was asked for
        return {grid: jt.load_study(merge(own, shared)) for grid, own in settings.items()}


def with_random_scenarios(study: jt.Study, count: int, seed: int) -> jt.Study:
    """So many of each generator, in a group of its name."""
    scenarios = {
        f"{generator} {name}": scenario | {"groups": [generator]}
        for generator in ("smooth", "ordered")
        for name, scenario in jt.random_scenarios(study, count, seed, generator).items()
    }
    return study.with_changes({"scenarios": scenarios})
