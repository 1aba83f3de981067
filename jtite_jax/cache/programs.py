"""Compiled programs, kept on disk: a second start neither traces nor compiles.

Everything that the package asks of JAX goes through a `Program`. So it always works in 32 bits and
with the same random numbers, whatever the user's own JAX settings, and leaves those alone.
"""

import hashlib
import os
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import cache, partial
from threading import RLock
from typing import Any, Generic, NamedTuple, TypeVar

import jax
import numpy as np
from jax.experimental import serialize_executable
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jtite_jax.cache import store
from jtite_jax.cache.backend import start_jax
from jtite_jax.errors import warn
from jtite_jax.waiting import result_of

LANES = "lanes"  # the mesh's one axis
Result = TypeVar("Result")
Options = dict[str, Any]

_AUTOTUNING = "xla_gpu_autotune_level"
COMPILER_OPTIONS: dict[str, Options] = {
    # Our programs are hundreds of small loops: these shorten compiling, and not the loops.
    "cpu": {
        "xla_backend_optimization_level": 1,
        "xla_llvm_disable_expensive_passes": True,
        "xla_cpu_parallel_codegen_split_count": 1,
        "xla_disable_hlo_passes": "tree_reduction_rewriter,cpu-parallel-task-assigner",
    },
    # Autotuning picks kernels by timing them, so each compilation could round in its own way.
    "gpu": {_AUTOTUNING: 0},
}
# XLA's older code generator compiles in half the time. It rounds otherwise, so no simulation uses it.
_SELDOM_RUN: Options = {"xla_cpu_use_fusion_emitters": False}
_COMPILER = ThreadPoolExecutor(2, "jtite-compiler")
_TRACING = RLock()


@contextmanager
def own_settings() -> Iterator[None]:
    """JAX's defaults, for each setting that would change a number or refuse a program."""
    with (
        jax.enable_x64(False),
        jax.threefry_partitionable(True),
        jax.numpy_dtype_promotion("standard"),
        jax.numpy_rank_promotion("allow"),
        jax.disable_jit(False),
        jax.debug_nans(False),  # NaN and infinity have meanings in our arrays
        jax.debug_infs(False),
        jax.transfer_guard("allow"),
    ):
        yield


def mesh_of(devices: list[jax.Device]) -> Mesh:
    return Mesh(np.array(devices), (LANES,))


@cache
def one_cpu() -> Mesh:
    start_jax()
    return mesh_of(jax.local_devices(backend="cpu")[:1])


def on_devices(tree: Result, mesh: Mesh | None = None) -> Result:
    """A copy on each device, for arrays that many calls share."""
    with own_settings():
        return jax.device_put(tree, NamedSharding(mesh or one_cpu(), PartitionSpec()))


class Prepared(NamedTuple):
    shapes: Any  # of the result, as a tree; known while the compiler is still at work
    compiling: Future[jax.stages.Compiled]

    @property
    def compiled(self) -> jax.stages.Compiled:
        return result_of(self.compiling)

    @property
    def failed(self) -> bool:
        return self.compiling.done() and self.compiling.exception() is not None


class _Trace(NamedTuple):
    """What tracing found. An edit that leaves the program as it is leads to the same `code`."""

    code: str  # the key of the machine code
    takes: Any  # the structure of the arguments
    shapes: Any


class Program(Generic[Result]):
    """A function of arrays, with its keyword arguments static.

    On a `mesh` every device gets the first `shared` arguments whole, and its own rows of the
    others. Without one it runs on the CPU. One that is `seldom_run` is compiled more quickly.
    """

    def __init__(
        self, function: Callable[..., Result], shared: int | None = None, seldom_run: bool = False
    ) -> None:
        self.function, self.shared, self.seldom_run = function, shared, seldom_run
        self.prepared: dict[Any, Prepared] = {}

    def __call__(self, *arguments: Any, mesh: Mesh | None = None, **static: Any) -> Result:
        compiled = self.prepare(*arguments, mesh=mesh, **static).compiled
        with own_settings():
            return compiled(*arguments)

    def fetch(self, *arguments: Any, **static: Any) -> Result:
        """The result as NumPy arrays."""
        return jax.device_get(self(*arguments, **static))

    def prepare(self, *arguments: Any, mesh: Mesh | None = None, **static: Any) -> Prepared:
        """Load the program, or start compiling it. Shapes will do for the arguments."""
        mesh = mesh or one_cpu()
        leaves, tree = jax.tree.flatten(arguments)
        signature = tree, tuple((leaf.shape, leaf.dtype) for leaf in leaves), tuple(static.items())
        known = self.prepared.get((mesh, signature))
        if known and not known.failed:  # without waiting for another's tracing
            return known
        with _TRACING, own_settings(), jax.default_device(mesh.devices[0]):
            if self.prepared.get((mesh, signature)) is known:
                key = repr((self.function.__module__, self.function.__qualname__, signature))
                options = COMPILER_OPTIONS.get(mesh.devices[0].platform, {})
                options = options | _SELDOM_RUN if self.seldom_run else options
                key += _target(mesh, options)
                self.prepared[mesh, signature] = _load(key, mesh) or _compile(
                    key, self.jitted(len(arguments), mesh, **static), arguments, mesh, options
                )
        return self.prepared[mesh, signature]

    def jitted(self, count: int, mesh: Mesh, **static: Any) -> jax.stages.Wrapped:
        """As a function of `count` arguments."""

        def function(*arguments: Any) -> Result:
            with jax.default_matmul_precision("highest"):  # or an accelerator rounds its factors
                return self.function(*arguments, **static)

        function.__name__ = self.function.__name__  # which profiles show
        whole, split = PartitionSpec(), PartitionSpec(LANES)
        # With every argument kept, the program's text alone says what it does with which.
        jit = partial(jax.jit, keep_unused=True)
        if self.shared is None:
            return jit(function, in_shardings=NamedSharding(mesh, whole))
        specs = (whole,) * self.shared + (split,) * (count - self.shared)
        return jit(
            jax.shard_map(function, mesh=mesh, in_specs=specs, out_specs=split, check_vma=False),
            in_shardings=tuple(NamedSharding(mesh, spec) for spec in specs),
            out_shardings=NamedSharding(mesh, split),
        )


def shapes_of(tree: Any) -> Any:
    return jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape, leaf.dtype), tree)


def _target(mesh: Mesh, options: Options) -> str:
    devices = [(d.id, d.device_kind, d.client.platform_version) for d in mesh.devices]
    return repr((devices, options, os.environ.get("XLA_FLAGS")))


def _load(key: str, mesh: Mesh) -> Prepared | None:
    trace = store.load(key)
    return trace and _with_stored_code(trace, mesh)


def _with_stored_code(trace: _Trace, mesh: Mesh) -> Prepared | None:
    if (code := store.load(trace.code, any_code=True)) is None:
        return None
    devices, gives = list(mesh.devices), jax.tree.structure(trace.shapes)
    try:
        loaded = serialize_executable.deserialize_and_load(
            code, trace.takes, gives, devices[0].client, devices
        )
    except Exception:  # whatever the back end objects to, compiling anew mends it
        return None
    done: Future[jax.stages.Compiled] = Future()
    done.set_result(loaded)
    return Prepared(trace.shapes, done)


def _compiled_with(lowered: jax.stages.Lowered, options: Options) -> jax.stages.Compiled:
    """Without any option that this release of XLA does not know."""
    try:
        return lowered.compile(dict(options))
    except jax.errors.JaxRuntimeError as error:
        known = {name: value for name, value in options.items() if name not in str(error)}
        if "compile option" not in str(error) or known == options:
            raise
        if _AUTOTUNING in options.keys() - known:
            warn(["this JAX cannot turn off autotuning, so a seed may not repeat its trials"])
        return _compiled_with(lowered, known)


def _compile(
    key: str, jitted: jax.stages.Wrapped, arguments: tuple[Any, ...], mesh: Mesh, options: Options
) -> Prepared:
    lowered = jitted.trace(*shapes_of(arguments)).lower()
    code = hashlib.sha256(lowered.as_text().encode()).hexdigest() + _target(mesh, options)
    trace = _Trace(code=code, takes=lowered.in_tree, shapes=shapes_of(lowered.out_info))
    store.save(key, trace)

    def finish() -> jax.stages.Compiled:
        compiled = _compiled_with(lowered, options)
        # A program that came out of the user's own JAX cache cannot be saved a second time.
        if jax.config.values["jax_compilation_cache_dir"] is None:
            with suppress(ValueError, NotImplementedError, jax.errors.JaxRuntimeError):
                store.save(code, serialize_executable.serialize(compiled)[0], any_code=True)
        return compiled

    return _with_stored_code(trace, mesh) or Prepared(trace.shapes, _COMPILER.submit(finish))
