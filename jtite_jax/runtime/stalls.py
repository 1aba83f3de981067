"""Which of a cluster's workers can be given work, and which must give theirs up."""

import time
from typing import Any

from jtite_jax.errors import InputError, warn

# A batch queue may take this long to start the first worker, and a worker to show progress.
WORKER_SECONDS = 600
WARN_SECONDS = 60  # without a worker that can work; and of a pause, before the others take over
PULSE = "jtite_pulse"  # a metric of each worker: when a batch last returned to Python


class Watch:
    """Since when each worker has shown no progress on work that it holds."""

    def __init__(self) -> None:
        self.pulses: dict[str, object] = {}
        self.quiet_since: dict[str, float] = {}
        self.hung: set[str] = set()
        self.progressed, self.warned = time.monotonic(), False

    def progress(self, worker: str) -> None:
        self.quiet_since[worker] = self.progressed = time.monotonic()
        self.hung.discard(worker)
        self.warned = False

    def availability(self, workers: dict[str, Any], busy: set[str]) -> tuple[list[str], set[str]]:
        """The usable workers, and the stuck ones: hung, or holding work through a long pause.

        From the scheduler's account of the workers. It fails the run once all have stalled.
        """
        now = time.monotonic()
        for address, info in workers.items():
            pulse = info["metrics"].get(PULSE)
            if self.pulses.setdefault(address, pulse) != pulse:
                self.pulses[address] = pulse
                self.progress(address)
            if address not in busy:
                self.quiet_since[address] = now
        late = {w for w in busy & set(workers) if now - self.quiet_since[w] > WORKER_SECONDS}
        self.hung |= late
        running = [address for address, info in workers.items() if info["status"] == "running"]
        if usable := [address for address in running if address not in self.hung]:
            quiet = f"has made no progress for {WORKER_SECONDS} s, so the others take over its work"
            warn(f"the worker at {address} {quiet}" for address in sorted(late))
            paused = (busy & set(workers)) - set(running)
            stuck = self.hung | {w for w in paused if now - self.quiet_since[w] > WARN_SECONDS}
            if not busy:
                self.progressed = now
            return usable, stuck
        cause = "no worker is left"
        if running:
            cause = f"the worker at {running[0]} hangs, and no other can work"
        elif workers:
            cause = (
                "every worker is paused or closing, as when memory runs short (start workers "
                "with --memory-limit 0)"
            )
        if now - self.progressed > WORKER_SECONDS:
            raise InputError(f"the cluster has stalled: {cause}. The same command resumes.")
        if now - self.progressed > WARN_SECONDS and not self.warned:
            self.warned = True
            warn([f"{cause}; waiting up to {WORKER_SECONDS} s for that to change"])
        return [], set(self.hung)
