"""Names for compiled programs that mean the same in every process.

A name for a value is good only together with `environment()`, which pins the code that it names.
"""

import dataclasses
import enum
import functools
import hashlib
import os
import platform
import sys
from abc import ABC, abstractmethod
from collections.abc import Iterator
from importlib import metadata, resources
from importlib.resources.abc import Traversable
from pathlib import Path
from types import FunctionType
from typing import Any

import jax
import numpy as np
from jax.tree_util import PyTreeDef

PACKAGE = Path(__file__).parent.parent
# What runs while a kernel is traced or compiled.
_LIBRARIES = ("jax", "jaxlib", "jaxopt", "numpy", "scipy")
# Settings that are part of each program's own name.
_PER_CALL = ("jax_enable_x64", "jax_default_device")
# The classes among an operation's settings that print all that they hold.
_PRINTED_WHOLE = ("AbstractMesh", "FTTuple", "Mesh", "NamedSharding", "UnspecifiedValue")
_PROCESSOR_FIELDS = ("model name", "flags", "Features", "CPU implementer", "CPU part")


class Nameless(Exception):
    """The value holds code that `environment` does not pin, or has no lasting name."""


class Named(ABC):
    """Something that knows its own name."""

    @property
    @abstractmethod
    def lasting_name(self) -> str:
        """As `name_of` describes. It may raise `Nameless`."""


def name_of(value: Any) -> str:
    """Text that differs between any two values that could be traced differently."""
    try:
        return _name_of(value)
    except RecursionError:  # a closure that has captured itself
        raise Nameless(value) from None


def _name_of(value: Any) -> str:
    kind = type(value)
    if value is None or kind in (bool, int, float, str):
        return repr(value)
    if isinstance(value, Named):
        return _call(kind.__name__, value.lasting_name)
    if isinstance(value, np.dtype | np.number | np.bool_):
        return repr(value)
    if kind.__name__ in _PRINTED_WHOLE and _is_pinned(kind.__module__):
        return repr(value)
    if kind is PyTreeDef:
        return _call("tree", value.node_data(), value.children())
    if kind in (tuple, list):
        return _call(kind.__name__, *value)
    if kind is frozenset:
        return _call("frozenset", *sorted(map(_name_of, value)))
    if kind is dict:
        return _call("dict", *value.items())
    if kind is functools.partial:
        return _call("partial", value.func, value.args, value.keywords)
    if any(value is builtin for builtin in (tuple, list, dict, type(None))):
        return repr(value)
    if path := _path_to(value):
        return path
    if kind is FunctionType and _is_pinned(value.__globals__.get("__name__")):
        return _inner_function(value)
    if path := _path_to(kind):
        if isinstance(value, enum.Enum):
            return f"{path}.{value.name}"
        if isinstance(value, tuple):
            return _call(path, *value)
        if dataclasses.is_dataclass(value):
            return _call(path, *(getattr(value, field.name) for field in dataclasses.fields(value)))
    raise Nameless(kind)


def environment() -> str:
    """A digest of all else that a compiled program depends on, but for the settings of one call."""
    if _SOURCE is None:
        raise Nameless("the package's own code cannot be read")
    lasting = [item for item in jax.config.values.items() if item[0] not in _PER_CALL]
    settings = sorted(lasting), os.environ.get("XLA_FLAGS")
    return hashlib.sha256(repr((_SOURCE, _versions(), settings, _processor())).encode()).hexdigest()


def source_digest(package: Traversable) -> str | None:
    """Of the code in a folder or a zip file, or None if none is to be seen, as in a frozen app."""
    digest, files = hashlib.sha256(), sorted(_code_in(package), key=str)
    for file in files:
        # With the time, an edit that a running process picked up is not revived by undoing it.
        time = file.stat().st_mtime_ns if isinstance(file, Path) else 0
        digest.update(f"{str(file).removeprefix(str(package))} {time}".encode())
        digest.update(file.read_bytes())
    return digest.hexdigest() if files else None


def _code_in(folder: Traversable) -> Iterator[Traversable]:
    for entry in folder.iterdir() if folder.is_dir() else ():
        if entry.name.endswith((".py", ".pyc")):
            yield entry
        elif entry.name != "__pycache__":
            yield from _code_in(entry)


# Taken now, since an upgrade may replace the files while this process runs the old code.
_SOURCE = source_digest(resources.files(PACKAGE.name))


def _call(label: str, *parts: Any) -> str:
    return f"{label}({', '.join(map(_name_of, parts))})"


def _is_pinned(module: Any) -> bool:
    return isinstance(module, str) and module.partition(".")[0] in (PACKAGE.name, *_LIBRARIES)


def _path_to(value: Any) -> str:
    """Where pinned code defines the very object, or else ""."""
    module, name = getattr(value, "__module__", ""), getattr(value, "__qualname__", "")
    found = getattr(sys.modules.get(module), name, None) if _is_pinned(module) else None
    if found is value:
        return f"{module}.{name}"
    return f"{module}.{name}.__wrapped__" if getattr(found, "__wrapped__", None) is value else ""


def _inner_function(function: FunctionType) -> str:
    """A lambda or a closure: its place in the source, and all that it has captured."""
    code = function.__code__
    try:
        captured = [cell.cell_contents for cell in function.__closure__ or ()]
    except ValueError:  # a variable that is not yet set
        raise Nameless(function) from None
    # Two lambdas may share a line.
    place = function.__globals__["__name__"], code.co_firstlineno, list(code.co_positions())
    if any(column is None for *_, column in place[2][-1:]):
        raise Nameless(function)
    return _call("function", place, captured, function.__defaults__, function.__kwdefaults__)


@functools.cache
def _versions() -> list[str]:
    return [sys.version, *map(metadata.version, _LIBRARIES)]


@functools.cache
def _processor() -> Any:
    """Machines may share a home folder, and code for one processor can crash another."""
    try:
        first = Path("/proc/cpuinfo").read_text().partition("\n\n")[0]
    except OSError:
        first = ""
    found = [line for line in first.splitlines() if line.startswith(_PROCESSOR_FIELDS)]
    return platform.system(), platform.machine(), found or platform.node()
