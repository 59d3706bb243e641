"""Compiled programs on disk, which let a later process skip tracing and compiling.

JAX's own persistent cache finds an entry by the lowered program, so it saves only the compiling,
and it is a global setting that a library must not change. An entry here is found by a name.

No fault here may cost an answer: whatever cannot be read or written is compiled again.
"""

import contextlib
import gzip
import hashlib
import itertools
import os
import pickle
import stat
import tempfile
from pathlib import Path
from typing import Any

import jax
import platformdirs
from jax.experimental import serialize_executable
from jax.stages import Compiled

from aptjax.runtime import fingerprints

MOST_BYTES = 256 * 2**20
# Pruning lists the whole folder, so it happens at a process's first write and then only so often.
_WRITES_PER_PRUNING = 32

_writes = itertools.count()


def read(name: str, device: Any) -> Compiled | None:
    """The program that was kept under this name, if there is one."""
    with contextlib.suppress(Exception):
        if (file := _file(name)) is not None:
            with file.open("rb") as stream:
                # Asked of the open file, since a folder above it may have been swapped meanwhile.
                if not _is_ours(os.fstat(stream.fileno())):
                    return None
                # gzip's checksum catches damage, and the name catches a file that was copied over.
                label, parts = pickle.loads(gzip.decompress(stream.read()))
            if label == file.name:
                with contextlib.suppress(OSError):
                    os.utime(file)  # so that it is among the last to be pruned
                load: Any = serialize_executable.deserialize_and_load
                return load(*parts, backend=device.client, execution_devices=[device])
    return None


def write(name: str, program: Compiled) -> None:
    """Keep a program. Other processes see the whole entry or none of it."""
    with contextlib.suppress(Exception):
        if (file := _file(name)) is None:
            return
        entry = pickle.dumps((file.name, serialize_executable.serialize(program)))
        handle, draft = tempfile.mkstemp(dir=file.parent)
        try:
            with open(handle, "wb") as stream:
                stream.write(gzip.compress(entry, compresslevel=1))
            os.replace(draft, file)
        finally:
            Path(draft).unlink(missing_ok=True)
        if next(_writes) % _WRITES_PER_PRUNING == 0:
            _prune(file.parent)


def folder() -> Path | None:
    """Where programs are kept, or None if the user has switched that off."""
    own, settings = os.environ.get("APTJAX_CACHE", ""), jax.config.values
    if own.casefold() in ("off", "false", "no", "0"):
        return None
    if own:
        return Path(own).expanduser() / "aptjax-kernels"
    if not settings["jax_enable_compilation_cache"]:
        return None
    if (shared := settings["jax_compilation_cache_dir"]) and "://" not in shared:
        return Path(shared) / "aptjax-kernels"
    return platformdirs.user_cache_path("aptjax", appauthor=False) / "kernels"


def _file(name: str) -> Path | None:
    if (place := folder()) is None or not _is_private(place):
        return None
    return place / hashlib.sha256(f"{fingerprints.environment()} {name}".encode()).hexdigest()


def _is_private(place: Path) -> bool:
    """Make the folder if need be. Entries are run as code, so nobody else may write there.

    Its parent is the folder that the user named, in which others could replace it.
    """
    place.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    if not _is_ours(place.parent.stat()):
        return False
    place.mkdir(mode=0o700, exist_ok=True)
    return _is_ours(place.stat())


def _is_ours(facts: os.stat_result) -> bool:
    """Whether only this user, and root, can write to a file or a folder."""
    if not hasattr(os, "getuid"):  # Windows, where a user's folders are private already
        return True
    if facts.st_uid not in (os.getuid(), 0) or facts.st_mode & stat.S_IWOTH:
        return False
    return not facts.st_mode & stat.S_IWGRP or _is_own_group(facts.st_gid)


def _is_own_group(number: int) -> bool:
    """Many systems give each user a group of one, and let it write to every new folder."""
    import grp
    import pwd

    group = grp.getgrgid(number)
    is_namesake = group.gr_name == pwd.getpwuid(os.getuid()).pw_name
    # Containers put all their users in root's group.
    return is_namesake and number != 0 and set(group.gr_mem) <= {group.gr_name}


def _prune(place: Path) -> None:
    """Delete the entries that were used longest ago, until the rest fit in `MOST_BYTES`."""
    entries = []
    for entry in os.scandir(place):
        with contextlib.suppress(OSError):  # another process may be pruning too
            facts = entry.stat(follow_symlinks=False)
            entries.append((facts.st_mtime, facts.st_size, entry.path))
    total = 0
    for _, size, path in sorted(entries, reverse=True):
        if (total := total + size) > MOST_BYTES:
            with contextlib.suppress(OSError):
                os.unlink(path)
