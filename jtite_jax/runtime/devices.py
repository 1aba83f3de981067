"""Finding devices, and the sampler that suits them."""

import jax

from jtite_jax.cache.backend import start_jax
from jtite_jax.errors import InputError, warn

DEVICES = {"cpu": "cpu", "gpu": "gpu", "cuda": "gpu", "tpu": "tpu"}
SAMPLERS = ("auto", "nuts", "importance")
_EXTRAS = {"gpu": "cuda13", "tpu": "tpu"}


def find_devices(device: str = "auto") -> list[jax.Device]:
    if device != "auto" and device not in DEVICES:
        raise InputError(f"device must be auto, cpu, gpu or tpu, not '{device}'")
    fault = start_jax()
    if device == "auto":
        if fault:
            warn([fell_back(fault)])
        return jax.local_devices()
    try:
        return jax.local_devices(backend=DEVICES[device])
    except RuntimeError:
        if device == "cpu":
            raise InputError(
                "device 'cpu' was asked for, but this program has started JAX without it; add cpu "
                "to JAX_PLATFORMS"
            ) from None
        extra = _EXTRAS[DEVICES[device]]
        cause = (
            "it did not start, and may be busy or broken"
            if fault and "Unknown backend" not in fault
            else f'JAX finds none. It needs the hardware, its driver and pip install ".[{extra}]"'
        )
        said = f" JAX says: {fault:.300}" if fault else ""
        raise InputError(
            f"device '{device}' was asked for, but {cause}. Device 'cpu' runs without it.{said}"
        ) from None


def fell_back(fault: str) -> str:
    return f"the accelerator did not start, so this runs on the CPU. {fault:.300}"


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


def is_out_of_memory(error: Exception) -> bool:
    """jaxlib raises a RuntimeError at a program's first call, and a ValueError at later ones."""
    return isinstance(error, RuntimeError | ValueError) and "RESOURCE_EXHAUSTED" in str(error)
