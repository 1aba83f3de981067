"""Finding devices, sizing batches for them, and JAX's process-wide settings."""

import os
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import jax

from jtite_jax.errors import InputError
from jtite_jax.methods.batch import Blocks

DEVICES = {"cpu": "cpu", "gpu": "gpu", "cuda": "gpu", "tpu": "tpu"}
SAMPLERS = ("auto", "nuts", "importance")
CHUNK_TRIALS = {"importance": 250, "nuts": 50}  # the unit of saved work, the same on every machine
MAX_CPU_DEVICES = 64


class Sizes(NamedTuple):
    lanes: int  # trials on one device at once
    blocks: Blocks


@cache
def configure_jax() -> None:
    """A device for each core and a compilation cache, unless the user has settled them."""
    flagged = "xla_force_host_platform_device_count" in os.environ.get("XLA_FLAGS", "")
    settings: Any = jax.config
    if not flagged and settings.jax_num_cpu_devices < 1:
        # XLA does not spread operations this small over cores by itself.
        with suppress(RuntimeError):  # JAX has started already, and keeps its devices
            jax.config.update("jax_num_cpu_devices", min(_cores(), MAX_CPU_DEVICES))
    if settings.jax_compilation_cache_dir is None:
        with suppress(OSError, RuntimeError):  # no home, or a read-only one: compile each time
            folder = _cache_home() / "jtite-jax"
            folder.mkdir(parents=True, exist_ok=True, mode=0o700)
            if os.access(folder, os.W_OK):
                jax.config.update("jax_compilation_cache_dir", str(folder))
                jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


def _cache_home() -> Path:
    chosen = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
    return Path(chosen) if chosen else Path.home() / ".cache"


def find_devices(device: str = "auto") -> list[Any]:
    configure_jax()
    if device == "auto":
        return jax.local_devices()
    if device not in DEVICES:
        raise InputError(f"device must be auto, cpu, gpu or tpu, not '{device}'")
    try:
        return jax.local_devices(backend=DEVICES[device])
    except RuntimeError:
        extra = "tpu" if device == "tpu" else "cuda"
        raise InputError(
            f"device '{device}' was asked for, but JAX finds none; it needs the hardware, its driver "
            f"and the '{extra}' extra (pip install \".[{extra}]\"). Device 'cpu' always works."
        ) from None


def choose_sampler(sampler: str, platform: str) -> str:
    if sampler not in SAMPLERS:
        raise InputError(f"sampler must be auto, nuts or importance, not '{sampler}'")
    if sampler == "auto":
        return "importance" if platform == "cpu" else "nuts"
    return sampler


def memory_of(device: Any) -> int | None:
    """Bytes that an accelerator lets JAX use; None for a CPU."""
    if device.platform == "cpu":
        return None
    return int((device.memory_stats() or {}).get("bytes_limit", 4 * 2**30))


def batch_sizes(memory: int | None, sampler: str, places: int, doses: int, fits: int = 1) -> Sizes:
    """Blocks that stay in a CPU's cache, or that take up to half of an accelerator's memory."""
    chunk = CHUNK_TRIALS[sampler]
    if memory is None:
        return Sizes(chunk, Blocks(fit=16, refit=1 if sampler == "importance" else 2))
    # Generous estimates in bytes; a test holds them against the compiler's own figures.
    per_point = 4 * (12 * places + 24 * doses)
    fit = 2048 * per_point if sampler == "nuts" else 3072 * 4 * 24 + 16 * per_point
    lane = fits * 4 * places * (100 + 4 * doses) + 4096 * doses
    lanes = min(max(memory // 8 // lane // chunk, 1), 16_000 // chunk) * chunk
    block = max(min(memory // 4 // fit, lanes), 1)
    return Sizes(lanes, Blocks(block, max(min(memory // 8 // (8192 * per_point), block // 32), 1)))
