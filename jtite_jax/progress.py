"""Progress on standard error: a bar on a terminal, and a line now and then in a log."""

import sys
import time
from collections.abc import Callable
from datetime import timedelta
from typing import Self

import rich.progress
from rich.console import Console

LOG_SECONDS = 15
Watcher = bool | Callable[[int, int], object]  # to show it or not; or whom to tell done and total


class Progress:
    def __init__(self, title: str, total: int, done: int, shown: Watcher) -> None:
        self.title, self.total, self.done = title, total, done
        self.shown, self.watcher = not callable(shown) and shown, shown if callable(shown) else None
        console = Console(stderr=True)
        self.live = console.is_terminal or console.is_jupyter
        self.bar = rich.progress.Progress(
            rich.progress.TextColumn("{task.description}", markup=False),
            rich.progress.BarColumn(),
            rich.progress.MofNCompleteColumn(),
            rich.progress.TimeElapsedColumn(),
            rich.progress.TimeRemainingColumn(),
            rich.progress.TextColumn("left"),
            console=console,
            speed_estimate_period=600,
            refresh_per_second=4,
            disable=not (self.shown and self.live),
        )
        self.task = self.bar.add_task(title, total=total, completed=done)
        self.resumed = done
        self.began = self.logged = time.monotonic()

    def __enter__(self) -> Self:
        if self.shown and self.resumed:
            print(
                f"{self.title}: {self.resumed:,} of {self.total:,} trials were saved",
                file=sys.stderr,
            )
        if not self.bar.disable:
            self.bar.start()
        return self

    def announce(self) -> None:
        """Or a log would be silent for a minute."""
        if self.shown and not self.live:
            print(f"{self.title}: begun; a design's first run compiles it", file=sys.stderr)

    def __exit__(self, *_: object) -> None:
        if not self.bar.disable:
            self.bar.stop()

    def advance(self, trials: int) -> None:
        self.done += trials
        if self.watcher:
            self.watcher(self.done, self.total)
        self.bar.advance(self.task, trials)
        now = time.monotonic()
        if (
            self.shown
            and not self.live
            and (now - self.logged > LOG_SECONDS or (trials and self.done == self.total))
        ):
            self.logged = now
            elapsed = timedelta(seconds=round(now - self.began))
            line = f"{self.done:,} of {self.total:,} trials after {elapsed}"
            print(f"{self.title}: {line}", file=sys.stderr, flush=True)
