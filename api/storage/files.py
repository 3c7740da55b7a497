"""Saved fits: one netCDF file with ArviZ's groups, and a group "mixzoo" that ``load`` reads.

That group holds a JSON ``manifest`` and the flat arrays it refers to (see ``packing``). The
prepared priors are stored and not derived again, so a change of defaults cannot alter an old fit.
A change to what is stored raises FORMAT_VERSION and adds a step to ``migrations.py``.
"""

import io
import json
import sys
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import numpy as np

from mixzoo.diagnostics.arviz_adapter import storable_groups
from mixzoo.inference.runtime.result import Result
from mixzoo.inputs.prepared import Setup
from mixzoo.models.core.arrays import Assignment
from mixzoo.storage import records
from mixzoo.storage.migrations import MIGRATIONS
from mixzoo.storage.packing import Fields, pack, unpack
from mixzoo.tables.write import replacing

FORMAT_VERSION = 6


def same(a: Any, b: Any) -> bool:
    """Whether two values would be saved alike."""
    arrays: tuple[list[np.ndarray], ...] = ([], [])
    return pack(a, arrays[0]) == pack(b, arrays[1]) and all(
        np.array_equal(x, y, equal_nan=True) for x, y in zip(*arrays, strict=True)
    )


def require_folder(path: Path) -> None:
    if not path.parent.is_dir() or path.is_dir():
        raise ValueError(f"Cannot write {path}: give a file's name, in a folder that exists.")


def write(
    path: Path,
    setup: Setup | None,
    result: Result | None,
    labels: Assignment | None = None,
    public: dict[str, Any] | None = None,
    opens_as: str = "fit",
    search: Fields | None = None,
) -> None:
    """Write the file. ``public`` holds ArviZ's groups; ``opens_as`` is "fit" or "groups".

    ``search`` is what ``find_groups`` learned. With it, there need be no ``setup`` or ``result``.
    """
    import xarray as xr

    require_folder(path)
    arrays: list[np.ndarray] = []
    content = {
        "setup": setup and records.stored_setup(setup),
        "result": setup and result and records.stored(result),
        "labels": labels,
        "opens_as": opens_as,
        "search": search,
    }
    manifest = json.dumps(pack(content, arrays)).encode()

    # Small arrays share one variable for each type: a variable costs milliseconds and kilobytes.
    pools: dict[str, list[np.ndarray]] = {}
    for array in arrays:
        pools.setdefault(array.dtype.name, []).append(array.ravel())
    variables = {name: np.concatenate(pool) for name, pool in pools.items()}
    variables["manifest"] = np.frombuffer(manifest, np.uint8)
    variables["sizes"] = np.array([array.size for array in arrays], np.int64)
    variables["pools"] = np.array([list(pools).index(a.dtype.name) for a in arrays], np.int64)
    own = xr.Dataset(
        {name: (f"{name}_index", values) for name, values in variables.items()},
        attrs={"pool_names": " ".join(pools)},
    )

    # HDF5 crashes the process if a write fails, so it writes to memory, and Python to the disk.
    # Under a Dask client, xarray would ask the scheduler for a lock on that memory.
    image, dask = io.BytesIO(), sys.modules.get("dask")
    with dask.config.set(scheduler="synchronous") if dask else nullcontext():
        xr.Dataset(attrs={"mixzoo_format": FORMAT_VERSION}).to_netcdf(image, engine="h5netcdf")
        for name, group in (storable_groups(public or {}) | {"mixzoo": own}).items():
            encoding = {
                key: _encoding(name, value) for key, value in group.data_vars.items() if value.size
            }
            group.to_netcdf(image, mode="a", group=name, engine="h5netcdf", encoding=encoding)
    with replacing(path) as draft:
        draft.write_bytes(image.getbuffer())


def _encoding(group: str, values: Any) -> dict[str, Any]:
    """Deflate finds the repeats among drawn floats best as they are, and the rest byte by byte."""
    shuffle = group == "log_likelihood" or values.dtype.kind != "f"
    rest = values.shape[2:] if values.ndim > 2 else ()
    chunks = (1, int(np.clip(2**17 // np.prod(rest), 1, values.shape[1])), *rest) if rest else None
    settings = {
        "zlib": True,
        "complevel": 4 if shuffle else 1,
        "shuffle": shuffle,
        "chunksizes": chunks,
    }
    return settings | {"fletcher32": True, "_FillValue": None}


def _contents(path: Path) -> tuple[int, Any, list[np.ndarray]]:
    import h5py

    with h5py.File(path, "r") as file:
        version = int(np.ravel(file.attrs.get("mixzoo_format", 0))[0])
        if not 1 <= version <= FORMAT_VERSION:
            return version, None, []
        own = file["mixzoo"]
        names = own.attrs["pool_names"]
        pools = [
            own[name][:] for name in (names.decode() if isinstance(names, bytes) else names).split()
        ]
        used, arrays = [0] * len(pools), []
        for pool, size in zip(own["pools"][:], own["sizes"][:], strict=True):
            arrays.append(pools[pool][used[pool] : used[pool] + size])
            used[pool] += size
        return version, json.loads(own["manifest"][:].tobytes()), arrays


def read(path: Path) -> tuple[Setup, Result, Assignment | None]:
    """The fit in a file, which must hold one."""
    fit = fit_in(read_content(path))
    if fit is None:
        raise ValueError(f"{path} holds groups from find_groups, and no run of a sampler.")
    return fit


def fit_in(content: Fields) -> tuple[Setup, Result, Assignment | None] | None:
    if content["setup"] is None:
        return None
    setup = records.restored_setup(content["setup"])
    return setup, records.restored(content["result"]), content["labels"]


def read_content(path: Path) -> Fields:
    """All that a file holds, brought up to the present format."""
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {path}.")
    try:
        version, manifest, arrays = _contents(path)
    except PermissionError:
        raise
    except (OSError, KeyError, ValueError, RuntimeError) as error:
        raise ValueError(
            f"{path} is truncated, damaged or not a netCDF file, so it is no saved mixzoo fit."
        ) from error
    if version < 1:
        raise ValueError(f"{path} is a netCDF file, but not a fit that mixzoo saved.")
    if version > FORMAT_VERSION:
        raise ValueError(
            f"{path} has format version {version}, newer than the {FORMAT_VERSION} that this "
            "mixzoo reads. Upgrade mixzoo."
        )
    try:
        content = unpack(manifest, arrays)
    except NameError as error:
        raise ValueError(f"Cannot load {path}. {error}") from None
    for old in range(version, FORMAT_VERSION):
        MIGRATIONS[old](content)
    if (answers := content["result"] and content["result"]["answers"]) is not None:
        answers["log_likelihood"] = _log_likelihood(path)
    return content


def _log_likelihood(path: Path) -> np.ndarray:
    """From ArviZ's group, for a fit that cannot compute it again."""
    import h5py

    with h5py.File(path, "r") as file:
        return file["log_likelihood/obs"][:]
