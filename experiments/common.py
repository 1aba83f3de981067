"""What the experiments share: their options, the paper's numbers, and tables as Markdown."""

import argparse
from pathlib import Path

import pandas as pd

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
