"""A site of one cluster, as a NumPyro site of all the clusters."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from numpyro import handlers
from numpyro.distributions import ImproperUniform, constraints
from numpyro.infer.reparam import Reparam

from mixzoo.models.component.prior import Prior, wrapped
from mixzoo.models.component.sites import Site
from mixzoo.models.core.arrays import Key, Params, Scalar, Tree, Values
from mixzoo.models.core.custom import Chart, Custom

RING = 0.25  # the sd of the log radius of the points in the plane that stand for an angle
FREE = " unconstrained"  # ends the name of a site's coordinates


class Moving(Custom):
    """A site whose support depends on another site."""


def distribution(prior: Prior, site: Site, own: Params, shared: Params, n_clusters: int) -> Custom:
    """``own`` and ``shared`` hold the earlier sites. The clusters are ``own``'s first axis."""
    clusters = () if site.common else (n_clusters,)

    def each(method: Callable[[Site, Tree, Params], Values], argument: Tree) -> Values:
        if site.common:
            return method(site, argument, shared)
        return jax.vmap(lambda x, own: method(site, x, own | shared))(argument, own)

    def draw(key: Key) -> Values:
        return each(prior.draw, jax.random.split(key, clusters) if clusters else key)

    on_a_circle = site.turn if site.support == "circle" else None
    walking = Chart(
        (*clusters, *(site.free_shape or ())),
        partial(each, prior.constrain),
        partial(each, prior.unconstrain),
        lambda free: each(prior.log_jacobian, free).sum(),
        on_a_circle[1] if on_a_circle else 0.0,
    )
    shape = (*clusters, *site.shape)
    chart = _in_the_plane(shape, on_a_circle) if on_a_circle else walking
    kind = Moving if prior.parents("constrained", site.name) else Custom
    return kind(shape, draw, lambda value: each(prior.log_density, value).sum(), chart, walking)


class Unconstrained(Reparam):
    """A site as its own unconstrained coordinates, for a guide that would fix its support."""

    def __call__(self, name: str, fn: Custom, obs: None) -> tuple[None, Values]:
        flat = ImproperUniform(constraints.real, (), fn.chart.free_shape)
        free = numpyro.sample(name + FREE, flat)
        value = fn.chart.constrain(free)
        numpyro.factor(f"{name} prior", fn.log_prob(value) + fn.chart.log_jacobian(free))
        return None, value


def with_fixed_supports(
    model: Callable[..., object], values: Params
) -> tuple[Callable[..., object], Params]:
    """``model`` and its sites' ``values``, with no site whose support depends on another."""
    with handlers.block():
        trace = handlers.trace(handlers.substitute(model, values)).get_trace()
    moving = {
        name: site["fn"] for name, site in trace.items() if isinstance(site.get("fn"), Moving)
    }
    free = {name + FREE: fn.chart.unconstrain(values[name]) for name, fn in moving.items()}
    return handlers.reparam(model, dict.fromkeys(moving, Unconstrained())), values | free


def _in_the_plane(shape: tuple[int, ...], turn: tuple[float, float]) -> Chart:
    """An angle as the direction of a point, so that NUTS can cross the ends of its interval.

    The point's distance from the origin is log-normal, and independent of all else.
    """
    per_radian = turn[1] / (2 * np.pi)

    def angle(points: Values) -> Values:
        return wrapped(per_radian * jnp.arctan2(points[..., 1], points[..., 0]), turn)

    def point(angles: Values) -> Values:
        return jnp.stack([jnp.cos(angles / per_radian), jnp.sin(angles / per_radian)], axis=-1)

    def log_jacobian(points: Values) -> Scalar:
        log_radius = jnp.log((points**2).sum(-1)) / 2
        radius = jax.scipy.stats.norm.logpdf(log_radius, scale=RING) - log_radius
        return (radius + np.log(per_radian) - log_radius).sum()

    return Chart((*shape, 2), angle, point, log_jacobian)
