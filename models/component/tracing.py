"""The two traces that stand for a user's function: its prior, and its likelihood of one row."""

import copy
from collections.abc import Callable
from contextlib import suppress

import jax
import jax.numpy as jnp
import numpy as np
from numpyro import distributions as dist
from numpyro.distributions import constraints
from numpyro.distributions.transforms import biject_to

from mixzoo.models.component import sites
from mixzoo.models.component.arguments import (
    TYPES,
    Argument,
    Function,
    as_type,
    name_of,
    possible_types,
)
from mixzoo.models.component.computation import Computation, Name, Named
from mixzoo.models.component.facts import Facts
from mixzoo.models.component.sites import Message, Outline, Shape, innermost, innermost_support
from mixzoo.models.core.arrays import Array, Cells, Key, Row, Values

KEY: Name = ("key", "")
# The parameters that are looked at to recognise conjugacy and to sum out missing cells.
_PARAMETERS: dict[type, tuple[str, ...]] = {
    dist.BernoulliProbs: ("probs",),
    dist.Beta: ("concentration1", "concentration0"),
    dist.BinomialProbs: ("probs", "total_count"),
    dist.CategoricalLogits: ("logits",),
    dist.CategoricalProbs: ("probs",),
    dist.Dirichlet: ("concentration",),
    dist.Exponential: ("rate",),
    dist.Gamma: ("concentration", "rate"),
    dist.InverseGamma: ("concentration", "rate"),
    dist.InverseWishart: ("concentration", "scale_matrix"),
    dist.InverseWishartCholesky: ("concentration", "scale_matrix"),
    dist.LowRankMultivariateNormal: ("loc", "covariance_matrix"),
    dist.MultinomialProbs: ("probs", "total_count"),
    dist.MultivariateNormal: ("loc", "covariance_matrix", "precision_matrix", "scale_tril"),
    dist.MultivariateStudentT: ("loc", "scale_tril", "df"),
    dist.Normal: ("loc", "scale"),
    dist.Poisson: ("rate",),
    dist.Uniform: ("low", "high"),
    dist.Wishart: ("concentration", "rate_matrix"),
}


def tables_of(X: Cells, filler: Row) -> dict[str, Array]:
    """The table in each type. Only floats can show that a cell is missing."""
    filled = np.where(np.isnan(X), filler, X)
    with np.errstate(invalid="ignore", over="ignore"):
        return {kind: as_type(X if kind == "float" else filled, kind) for kind in TYPES}


def typed(
    function: Function, arguments: tuple[Argument, ...], X: Cells, length: int
) -> tuple[Argument, ...]:
    """``arguments`` as floats, but for those that the function can only take as another type."""
    options = [possible_types(X[:, argument.columns]) for argument in arguments]

    def with_types(kinds: list[str]) -> tuple[Argument, ...]:
        return tuple(a._replace(type=kind) for a, kind in zip(arguments, kinds, strict=True))

    def works(kinds: list[str]) -> bool:
        try:
            sites.outline(function, with_types(kinds), (length, X.shape[1]))
        except (TypeError, IndexError, ValueError):
            return False
        return True

    if works(["float"] * len(arguments)):
        return arguments
    for kinds in ([own[-1] for own in options], [own[min(1, len(own) - 1)] for own in options]):
        if works(kinds):
            for i, own in enumerate(options):
                kinds[i] = next(k for k in own if works([*kinds[:i], k, *kinds[i + 1 :]]))
            return with_types(kinds)
    return with_types([own[-1] for own in options])  # whose own error is the one to show


def outline_of_block(function: Function, arguments: tuple[Argument, ...], shape: Shape) -> Outline:
    try:
        return sites.outline(function, arguments, shape)
    except (jax.errors.JAXTypeError, jax.errors.JAXIndexError) as error:
        raise ValueError(
            f"{name_of(function)} needs the values in its columns while JAX is tracing them. Use "
            "jax.numpy on the columns, not NumPy, Python's if or a boolean index; and pass a size, "
            "such as the number of categories, as an argument with a default."
        ) from error
    except (TypeError, ValueError, IndexError) as error:
        error.add_note(f"{name_of(function)} was given {shape[0]} row(s). {sites.JOINTLY}")
        raise


def _floats(shape: tuple[int, ...]) -> jax.ShapeDtypeStruct:
    return jax.ShapeDtypeStruct(shape, jnp.result_type(float))


def cells_of(shape: Shape) -> dict[Name, jax.ShapeDtypeStruct]:
    types = {kind: as_type(np.zeros(0), kind).dtype for kind in TYPES}
    return {("cells", kind): jax.ShapeDtypeStruct(shape, dtype) for kind, dtype in types.items()}


def _key(inputs: Named) -> Key:
    """Of the kind that all of JAX's samplers accept."""
    return jax.random.wrap_key_data(jnp.asarray(inputs[KEY]), impl="threefry2x32")


def _parameters_of(site: Message) -> Named:
    distribution = innermost(site["fn"])
    holder = distribution.base_dist if isinstance(distribution, _MATRIX_WRAPPERS) else distribution
    names = _PARAMETERS.get(type(distribution), ())
    return {(name, site["name"]): jnp.asarray(getattr(holder, name)) for name in names}


_MATRIX_WRAPPERS = (dist.Wishart, dist.InverseWishart)


def scaled(site: Message, log_prob: Values) -> Values:
    return log_prob if site["scale"] is None else site["scale"] * log_prob


def _given_values(inputs: Named) -> Callable[[Message], Values]:
    return lambda site: inputs["value", site["name"]]


def _gradient(total: Callable[[Named], Values], inputs: Named) -> Named:
    """Never computed, but it puts any custom rules for derivatives into the trace's digest."""
    values = {name: value for name, value in inputs.items() if name[0] == "value"}
    with suppress(Exception):  # the methods that need a gradient will say what is wrong
        slopes = jax.grad(lambda values: total(inputs | values))(values)
        return {("gradient", name): slope for (_, name), slope in slopes.items()}
    return {}


def trace_prior(
    function: Function,
    arguments: tuple[Argument, ...],
    tables: dict[str, Array],
    whole: Outline,
    facts: Facts,
) -> Computation:
    """On the whole table, which a prior may follow. Each site is given the others' values."""

    def compute(inputs: Named) -> Named:
        outputs: Named = {}
        wanted = [*whole.latent, *whole.deterministic]
        found = sites.run(function, arguments, tables, _given_values(inputs), until=wanted)
        for name, site in found.items():
            if name in whole.deterministic:
                outputs["deterministic", name] = jnp.asarray(site["value"], float)
            elif sites.is_latent(site):
                if site["fn"].shape(site["kwargs"].get("sample_shape", ())) != whole.latent[name]:
                    raise ValueError(f"The site {name!r} has another shape on the whole table.")
                facts.note(site)
                outputs |= _of_latent(site, inputs) | _parameters_of(site)
        return outputs

    inputs = {("value", name): _floats(shape) for name, shape in whole.latent.items()}
    inputs |= {("free", name): _floats(shape) for name, shape in whole.free.items()}
    return Computation(compute, inputs | {KEY: jax.ShapeDtypeStruct((2,), np.uint32)})


def _of_latent(site: Message, inputs: Named) -> Named:
    name, prior, value = site["name"], site["fn"], site["value"]
    bijection, free = biject_to(prior.support), inputs["free", name]
    constrained = bijection(free)
    outputs = {
        ("log prior", name): scaled(site, prior.log_prob(value)).sum(),
        ("constrained", name): constrained,
        ("log jacobian", name): jnp.sum(bijection.log_abs_det_jacobian(free, constrained)),
        ("unconstrained", name): bijection.inv(value),
    }
    support = innermost_support(prior)
    if hasattr(support, "lower_bound") and hasattr(support, "upper_bound"):
        outputs["ends", name] = jnp.stack(
            jnp.broadcast_arrays(1.0 * support.lower_bound, 1.0 * support.upper_bound)
        )
    with suppress(NotImplementedError):  # an improper prior
        sample_shape = site["kwargs"].get("sample_shape", ())
        outputs["draw", name] = prior.sample(_key(inputs), sample_shape)
    return outputs


def _of_effect(site: Message, inputs: Named) -> Named:
    """A site of each unit, at its coordinates: see ``effects.py``."""
    name, prior, outputs = site["name"], innermost(site["fn"]), _of_latent(site, inputs)
    free = inputs["free", name]
    log_density = jax.scipy.stats.norm.logpdf(free).sum()
    if type(prior) is dist.Normal:
        value = prior.loc + prior.scale * free
    elif type(prior) in (dist.MultivariateNormal, dist.LowRankMultivariateNormal):
        value = prior.loc + (prior.scale_tril * free[..., None, :]).sum(-1)
    else:
        value = outputs["constrained", name]
        log_density = site["fn"].log_prob(value).sum() + outputs["log jacobian", name]
    return outputs | {("effect", name): value, ("log effect", name): log_density}


def trace_block(
    function: Function,
    arguments: tuple[Argument, ...],
    shape: Shape,
    outline: Outline,
    per_unit: tuple[str, ...],
    facts: Facts,
) -> Computation:
    """On a block of the ``shape`` [rows, columns], whose cells come end to end.

    A site's output "observes" is its observed value. Its "terms" are the log densities of the input
    "observed", one for each independent entry or event, so that a missing one can be left out.
    """

    def of_sites(inputs: Named, of_site: Callable[[Message, Named], Named]) -> Named:
        tables = {kind: inputs["cells", kind].reshape(shape) for kind in TYPES}
        found = sites.run(function, arguments, tables, _given_values(inputs)).values()
        each = [of_site(site, inputs) for site in found if sites.is_observed(site)]
        each += [_of_effect(site, inputs) for site in found if site["name"] in per_unit]
        return {name: value for outputs in each for name, value in outputs.items()}

    def total(inputs: Named) -> Values:
        outputs = of_sites(inputs, _density)
        return sum((v.sum() for (kind, _), v in outputs.items() if kind == "terms"), jnp.zeros(()))

    def everything(site: Message, inputs: Named) -> Named:
        facts.note(site)
        observes = {("observes", site["name"]): jnp.asarray(site["value"])}
        outputs = observes | _density(site, inputs) | _parameters_of(site) | _draw(site, inputs)
        return outputs | _of_inner_mixture(site, inputs) | _of_entries(site, inputs)

    inputs = {("value", name): _floats(own) for name, own in outline.latent.items()}
    inputs |= {("free", name): _floats(outline.free[name]) for name in per_unit}
    inputs |= {("observed", name): own for name, own in outline.observed.items()}
    inputs |= cells_of((shape[0] * shape[1],))
    return Computation(
        lambda inputs: of_sites(inputs, everything) | _gradient(total, inputs),
        inputs | {KEY: jax.ShapeDtypeStruct((2,), np.uint32)},
    )


def _density(site: Message, inputs: Named) -> Named:
    name, distribution = site["name"], innermost(site["fn"])
    value = inputs["observed", name]
    log_prob = log_prob_of(distribution, value)
    whole_shape = site["fn"].shape()
    independent = whole_shape[: len(whole_shape) - distribution.event_dim]
    log_prob = jnp.broadcast_to(log_prob, jnp.broadcast_shapes(independent, log_prob.shape))
    inside = jnp.broadcast_to(True, log_prob.shape) & is_inside(distribution, value)
    if site["scale"] is not None:
        extra_axes = site["fn"].event_dim - distribution.event_dim
        scale = jnp.asarray(site["scale"])
        log_prob = log_prob * scale.reshape(scale.shape + (1,) * extra_axes)
    return {("terms", name): log_prob, ("inside", name): inside}


def is_inside(distribution: dist.Distribution, value: Values) -> Values:
    """Whether each event is in the support, as a factor and one that is masked always are."""
    if isinstance(distribution, dist.Unit):
        return jnp.array(True)
    if isinstance(distribution, dist.MaskedDistribution):
        return ~jnp.asarray(distribution._mask, bool) | is_inside(distribution.base_dist, value)
    if (inner := innermost(distribution)) is distribution:
        return distribution.support(value)
    within_event = range(inner.event_dim - distribution.event_dim, 0)
    return jnp.all(is_inside(inner, value), tuple(within_event))


def _of_entries(site: Message, inputs: Named) -> Named:
    """Which entries no value in the support could have, and their means if NumPyro has them."""
    name, distribution = site["name"], innermost(site["fn"])
    value, support = inputs["observed", name], innermost_support(distribution)
    if isinstance(support, constraints.multinomial):
        support = constraints.nonnegative_integer
    elif support is constraints.simplex:
        support = constraints.unit_interval
    judged = not support.event_dim and not isinstance(distribution, dist.MaskedDistribution)
    inside = support(value) if judged and value.size else jnp.ones(value.shape, bool)
    outputs = {("entries inside", name): inside}
    with suppress(NotImplementedError, ValueError, TypeError):
        if isinstance(distribution, dist.CategoricalProbs | dist.CategoricalLogits):
            mean = distribution.probs @ np.arange(distribution.probs.shape[-1])  # NumPyro's is NaN
        else:
            mean = distribution.mean
        outputs["mean", name] = jnp.broadcast_to(mean, value.shape).astype(float)
    return outputs


def log_prob_of(distribution: dist.Distribution, value: Values) -> Values:
    try:
        return distribution.log_prob(value)
    except (TypeError, ValueError, IndexError):
        if not distribution.support.is_discrete:
            raise
        return distribution.log_prob(jnp.astype(value, int))  # a categorical indexes by its value


def _of_inner_mixture(site: Message, inputs: Named) -> Named:
    """If the site mixes vectors of independent entries: the arrays that leave some entries out."""
    name, mixture = site["name"], innermost(site["fn"])
    if type(mixture).log_prob is not dist.MixtureSameFamily.log_prob:
        return {}
    if isinstance(mixture, dist.MixtureSameFamily):
        components = [innermost(mixture.component_distribution)]
    else:
        components = [innermost(own) for own in mixture.component_distributions]
    value = inputs["observed", name]
    if (
        value.shape[:-1] != (1,)
        or mixture.event_dim != 1
        or any(own.event_dim for own in components)
    ):
        return {}
    shape = (mixture.mixture_size // len(components), value.shape[1])  # the one row's
    terms = [log_prob_of(own, value).reshape(shape) for own in components]
    outputs: Named = {
        ("mixing", name): jax.nn.log_softmax(mixture.mixing_distribution.logits).ravel(),
        ("mixed terms", name): jnp.concatenate(terms),
    }
    if ("draw", name) in _draw(site, inputs):
        draws = [_sample(_key(inputs), own, (1, *shape))[0] for own in components]
        outputs["mixed draws", name] = jnp.concatenate(draws).astype(float)
    return outputs


def _with_whole_trials(distribution: dist.Distribution) -> dist.Distribution:
    """A binomial's sampler needs its number of trials as an integer, and cells are floats."""
    twin = copy.copy(distribution)
    if "total_count" in vars(twin) and "Negative" not in type(twin).__name__:
        twin.total_count = jnp.astype(twin.total_count, int)
    if "base_dist" in vars(twin):
        twin.base_dist = _with_whole_trials(twin.base_dist)
    return twin


def _sample(key: Key, distribution: dist.Distribution, shape: tuple[int, ...]) -> Values:
    # NumPyro's multinomials need to know the largest count while they are being traced.
    if isinstance(distribution, dist.DirichletMultinomial):
        key, probs_key = jax.random.split(key)
        probs = jax.random.dirichlet(probs_key, jnp.broadcast_to(distribution.concentration, shape))
    elif isinstance(distribution, dist.MultinomialProbs | dist.MultinomialLogits):
        probs = jnp.broadcast_to(distribution.probs, shape)
    else:
        batch = shape[: len(shape) - distribution.event_dim]
        return _with_whole_trials(distribution).expand(batch).sample(key)
    return jax.random.multinomial(
        key, jnp.broadcast_to(distribution.total_count, shape[:-1]), probs
    )


def _draw(site: Message, inputs: Named) -> Named:
    distribution, shape = innermost(site["fn"]), inputs["observed", site["name"]].shape
    if not isinstance(distribution, dist.Unit):
        with suppress(NotImplementedError, ValueError, TypeError):  # only simulating needs it
            return {
                ("draw", site["name"]): _sample(_key(inputs), distribution, shape).astype(float)
            }
    return {}
