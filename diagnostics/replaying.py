"""A user's NumPyro mixture, run again at one draw, to see what it computes for each component."""

from collections.abc import Callable, Collection
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jaxtyping import Bool, Float, Shaped
from numpyro import handlers
from numpyro.distributions import constraints
from numpyro.ops.provenance import eval_provenance
from numpyro.primitives import Messenger

from mixzoo.models.core.arrays import Array, NumPyroSite
from mixzoo.models.core.distributions import MixtureRow
from mixzoo.models.core.messages import listed

Sites = dict[str, Shaped[Array, "..."]]  # values by the name of their site
Site = NumPyroSite
_WRAPPERS = (dist.ExpandedDistribution, dist.Independent, dist.MaskedDistribution)
_MIXTURES = (dist.MixtureSameFamily, dist.MixtureGeneral, MixtureRow)


class Scores(NamedTuple):
    """The two factors of p(row, component). A row is whatever has a label of its own."""

    log_weights: Float[Array, "rows components"]
    log_densities: Float[Array, "rows components"]
    counted: Bool[Array, " rows"]  # false where a mask leaves the row out


class Evaluation(NamedTuple):
    """What the model computes at one draw."""

    scores: dict[str, Scores]  # by the site that has a mixture distribution, or holds the labels
    log_likelihood: Sites  # pointwise, with any labels summed out
    log_others: Sites  # the total log density of each site that is no part of a mixture
    inside: Bool[Array, ""]  # whether those sites are all in their supports
    deterministic: Sites


class _holding(Messenger):
    """Give a deterministic site its value from ``values`` wherever its flag in ``held`` is set."""

    def __init__(self, fn: Callable[..., Any], values: Sites, held: Sites) -> None:
        self.values, self.held = values, held
        super().__init__(fn)

    def process_message(self, site: Site) -> None:
        if site["type"] == "deterministic" and (name := site["name"]) in self.held:
            site["value"] = jnp.where(self.held[name], self.values[name], site["value"])


def _unwrapped(fn: dist.Distribution) -> dist.Distribution:
    return _unwrapped(fn.base_dist) if isinstance(fn, _WRAPPERS) else fn


def _unmasked(fn: dist.Distribution) -> Bool[Array, "..."]:
    """Which entries of the innermost distribution's batch count."""
    if not isinstance(fn, _WRAPPERS):
        return jnp.array(True)
    if not isinstance(fn, dist.MaskedDistribution):
        return _unmasked(fn.base_dist)
    within_event = (1,) * (fn.event_dim - _unwrapped(fn).event_dim)
    return jnp.reshape(fn._mask, jnp.shape(fn._mask) + within_event) & _unmasked(fn.base_dist)


def _log_prob(site: Site) -> Float[Array, "..."]:
    return site["fn"].log_prob(site["value"])


def _by_row(log_weights: Array, log_densities: Array, counted: Array) -> Scores:
    """From arrays whose leading axes broadcast to the rows."""
    *parts, counted = jnp.broadcast_arrays(log_weights, log_densities, counted[..., None])
    by_row = [jnp.where(counted, part, 0.0).reshape(-1, part.shape[-1]) for part in parts]
    return Scores(by_row[0], by_row[1], counted[..., 0].ravel())


def _mixture_scores(site: Site) -> Scores:
    """For a site whose distribution sums the label out."""
    mixture, value = _unwrapped(site["fn"]), jnp.asarray(site["value"])
    if isinstance(mixture, MixtureRow):
        log_weights, log_densities = mixture.terms(value)
    else:
        log_weights = jax.nn.log_softmax(mixture.mixing_distribution.logits)
        if isinstance(mixture, dist.MixtureSameFamily):
            for_each = jnp.expand_dims(value, mixture.mixture_dim)
            log_densities = mixture.component_distribution.log_prob(for_each)
        else:
            components = mixture.component_distributions
            each = [component.log_prob(value) for component in components]
            if mixture._support is not None:  # only then may the components' supports differ
                pairs = zip(components, each, strict=True)
                each = [jnp.where(own.support(value), log_p, -jnp.inf) for own, log_p in pairs]
            log_densities = jnp.stack(jnp.broadcast_arrays(*each), axis=-1)
    return _by_row(log_weights, log_densities, _unmasked(site["fn"]))


def _inside(site: Site) -> Bool[Array, ""]:
    """Whether a value is in its support, which its density may not show, as for an ordered vector.

    A simplex is not checked: it stays one in any order, but its sum may round otherwise.
    """
    own = _unwrapped(site["fn"]).support
    if site["is_observed"] or constraints.is_dependent(own) or own is constraints.simplex:
        return jnp.array(True)
    return jnp.all(site["fn"].support(site["value"]))


def _as_plates_nest(shape: tuple[int, ...], log_prob: Array) -> Array | None:
    own, extra = jnp.shape(log_prob), jnp.ndim(log_prob) - len(shape)
    if extra < 0 or any(n not in (1, m) for n, m in zip(shape, own[extra:], strict=True)):
        return None
    lone = [extra + axis for axis, n in enumerate(shape) if n == 1]
    return log_prob.sum((*range(extra), *lone)).reshape(shape)


def _as_rows_lead(shape: tuple[int, ...], log_prob: Array) -> Array | None:
    leads = jnp.shape(log_prob)[: len(shape)] == shape
    return log_prob.reshape(*shape, -1).sum(-1) if leads else None


# Ways to sum a site's log densities for each label of that shape, or None if the shapes forbid it.
_SUMS = _as_plates_nest, _as_rows_lead


class Replay:
    """The model with its arguments, compiled once as a function of its sites' values.

    Attributes
    ----------
    latent, deterministic : list of str
        The sites that have draws, in the order of the model. Sampled labels are in neither.
    labels : dict
        For each site that holds labels, the sampled sites that depend on it.
    drawn_labels : list of str
        Those of the label sites that have draws. The others were enumerated.
    of_enumerated : list of str
        Deterministic sites that depend on enumerated labels, and so cannot be computed again.
    """

    def __init__(self, model: Callable[[], object], draw: Sites) -> None:
        self._model, self._sites = model, self._outline(model, draw)
        sampled = {name: site for name, site in self._sites.items() if site["type"] == "sample"}
        discrete = [name for name, site in sampled.items() if site["levels"]]
        mixed = [name for name, site in sampled.items() if site["is_mixture"]]
        self._mixed = [name for name in mixed if sampled[name]["is_observed"]] or mixed
        labels = [name for name in discrete if name not in draw]
        if not labels and not mixed and discrete:
            labels = [max(discrete, key=lambda name: np.prod(sampled[name]["shape"]))]
        if not labels and not mixed:
            raise ValueError(
                f"The model has no mixture among its sites {listed(list(sampled), 12)}. Write it "
                "with MixtureSameFamily, MixtureGeneral, or a Categorical site for the labels."
            )
        self.drawn_labels = [name for name in labels if name in draw]
        self.latent = [name for name in sampled if name in draw and name not in labels]
        sources = self._sources(draw, labels)
        self.labels = {
            label: [name for name in sampled if label in sources[name]] for label in labels
        }
        for name in sampled:
            if len(sources[name]) + (name in labels) + (name in self._mixed) > 1:
                raise ValueError(
                    f"The site {name!r} involves more than one label, as in a hidden Markov model "
                    "or a mixture of mixtures. from_numpyro needs one independent label a row."
                )
        recorded = [name for name in self._sites if name in draw and name not in sampled]
        self.of_enumerated = [
            name
            for name in recorded
            if sources[name] - set(draw) or self._sites[name]["shape"] != np.shape(draw[name])
        ]
        self.deterministic = [name for name in recorded if name not in self.of_enumerated]
        self._sums = {n: way for label in labels for n, way in self._sums_of(label, draw).items()}
        self._compiled = jax.jit(self._evaluate)

    @staticmethod
    def _outline(model: Callable[[], object], draw: Sites) -> dict[str, Site]:
        """What kind each site is. Nothing is computed."""
        outline = {}

        def look(values: Sites) -> None:
            def value_of(site: Site) -> Any:
                return values.get(site["name"]) if site["type"] == "sample" else None

            run = handlers.substitute(handlers.seed(model, 0), substitute_fn=value_of)
            for name, site in handlers.trace(run).get_trace().items():
                if site["type"] in ("sample", "deterministic"):
                    fn, observed = site.get("fn"), site.get("is_observed", False)
                    has_levels = site["type"] == "sample" and fn.has_enumerate_support
                    outline[name] = {
                        "type": site["type"],
                        "shape": np.shape(site["value"]),
                        "is_observed": observed,
                        "is_factor": isinstance(_unwrapped(fn), dist.Unit),
                        "is_mixture": isinstance(_unwrapped(fn), _MIXTURES),
                        "levels": len(fn.enumerate_support()) if has_levels and not observed else 0,
                    }

        with numpyro.validation_enabled(False):
            jax.eval_shape(look, draw)
        return outline

    def _trace(self, values: Sites, held: Sites) -> dict[str, Site]:
        sampled = {n: value for n, value in values.items() if self._sites[n]["type"] == "sample"}
        model = handlers.substitute(handlers.seed(self._model, 0), sampled)
        return handlers.trace(_holding(model, values, held)).get_trace()

    def _all_in(self, label: str, component: Array | int) -> Array:
        return jnp.full(self._sites[label]["shape"], component)

    def _sources(self, draw: Sites, labels: list[str]) -> dict[str, frozenset[str]]:
        """For each site, the labels that its distribution or its value is computed from."""

        def computed(**own: Array) -> Sites:
            trace = self._trace({name: jnp.asarray(draw[name]) for name in self.latent} | own, {})
            found = {}
            for name, outline in self._sites.items():
                site = trace[name] | ({"value": self._all_in(name, 0)} if name in own else {})
                found[name] = _log_prob(site) if outline["type"] == "sample" else site["value"]
            return found

        if not labels:
            return dict.fromkeys(self._sites, frozenset())
        with numpyro.validation_enabled(False):
            return eval_provenance(computed, **{name: self._all_in(name, 0) for name in labels})

    def _sums_of(self, label: str, draw: Sites) -> dict[str, Callable[..., Any]]:
        """For each site that depends on the labels, how its log densities are summed for each one.

        Shapes can't tell rows from as many columns. So some labels are changed, and the right way
        is the one in which only their own sums change.
        """
        shape, names = self._sites[label]["shape"], self.labels[label]
        values: Sites = {name: jnp.asarray(draw[name]) for name in self.latent}
        values |= {other: self._all_in(other, 0) for other in self.labels}
        place = np.arange(np.prod(shape, dtype=int)).reshape(shape)
        odd, late = place % 2 == 1, place >= place.size // 2
        changed = np.array([place < 0, odd, ~odd, late, ~late])

        def log_probs(labels: Array) -> Sites:
            trace = self._trace(values | {label: labels}, {})
            return {name: _log_prob(trace[name]) for name in names}

        with numpyro.validation_enabled(False):
            last = self._sites[label]["levels"] - 1
            probes = jax.device_get(jax.jit(jax.vmap(log_probs))(changed * last))
        found = {}
        for name, (before, *afters) in probes.items():
            moved = [(after != before) & ~np.isnan(before) for after in afters]
            for way in _SUMS:
                sums = [way(shape, np.asarray(own)) for own in moved]
                if sums[0] is not None and not (np.array(sums, bool) & ~changed[1:]).any():
                    found[name] = way
                    break
            else:
                raise ValueError(
                    f"The site {name!r} has the batch shape {before.shape}, which does not line "
                    f"up with the labels {label!r} of shape {shape}. Put both in one plate, in "
                    "which each entry depends on its own label alone."
                )
        return found

    def _label_scores(self, label: str, values: Sites, held: Sites) -> tuple[Scores, Sites]:
        """Put all the rows in each component in turn. With the observed sites' log-likelihood."""
        shape, dependants = self._sites[label]["shape"], self.labels[label]
        observed = [name for name in dependants if self._sites[name]["is_observed"]]

        def within(component: Array) -> tuple[Array, ...]:
            trace = self._trace(values | {label: self._all_in(label, component)}, held)
            each = {name: self._sums[name](shape, _log_prob(trace[name])) for name in dependants}
            seen = sum((each.pop(name) for name in observed), jnp.zeros(shape))
            unseen = sum(each.values(), jnp.zeros(shape))
            counted = jnp.broadcast_to(_unmasked(trace[label]["fn"]), shape)
            return _log_prob(trace[label]), unseen, seen, counted

        components = jnp.arange(self._sites[label]["levels"])
        log_weights, unseen, seen, counted = jax.vmap(within, out_axes=-1)(components)
        scores = _by_row(log_weights, unseen + seen, counted[..., 0])
        before = jax.nn.log_softmax(log_weights + unseen)
        pointwise = jnp.atleast_1d(jax.nn.logsumexp(before + seen, axis=-1).squeeze())
        return scores, {"_".join(observed): pointwise} if observed else {}

    def _evaluate(self, values: Sites, held: Sites) -> Evaluation:
        values = {label: self._all_in(label, 0) for label in self.labels} | values
        trace = self._trace(values, held)
        scores = {name: _mixture_scores(trace[name]) for name in self._mixed}
        by_label = {name for label, own in self.labels.items() for name in (label, *own)}
        log_likelihood: Sites = {}
        log_others: Sites = {}
        for label in self.labels:
            scores[label], pointwise = self._label_scores(label, values, held)
            log_likelihood |= pointwise
        for name, site in self._sites.items():
            if site["type"] == "sample" and name not in by_label:
                log_prob = _log_prob(trace[name])
                if site["is_observed"] and not site["is_factor"]:
                    log_likelihood[name] = log_prob
                if name not in scores:
                    log_others[name] = jnp.sum(log_prob)
        inside = jnp.array([True, *(_inside(trace[name]) for name in log_others)]).all()
        deterministic = {name: trace[name]["value"] for name in self.deterministic}
        return Evaluation(scores, log_likelihood, log_others, inside, deterministic)

    def __call__(self, draw: Sites, held: Collection[str] = ()) -> Evaluation:
        """Deterministic sites are computed afresh, unless they are in ``held``."""
        values = {name: draw[name] for name in self.latent + self.deterministic + self.drawn_labels}
        flags = {name: np.bool_(name in held) for name in self.deterministic}
        with numpyro.validation_enabled(False):  # a probe may leave a site's support
            return jax.device_get(self._compiled(values, flags))
