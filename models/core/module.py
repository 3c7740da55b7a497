"""The base class that lets a prior or a family pass through ``jax.jit`` as an argument."""

import copy
import inspect
import threading
import uuid
from typing import Any, ClassVar, Self

import jax
import numpy as np
from numpyro.distributions import Gamma

TRACING = threading.RLock()  # NumPyro's effect handlers are global, so traces must not overlap


class Module:
    """An object whose attributes are JAX pytree leaves, except those named in ``static``.

    Hyperparameters are therefore *arguments* of a compiled function, and a fit with other values
    reuses the compiled code. Static attributes must be hashable, and a new value compiles again.
    Each constructor argument is kept in the attribute of the same name.
    """

    static: ClassVar[tuple[str, ...]] = ()
    registry: ClassVar[dict[str, type["Module"]]] = {}

    def __init_subclass__(cls) -> None:
        jax.tree_util.register_pytree_node(cls, cls._flatten, cls._unflatten)
        Module.registry[cls.type_name()] = cls

    @classmethod
    def type_name(cls) -> str:
        """The name in saved files. It leaves out the module, so that a class can move."""
        return cls.__name__ if cls.is_built_in() else f"user.{cls.__name__}"

    @classmethod
    def is_built_in(cls) -> bool:
        return cls.__module__.startswith("mixzoo.")

    def revised(self) -> Self:
        """A user's object, marked so that no trace made before now can stand in for it.

        Its methods, or the globals and closures that they read, may have been edited since.
        """
        return self if self.is_built_in() else self.replace(_revision=uuid.uuid4().hex)

    def _flatten(self) -> tuple[list[Any], tuple[Any, ...]]:
        static = (*self.static, "_revision")
        names = tuple(sorted(name for name in vars(self) if name not in static))
        fixed = tuple((name, vars(self)[name]) for name in static if name in vars(self))
        return [vars(self)[name] for name in names], (names, fixed)

    @classmethod
    def _unflatten(cls, layout: tuple[Any, ...], leaves: Any) -> Self:
        self = object.__new__(cls)
        vars(self).update(zip(layout[0], leaves, strict=True))
        vars(self).update(layout[1])
        return self

    def replace(self, **attributes: Any) -> Self:
        """A copy with some attributes changed, unchecked."""
        twin = copy.copy(self)
        vars(twin).update(attributes)
        return twin

    def saved(self) -> dict[str, Any]:
        """The attributes that a file holds."""
        return {name: value for name, value in vars(self).items() if name != "_revision"}

    @classmethod
    def restored(cls, attributes: dict[str, Any]) -> Self:
        """From what :meth:`saved` gave."""
        instance = object.__new__(cls)
        vars(instance).update(attributes)
        return instance.revised()

    def arguments(self) -> dict[str, Any]:
        """The constructor arguments that would build this object again."""
        names = inspect.signature(type(self)).parameters
        return {name: vars(self)[name] for name in names if name in vars(self)}

    def __repr__(self) -> str:
        shown = (f"{k}={_brief(v)}" for k, v in self.arguments().items() if v is not None)
        return f"{type(self).__name__}({', '.join(shown)})"


def _brief(value: object) -> str:
    if isinstance(value, Gamma):
        return f"Gamma({float(value.concentration):g}, {float(value.rate):g})"
    if isinstance(value, np.ndarray):
        return repr(value.tolist()) if value.size <= 6 else f"<array of shape {value.shape}>"
    return repr(value)
