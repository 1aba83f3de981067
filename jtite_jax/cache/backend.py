"""Starting JAX, so that the CPU works whatever state an accelerator is in."""

import os
from contextlib import suppress
from functools import cache

import jax

from jtite_jax.cores import usable_cores

MAX_CPU_DEVICES = 64


@cache
def configure_jax() -> None:
    """A device for each core, unless the user has settled that."""
    flagged = "xla_force_host_platform_device_count" in os.environ.get("XLA_FLAGS", "")
    if not flagged and jax.config.values["jax_num_cpu_devices"] < 1:
        # XLA does not spread operations this small over cores by itself.
        with suppress(RuntimeError):  # JAX has started already, and keeps its devices
            jax.config.update("jax_num_cpu_devices", min(usable_cores(), MAX_CPU_DEVICES))


@cache
def start_jax() -> str | None:
    """Returns why an accelerator is left out, if one failed to start."""
    configure_jax()
    platforms = jax.config.values["jax_platforms"] or ""
    if platforms and "cpu" not in platforms:
        jax.config.update("jax_platforms", f"{platforms},cpu")
    try:
        jax.local_devices(backend=platforms.split(",")[0] or None)
    except RuntimeError as error:  # JAX starts all its back ends at once, and fails with any
        jax.config.update("jax_platforms", "cpu")
        return str(error).partition(" (you may need")[0].partition(" (set JAX_PLATFORMS")[0]
    return None
