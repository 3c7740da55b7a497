"""Nested Python values as JSON plus a list of arrays, with no pickle."""

from typing import Any, NamedTuple

import jax
import numpy as np
from numpyro.distributions import Gamma

from mixzoo.models.core.module import Module

Fields = dict[str, Any]  # part of a file's content: arrays, numbers, text and nests of those


RETIRED = ("ByUnit", "Gate")  # classes of earlier formats, which a migration replaces


class Retired(NamedTuple):
    name: str
    attributes: Fields


def pack(value: Any, arrays: list[np.ndarray]) -> Any:
    """The JSON form of ``value``. Its arrays are appended to ``arrays``, and named by index."""
    if isinstance(value, np.ndarray | np.generic | jax.Array):
        array = np.asarray(value)
        if array.dtype.kind not in "biuf":
            raise TypeError(f"An array of {array.dtype} cannot be saved.")
        arrays.append(array)
        return {"array": len(arrays) - 1, "dtype": array.dtype.name, "shape": list(array.shape)}
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, list):
        return [pack(item, arrays) for item in value]
    if isinstance(value, tuple):
        return {"tuple": pack(list(value), arrays)}
    if isinstance(value, dict):
        return {"dict": [pack(list(pair), arrays) for pair in value.items()]}
    if isinstance(value, Gamma):
        return {"gamma": [float(value.concentration), float(value.rate)]}
    if isinstance(value, Module):
        return {
            "class": value.type_name(),
            "attributes": pack(dict(sorted(value.saved().items())), arrays),
        }
    raise TypeError(
        f"A {type(value).__name__} cannot be saved. Keep numbers and arrays in a family."
    )


def unpack(form: Any, arrays: list[np.ndarray]) -> Any:
    if isinstance(form, list):
        return [unpack(item, arrays) for item in form]
    if not isinstance(form, dict):
        return form
    if "array" in form:
        return arrays[form["array"]].astype(form["dtype"]).reshape(form["shape"])
    if "tuple" in form:
        return tuple(unpack(form["tuple"], arrays))
    if "dict" in form:
        return dict(unpack(form["dict"], arrays))
    if "gamma" in form:
        return Gamma(*form["gamma"])
    if form["class"] in RETIRED:
        return Retired(form["class"], unpack(form["attributes"], arrays))
    if form["class"] not in Module.registry:
        name = form["class"].removeprefix("user.")
        raise NameError(f"The fit uses the class {name}. Define or import it before loading.")
    return Module.registry[form["class"]].restored(unpack(form["attributes"], arrays))
