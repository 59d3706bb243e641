"""Compiled functions for the host level: built once for each shape, and always in float64."""

import functools
import threading
from collections.abc import Callable, Hashable
from concurrent.futures import Future
from typing import Any

import jax
import numpy as np

# On XLA's CPU back end these shorten both compiling and running. It ignores a vector width that
# the processor lacks.
_CPU_OPTIONS = {"xla_cpu_prefer_vector_width": 512, "xla_cpu_use_fusion_emitters": False}

_compiled: dict[Hashable, Future[Any]] = {}
_lock = threading.Lock()


def run_kernel(function: Callable[..., Any], *arguments: Any) -> Any:
    """`function(*arguments)` in float64, as NumPy. Equal functions share their compiled code.

    Threads may call this together: one compiles and the others wait for it.
    """
    leaves, structure = jax.tree.flatten(arguments)
    key = (function, structure, tuple((np.shape(x), np.result_type(x)) for x in leaves))
    with _lock:
        is_new = key not in _compiled
        kernel = _compiled.setdefault(key, Future())
    with jax.enable_x64(True):
        if is_new:
            try:
                kernel.set_result(jax.jit(function).lower(*arguments).compile(_options()))
            except BaseException as error:
                del _compiled[key]
                kernel.set_exception(error)
        return jax.tree.map(np.asarray, kernel.result()(*arguments))


@functools.cache
def _options() -> dict[str, Any]:
    """The options that this XLA knows, since they come and go between releases."""
    if jax.default_backend() != "cpu":
        return {}
    known = {}
    for name, value in _CPU_OPTIONS.items():
        try:
            jax.jit(lambda: 0).lower().compile({name: value})
        except jax.errors.JaxRuntimeError:
            continue
        known[name] = value
    return known
