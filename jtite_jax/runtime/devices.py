"""Finding devices, and the sampler that suits them."""

import jax

from jtite_jax.cache.programs import configure_jax
from jtite_jax.errors import InputError

DEVICES = {"cpu": "cpu", "gpu": "gpu", "cuda": "gpu", "tpu": "tpu"}
SAMPLERS = ("auto", "nuts", "importance")


def find_devices(device: str = "auto") -> list[jax.Device]:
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


def memory_of(device: jax.Device) -> int | None:
    """Bytes that an accelerator lets JAX use; None for a CPU."""
    if device.platform == "cpu":
        return None
    return int((device.memory_stats() or {}).get("bytes_limit", 4 * 2**30))
