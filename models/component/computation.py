"""A function traced once, whose named outputs can then be computed and inspected one by one.

A trace holds the values of the globals and closures that the function read. So editing those, or
the function itself, cannot change a fit that has already been made.
"""

import copy
import hashlib
import re
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Literal, Var, jaxprs_in_params

from mixzoo.models.core.arrays import Array

Name = tuple[str, str]  # what a value is, and the site that it belongs to
Named = dict[Name, Array]


class Computation:
    """``function`` takes and returns a dict of arrays. ``inputs`` gives their shapes."""

    def __init__(
        self, function: Callable[[Named], Named], inputs: Mapping[Name, jax.ShapeDtypeStruct]
    ) -> None:
        # A new function object each time, so that JAX cannot answer from an earlier trace.
        closed, self.shapes = jax.make_jaxpr(lambda x: function(x), return_shape=True)(dict(inputs))
        # Whether a NumPy array came as float32 only because an earlier trace met it so.
        self.is_rounded = any(map(_is_rounded, closed.consts))
        self.constants = dict(zip(closed.jaxpr.constvars, map(_own, closed.consts), strict=True))
        self.jaxpr = closed.jaxpr
        if hasattr(self.jaxpr, "with_consts"):  # from JAX 0.12 on, it holds the constants too
            self.jaxpr = self.jaxpr.with_consts(list(self.constants.values()))
        _own_literals(self.jaxpr)
        self.inputs = dict(zip(sorted(inputs), closed.jaxpr.invars, strict=True))
        self.outputs = dict(zip(sorted(self.shapes), closed.jaxpr.outvars, strict=True))

    def needed(self, names: Iterable[Name]) -> tuple[list[JaxprEqn], set[Var]]:
        """The equations that the named outputs rest on, in order, and all their variables."""
        live = {self.outputs[name] for name in names if isinstance(self.outputs[name], Var)}
        equations = []
        for equation in reversed(self.jaxpr.eqns):
            if live.intersection(equation.outvars):
                equations.append(equation)
                live.update(var for var in equation.invars if isinstance(var, Var))
        return equations[::-1], live

    def reads(self, *names: Name) -> set[Name]:
        """The inputs that the named outputs may depend on."""
        live = self.needed(names)[1]
        return {name for name, var in self.inputs.items() if var in live}

    def __call__(self, inputs: Mapping[Name, Array], *names: Name) -> list[Array]:
        """The named outputs. Inputs that they do not read may be left out."""
        equations, live = self.needed(names)
        part = self.jaxpr.replace(eqns=equations, outvars=[self.outputs[name] for name in names])
        arguments = [
            jnp.asarray(inputs[name], var.aval.dtype) if var in live else None
            for name, var in self.inputs.items()
        ]
        return jax.core.eval_jaxpr(part, list(self.constants.values()), *arguments)

    def digest(self, names: Iterable[Name]) -> str:
        """Equal for two traces only if the named outputs are computed in the same way."""
        names = sorted(names)
        equations, live = self.needed(names)
        constants = {var: value for var, value in self.constants.items() if var in live}
        outputs = [self.outputs[name] for name in names]
        digest = hashlib.sha256(repr((names, list(self.inputs))).encode())
        for word in _spelled(constants, list(self.inputs.values()), equations, outputs):
            digest.update(word + b"\0")
        return digest.hexdigest()


def _is_rounded(value: Array) -> bool:
    """JAX keeps one view of each array. That of a user's float32 array has it as its base."""
    if not (isinstance(value, np.ndarray) and value.dtype == np.float32):
        return False
    again = jax.make_jaxpr(lambda: value.base)().consts
    return not (again and again[0] is value)


def _own(value: Array) -> Array:
    """A trace refers to the user's NumPy arrays, which could later be changed in place."""
    return copy.deepcopy(value) if isinstance(value, np.ndarray) else value


def _own_literals(jaxpr: Jaxpr) -> None:
    for equation in jaxpr.eqns:
        for inner in jaxprs_in_params(equation.params):
            _own_literals(inner)
    for var in (*(var for equation in jaxpr.eqns for var in equation.invars), *jaxpr.outvars):
        if isinstance(var, Literal) and np.ndim(var.val):
            var.val = _own(var.val)


def _spelled(
    constants: Mapping[Var, object],
    inputs: list[Var],
    equations: list[JaxprEqn],
    outputs: list[Var | Literal],
) -> Iterator[bytes]:
    """Every operation and every constant in full, with variables numbered as they appear."""
    numbers: dict[Var, int] = {}

    def atoms(variables: Iterable[Var | Literal]) -> Iterator[bytes]:
        for var in variables:
            if isinstance(var, Literal):
                yield from _spelled_value(np.asarray(var.val))
            else:
                yield f"{numbers.setdefault(var, len(numbers))} {var.aval}".encode()

    yield from atoms([*constants, *inputs])
    yield from _spelled_value(list(constants.values()))
    for equation in equations:
        yield equation.primitive.name.encode()
        if "callback" in equation.primitive.name:  # Python code, of which nothing is known
            yield uuid.uuid4().bytes
        yield from _spelled_value(sorted(equation.params.items()))
        yield from atoms([*equation.invars, *equation.outvars])
    yield from atoms(outputs)


def _spelled_value(value: object) -> Iterator[bytes]:
    if isinstance(value, ClosedJaxpr | Jaxpr):
        inner = value.jaxpr if isinstance(value, ClosedJaxpr) else value
        constants = dict(zip(inner.constvars, getattr(value, "consts", ()), strict=False))
        yield from _spelled(constants, inner.invars, inner.eqns, inner.outvars)
    elif isinstance(value, tuple | list):
        for item in value:
            yield from _spelled_value(item)
    elif isinstance(value, jax.Array) and jnp.issubdtype(value.dtype, jax.dtypes.prng_key):
        yield from _spelled_value(jax.random.key_data(value))
    elif isinstance(value, np.ndarray | jax.Array):
        yield f"{value.shape} {value.dtype}".encode() + np.asarray(value).tobytes()
    else:  # a rule for derivatives is a function; a gradient among the outputs spells it out
        yield re.sub("0x[0-9a-f]+", "", repr(value)).encode()
