"""Compiled programs on disk, through JAX's persistent cache.

JAX files machine code under a digest of the whole program that it has just traced, with the
compiler's version and options. Nothing is served without a trace, so no entry can be stale. This
module only chooses a folder, lends it to JAX while mixzoo compiles, and keeps it small.
"""

import hashlib
import os
import platform
import re
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import jax
from jax.experimental.compilation_cache.compilation_cache import reset_cache
from jax.stages import Compiled, Lowered

MOST_BYTES = 512 * 2**20  # past this, the entries used longest ago go
_ENTRY = re.compile(r".+-[0-9a-f]{64}-cache")  # how JAX names its files
_RAISES = "jax_raise_persistent_cache_errors"

_lock = threading.Lock()
_users_settings: list[dict[str, object]] = []  # one for each thread that is compiling


def user_folder() -> Path:
    """Where this system expects a program to keep what it can make or fetch again."""
    if os.name == "nt":
        local = os.environ.get("LOCALAPPDATA") or Path.home() / "AppData" / "Local"
        return Path(local, "mixzoo", "mixzoo", "Cache")
    usual = "~/Library/Caches" if sys.platform == "darwin" else "~/.cache"
    base = os.environ.get("XDG_CACHE_HOME", "").strip() or usual
    return Path(os.path.expanduser(base), "mixzoo")


def folder() -> Path | None:
    """The cache's folder, or ``None`` if it is switched off or cannot be kept private.

    Entries are machine code, so a folder that anyone else can write to is not used.
    """
    base = os.environ.get("MIXZOO_CACHE_DIR", os.environ.get("JAX_COMPILATION_CACHE_DIR"))
    if base == "" or "://" in (base or ""):
        return None
    path = Path(os.path.expanduser(base or user_folder())) / f"mixzoo-compiled-{_processor()}"
    try:
        path.parent.mkdir(0o700, parents=True, exist_ok=True)
        path.mkdir(0o700, exist_ok=True)
        found = path.stat()
    except OSError:
        return None
    shared = hasattr(os, "getuid") and (found.st_uid != os.getuid() or found.st_mode & 0o022)
    return None if shared or not os.access(path, os.W_OK) else path


@cache
def _processor() -> str:
    """Machines that share a home folder must not share machine code."""
    info, features = Path("/proc/cpuinfo"), {platform.node()}
    if info.exists():
        wanted = ("flags", "Features", "model name")
        features = {line for line in info.read_text().split("\n") if line.startswith(wanted)}
    return hashlib.sha256(repr((platform.machine(), sorted(features))).encode()).hexdigest()[:12]


def compiled(lowered: Lowered, options: dict[str, Any]) -> Compiled:
    """``lowered``, from the disk or else compiled and kept there."""
    home = folder()
    with _lent_to_jax(home):
        if home is None:
            return lowered.compile(options)
        try:
            for _ in range(2):  # the first failure may be an entry that is still being written
                with suppress(Exception):
                    return lowered.compile(options)
            # An entry is damaged, the disk is full, or the program is at fault, which raises again.
            _trim(home, 0)
            jax.config.update(_RAISES, False)
            return lowered.compile(options)
        finally:
            _trim(home, MOST_BYTES)


@contextmanager
def _lent_to_jax(home: Path | None) -> Iterator[None]:
    """JAX's settings are global, so the first thread in sets them and the last restores them."""
    ours: dict[str, object] = {
        "jax_compilation_cache_dir": None if home is None else str(home),
        "jax_compilation_cache_max_size": -1,
        "jax_persistent_cache_min_compile_time_secs": 0.0,
        _RAISES: True,
    }
    with _lock:
        _users_settings.append({name: jax.config.values[name] for name in ours})
        if len(_users_settings) == 1:
            _apply(ours)
    try:
        yield
    finally:
        with _lock:
            before = _users_settings.pop()
            if not _users_settings:
                _apply(before)


def _apply(settings: dict[str, object]) -> None:
    for name, value in settings.items():
        jax.config.update(name, value)
    reset_cache()


def _trim(home: Path, most_bytes: int) -> None:
    entries = []
    with suppress(OSError):  # another process may be trimming too, or the folder may be gone
        for path in home.iterdir():
            if _ENTRY.fullmatch(path.name):
                found = path.stat()
                entries.append((max(found.st_atime, found.st_mtime), found.st_size, path))
        total = 0
        for _, size, path in sorted(entries, reverse=True):
            if (total := total + size) > most_bytes or not size and not most_bytes:
                path.unlink(missing_ok=True)
