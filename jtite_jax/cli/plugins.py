"""The option `--plugin`: the one way in which the command runs a user's code."""

import sys
import traceback
from pathlib import Path
from types import ModuleType
from typing import Annotated

from jtite_jax.cli.shared import option
from jtite_jax.errors import InputError, printable

Plugins = Annotated[
    list[Path] | None, option("FILE", "Run this Python file first, to register your methods.")
]


def run_plugins(files: list[Path] | None) -> None:
    for file in files or ():
        from jtite_jax.cache.backend import configure_jax

        configure_jax()  # the file may start JAX
        path, module = file.expanduser(), ModuleType(f"jtite_plugin_{len(sys.modules)}")
        source, module.__file__, sys.modules[module.__name__] = path.read_bytes(), str(path), module
        sys.path.append(str(path.resolve().parent))  # so that it finds its helpers
        try:
            # Not imported, as Python's own cache can miss an edit made within a second.
            exec(compile(source, path, "exec"), vars(module))
        except Exception as error:
            frames = traceback.extract_tb(error.__traceback__)
            lines = [f", line {frame.lineno}" for frame in frames if frame.filename == str(path)]
            kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
            place = printable(f"{path}{lines[-1] if lines else ''}")
            raise InputError(f"{place}: {kind}{error}") from None
