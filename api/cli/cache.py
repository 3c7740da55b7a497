"""Keeping compiled code between runs."""

import os
import tempfile
from pathlib import Path

import jax
import platformdirs


def keep_compiled_code() -> None:
    """Turn on JAX's persistent cache, or do without if its folder cannot be written."""
    folder: str | None = os.environ.get("JAX_COMPILATION_CACHE_DIR")
    if folder is None:
        folder = str(platformdirs.user_cache_path("mixzoo") / "jax")
    if folder and "://" not in folder:
        try:
            Path(folder).mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            folder = None
    jax.config.update("jax_compilation_cache_dir", folder or None)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
