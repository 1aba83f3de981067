"""A user's function as a part of our programs.

It is traced afresh whenever a design is built, and is known by a checksum of what the trace does. That
covers its helpers and constants too, so no edit can meet an old program or an old point bank.
"""

import hashlib
import traceback
from collections.abc import Mapping
from dataclasses import dataclass
from inspect import signature
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import ClosedJaxpr, jaxpr_as_fun

from jtite_jax.arrays import as_32_bit
from jtite_jax.cache.programs import Program, one_cpu, own_settings, shapes_of
from jtite_jax.errors import InputError
from jtite_jax.study.grid import Grid
from jtite_jax.study.methods.base import MethodSettings
from jtite_jax.study.methods.own import Function
from jtite_jax.study.settings import Rules

Arguments = dict[str, Any]  # arrays by name
_TRACES: dict[str, ClosedJaxpr] = {}
_GRADIENTS: dict[tuple[Any, ...], str] = {}  # as text, by the trace that they follow from
_ADVICE: dict[Any, str] = {
    jax.errors.TracerBoolConversionError: "branches in Python, with if, and, or, min or max, on a "
    "value that differs between trials. Use jnp.where, & and |, jnp.minimum and jnp.maximum",
    jax.errors.TracerArrayConversionError: "hands an argument to NumPy. Use jax.numpy, and "
    "jnp.asarray(table) before you index a table",
    jax.errors.NonConcreteBooleanIndexError: "indexes by a mask, which gives no fixed shape. Use "
    "jnp.where",
    (
        jax.errors.ConcretizationTypeError,
        jax.errors.TracerIntegerConversionError,
    ): "needs an argument as a Python number, as for int(), range(), a list's index or the module "
    "math. Use jax.numpy, or make that number a constant of the function",
}


@jax.tree_util.register_static
@dataclass(frozen=True)
class Code:
    """Called with arrays by name, of which it takes those that it needs. It gives [doses]."""

    checksum: str
    names: tuple[str, ...]
    doses: int

    def __call__(self, arguments: Arguments) -> Array:
        values = jax.tree.leaves([arguments[name] for name in self.names])
        [result] = jaxpr_as_fun(_TRACES[self.checksum])(*values)
        return result


def _each(code: Code, shared: Arguments, varying: Arguments) -> Array:
    return jax.vmap(lambda one: code(shared | one), out_axes=1)(varying)


_EACH = Program(_each, seldom_run=True)


def for_each(code: Code, shared: Arguments, varying: Arguments) -> Any:
    """[doses, rows], for NumPy and JAX alike. The `varying` arguments have a leading axis of rows."""
    if not all(isinstance(leaf, np.ndarray) for leaf in jax.tree.leaves(varying)):
        return _each(code, shared, varying)
    rows = len(jax.tree.leaves(varying)[0])
    block = 1 if rows == 1 else 1024  # so that two programs serve any number of rows

    def from_row(first: int) -> np.ndarray:
        chosen = np.arange(first, first + block).clip(max=rows - 1)
        part = jax.tree.map(lambda leaf: as_32_bit(leaf[chosen]), varying)
        return np.asarray(_EACH.fetch(code, shared, part))

    return np.hstack([from_row(first) for first in range(0, rows, block)])[:, :rows]


def shape_of(grid: Grid) -> tuple[int, ...]:
    """As a study file has its grids: a list for one agent."""
    return grid.shape if grid.shape[1] > 1 else grid.shape[:1]


def as_grid(values: Any, shape: tuple[int, ...]) -> Any:
    """From [..., doses] in column order."""
    lead = values.shape[:-1]
    return values if len(shape) == 1 else values.reshape(*lead, *shape[::-1]).swapaxes(-1, -2)


def given_by_the_study(
    settings: MethodSettings, rules: Rules, grid: Grid, keys: Mapping[str, Any]
) -> Arguments:
    """Numbers are floats, however they are written, so that changing one compiles nothing."""
    levels = as_grid(np.transpose(grid.doses), shape_of(grid))
    amounts = as_grid(np.array([grid.amounts(d) for d in grid.doses], float).T, shape_of(grid))
    facts = {
        "dose1": amounts[0],
        "dose2": amounts[1],
        "level1": levels[0],
        "level2": levels[1],
        "toxicity_limit": rules.toxicity_limit,
        "activity_limit": rules.activity_limit,
        "target_interval": settings.target_rates(rules),
    }
    arrays = {name: np.asarray(value) for name, value in keys.items()}
    numbers = {name: a if a.dtype == bool else a.astype(float) for name, a in arrays.items()}
    return {name: as_32_bit(value) for name, value in (facts | numbers).items()}


def traced(
    function: Function, example: Arguments, grid: Grid, title: str, slopes: tuple[str, ...] = ()
) -> Code:
    """`title` begins each error. It must have a gradient in the arguments named by `slopes`."""
    names, shape = tuple(signature(function).parameters), shape_of(grid)

    def by_dose(values: list[Any]) -> Array:
        return _checked(function(**dict(zip(names, values, strict=True))), shape).T.ravel()

    def total(varied: Arguments, values: list[Any]) -> Array:
        return by_dose([varied.get(n, v) for n, v in zip(names, values, strict=True)]).sum()

    shapes = shapes_of([example[name] for name in names])
    with (
        own_settings(),
        jax.default_device(one_cpu().devices[0]),
        jax.default_matmul_precision("highest"),
    ):
        try:
            trace = jax.jit(by_dose, keep_unused=True).trace(shapes)
            text = trace.lower().as_text()
            if slopes:
                # A derivative of the user's own is not in the trace, so it is looked at each time.
                key = slopes, text, str(trace.jaxpr)
                if key not in _GRADIENTS or "custom_" in key[-1]:
                    varied = shapes_of({name: example[name] for name in slopes})
                    _GRADIENTS[key] = jax.jit(jax.grad(total)).lower(varied, shapes).as_text()
                text += _GRADIENTS[key]
        except Exception as error:
            taken = {name: example[name] for name in names}
            raise InputError(f"{title} {_fault(error, function, taken)}") from error
    if "callback" in text:
        raise InputError(f"{title} calls back into Python, as jax.debug.print does. Take that out")
    checksum = hashlib.sha256(repr((names, text)).encode()).hexdigest()[:16]
    _TRACES[checksum] = trace.jaxpr
    return Code(checksum, names, grid.size)


class _WrongResultError(Exception):
    pass


def _checked(result: Any, shape: tuple[int, ...]) -> Array:
    wanted = f"Return an array of shape {shape}, with a number for each dose"
    if not isinstance(result, jax.Array | np.ndarray | np.generic):
        raise _WrongResultError(f"returns {type(result).__name__}. {wanted}")
    if result.shape != shape:
        raise _WrongResultError(f"returns the shape {result.shape}. {wanted}")
    if result.dtype == bool:
        raise _WrongResultError(f"returns true and false. {wanted}")
    return jnp.asarray(result, np.float32)


def _fault(error: Exception, function: Function, taken: Arguments) -> str:
    file = getattr(getattr(function, "__code__", None), "co_filename", None)
    lines = [f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == file]
    place = f"({file}, line {lines[-1]}) " if lines else ""
    for kind, advice in _ADVICE.items():
        if isinstance(error, kind):
            return f"{place}{advice}."
    said = str(error).partition("\n")[0].rstrip(".")
    cause = (
        said
        if isinstance(error, _WrongResultError)
        else f"fails: {type(error).__name__}: {said:.300}"
    )
    shapes = ", ".join(f"{name} {np.shape(value)}" for name, value in taken.items())
    return f"{place}{cause}. Its arguments have the shapes {shapes or 'of none'}."
