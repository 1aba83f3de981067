"""Arrays for NumPy and JAX alike, so that priors and rules can be worked out without starting JAX."""

from collections.abc import Callable
from functools import cache
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

if TYPE_CHECKING:
    import jax

AnyArray: TypeAlias = "np.ndarray | jax.Array"


def as_32_bit(value: Any) -> Any:
    """32-bit numbers or booleans. They are NumPy's, and become JAX's when passed to a program."""
    array = np.asarray(value)
    return array.astype({"f": np.float32, "i": np.int32}.get(array.dtype.kind, array.dtype))


def blank(*shape: int) -> Any:
    return np.zeros(shape, np.float32)


def libraries(array: AnyArray) -> tuple[ModuleType, ModuleType]:
    """`numpy` and `scipy.special` for a NumPy array, and JAX's two for any other."""
    return _libraries("" if isinstance(array, np.ndarray | np.generic) else "jax.")


@cache
def _libraries(prefix: str) -> tuple[ModuleType, ModuleType]:
    return import_module(f"{prefix}numpy"), import_module(f"{prefix}scipy.special")


def sigmoid(logit: AnyArray) -> Any:
    xp, special = libraries(logit)
    if xp is not np:
        return special.expit(logit)
    with np.errstate(over="ignore"):  # SciPy's takes four times as long
        return 1 / (1 + np.exp(-logit))


def softmax(log_weight: AnyArray) -> Any:
    """Along the last axis. SciPy's spends longer on its checks than on a thousand points."""
    xp, _ = libraries(log_weight)
    # The floor keeps later products clear of slow subnormal numbers.
    weight = xp.exp(xp.maximum(log_weight - log_weight.max(-1, keepdims=True), -30))
    return weight / weight.sum(-1, keepdims=True)


def column(values: AnyArray, like: AnyArray) -> AnyArray:
    """Values along the first axis, ready to broadcast over the points of `like`."""
    return values.reshape(-1, *[1] * (like.ndim - 1))


def count_each(cells: AnyArray, counted: AnyArray, size: int) -> Any:
    """[size]: how many of the `counted` lie in each cell."""
    xp, _ = libraries(cells)
    if xp is np:
        return np.bincount(cells[counted], minlength=size)
    return xp.zeros(size, xp.int32).at[cells].add(counted)


def when(wanted: AnyArray, work: Callable[[], Any], otherwise: Any) -> Any:
    """Unlike `where`, it skips the work, provided that `wanted` is the same for a whole batch."""
    if libraries(wanted)[0] is np:
        return work() if wanted else otherwise
    return import_module("jax.lax").cond(wanted, work, lambda: otherwise)


@cache
def _in_any_row() -> Callable[[Any], Any]:
    """Of one flag it is that flag, and under `vmap` whether any row has it."""
    in_any = import_module("jax.custom_batching").custom_vmap(lambda flag: flag)
    in_any.def_vmap(lambda size, batched, flags: (in_any(flags.any()), False))
    return in_any


def if_needed(needed: Any, work: Callable[[], Any], shortcut: Any) -> Any:
    """`work()`, which equals the `shortcut` unless it is `needed`. A batch skips it if no row needs it."""
    return when(needed if libraries(needed)[0] is np else _in_any_row()(needed), work, shortcut)


def spread(mask: AnyArray, step: Callable[[Any], Any]) -> Any:
    """The mask with all that `step` adds to it, again and again until it adds nothing."""
    if libraries(mask)[0] is np:
        while (step(mask) & ~mask).any():
            mask = mask | step(mask)
        return mask
    return import_module("jax.lax").while_loop(
        lambda mask: (step(mask) & ~mask).any(), lambda mask: mask | step(mask), mask
    )
