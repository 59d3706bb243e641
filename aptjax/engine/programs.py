"""Stages for a process that gives one answer and ends: compiled in haste, and kept on disk.

JAX's persistent cache finds an entry by the lowered program, so it saves the compiling but not the
tracing. An entry here is found by the stage and its arguments' types, which saves both.
"""

import contextlib
import gzip
import hashlib
import os
import pickle
import tempfile
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
from jax.experimental import serialize_executable
from jax.experimental.compilation_cache import compilation_cache
from jax.stages import Compiled, Lowered

from aptjax.engine import fingerprints
from aptjax.special.compilation import HASTY_OPTIONS, known_options

# A stage whose every array is smaller than this compiles for far longer than it will ever run.
_FEW_NUMBERS = 4096


class Programs:
    """Compiled stages for one CPU device, in memory and, if there is a folder, in a file each."""

    def __init__(self, folder: Path | None) -> None:
        if folder is not None and jax.config.values["jax_enable_compilation_cache"]:
            # What JAX loads from there serialises without its kernels, and fails only when run.
            raise RuntimeError("Switch JAX's persistent cache off before keeping stages on disk.")
        compilation_cache.reset_cache()  # or JAX goes by the setting that it first saw
        self._folder = folder
        self._environment = "" if folder is None else fingerprints.environment()
        self._ready: dict[Any, Compiled] = {}
        self._locks: dict[Any, threading.Lock] = {}

    def call(
        self,
        stage: Callable[..., Any],
        lower: Callable[..., Lowered],
        options: dict[str, Any],
        constants: tuple[Any, ...],
        operands: tuple[Any, ...],
    ) -> Any:
        """`stage(*constants, *operands)`, where `lower` takes the same and lowers the stage."""
        leaves, structure = jax.tree.flatten(operands)
        types = tuple(map(jax.typeof, leaves))
        key = stage, constants, structure, types, jax.dtypes.canonicalize_dtype(float).itemsize
        if key not in self._ready:
            # One thread does the work, and others that want the same wait for it.
            with self._locks.setdefault(key, threading.Lock()):
                if key not in self._ready:
                    if all(each.size < _FEW_NUMBERS for each in types):
                        options = options | HASTY_OPTIONS
                    self._ready[key] = self._obtain(
                        key, lambda: lower(*constants, *operands), options
                    )
        return self._ready[key](*operands)

    def _obtain(self, key: Any, lower: Callable[[], Lowered], options: dict[str, Any]) -> Compiled:
        file = self._file(key)
        if file is not None and (found := _read(file)) is not None:
            return found
        lowered = lower()
        compiled = lowered.compile(known_options(options))
        # Lowering is what loads the library behind a custom call, such as LAPACK.
        if file is not None and "custom_call" not in lowered.as_text():
            _write(file, compiled)
        return compiled

    def _file(self, key: Any) -> Path | None:
        if self._folder is None:
            return None
        try:
            name = fingerprints.name_of(key)
        except (fingerprints.Nameless, RecursionError):
            return None
        digest = hashlib.sha256(f"{self._environment} {name}".encode()).hexdigest()
        return self._folder / f"{key[0].__name__}-{digest}"


def _read(file: Path) -> Compiled | None:
    # Whatever is wrong with an entry, compiling again mends it. gzip checks the contents.
    with contextlib.suppress(Exception):
        name, parts = pickle.loads(gzip.decompress(file.read_bytes()))
        if name == file.name:
            with contextlib.suppress(OSError):
                os.utime(file)  # so that it is among the last to be pruned
            return serialize_executable.deserialize_and_load(*parts)
    return None


def _write(file: Path, compiled: Compiled) -> None:
    """Other processes see the whole entry or none. A failure costs only the next run's time."""
    with contextlib.suppress(Exception):
        entry = pickle.dumps((file.name, serialize_executable.serialize(compiled)))
        handle, draft = tempfile.mkstemp(dir=file.parent)
        try:
            with open(handle, "wb") as stream:
                stream.write(gzip.compress(entry, compresslevel=1))
            os.replace(draft, file)
        finally:
            Path(draft).unlink(missing_ok=True)
