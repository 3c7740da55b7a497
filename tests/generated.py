"""Random NumPyro functions, sound and unsound, each with a table and NumPyro's own answer.

    python tests/generated.py FIRST LAST

checks the functions of those seeds, and counts how each ended.
"""

import sys
import warnings
from collections import Counter
from contextlib import ExitStack
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
from numpyro import handlers, sample
from numpyro.infer.util import compute_log_probs, constrain_fn

from mixzoo.models import Component

ROWS = 24
PRIORS = [
    lambda other: dist.Normal(0.5, 2),
    lambda other: dist.Laplace(other, 1),
    lambda other: dist.LogNormal(0, 0.5),
    lambda other: dist.HalfNormal(jnp.exp(other)),
    lambda other: dist.Uniform(0, 1),
    lambda other: dist.Uniform(other - 1, other + 2),
    lambda other: dist.Pareto(jnp.exp(other), 3),
    lambda other: dist.TransformedDistribution(dist.Normal(), dist.transforms.SigmoidTransform()),
    lambda other: dist.Normal(0, 1).mask(False),
    lambda other: dist.Normal(0, other),  # unsound wherever the other is negative
]
LINKS = {
    "real": [lambda a: a, jnp.sin, lambda a: jnp.sqrt(a**2 + 1)],
    "positive": [jnp.exp, jax.nn.softplus, lambda a: a**2 + 0.1],
    "unit": [jax.nn.sigmoid, jax.scipy.stats.norm.cdf],
}
# What the first parameter must be, the distribution, and the column that suits it.
RESPONSES = [
    ("real", lambda a, s: dist.Normal(a, s), "real"),
    ("real", lambda a, s: dist.StudentT(4, a, s), "real"),
    ("real", lambda a, s: dist.Gumbel(a, s), "real"),
    ("real", lambda a, s: dist.LogNormal(a, s), "positive"),
    ("real", lambda a, s: dist.Uniform(a - 3 * s, a + 3 * s), "real"),
    ("real", lambda a, s: dist.Bernoulli(logits=a), "binary"),
    ("real", lambda a, s: dist.OrderedLogistic(a, jnp.array([-1.0, 0, 1]) * s), "code"),
    ("positive", lambda a, s: dist.Exponential(a), "positive"),
    ("positive", lambda a, s: dist.Weibull(a, s), "positive"),
    ("positive", lambda a, s: dist.Poisson(a), "count"),
    ("positive", lambda a, s: dist.NegativeBinomial2(a, s), "count"),
    ("unit", lambda a, s: dist.Bernoulli(a), "binary"),
    ("unit", lambda a, s: dist.Binomial(3, a), "code"),
    ("unit", lambda a, s: dist.BetaProportion(a, s), "unit"),
    ("unit", lambda a, s: dist.ZeroInflatedPoisson(a, s), "count"),
]
COLUMNS = {
    "real": lambda rng: rng.normal(size=ROWS),
    "positive": lambda rng: rng.gamma(2, size=ROWS),
    "unit": lambda rng: rng.beta(2, 2, ROWS),
    "binary": lambda rng: rng.integers(2, size=ROWS),
    "code": lambda rng: rng.integers(4, size=ROWS),
    "count": lambda rng: rng.poisson(2, ROWS),
}
PREDICTORS = [
    lambda x, b: b * x,
    lambda x, b: b * jnp.log1p(x**2),
    lambda x, b: jnp.where(x > 0, b, -x),
    lambda x, b: jnp.maximum(x - b, 0),
    lambda x, b: jax.lax.scan(lambda total, _: (total + b * x / 4, None), 0 * x, length=2)[0],
]
ACROSS_ROWS = [
    lambda x, b: b * (x - x.mean()),
    lambda x, b: b * x / x.std(),
    lambda x, b: b * jnp.cumsum(x) / 9,
    lambda x, b: jnp.maximum(b - 1, 0) * jnp.roll(x, 1),  # which parameters near 0 do not show
    lambda x, b: b * x[:, None],
]


def generate(seed):
    """A function, and a table for it."""
    rng = np.random.default_rng(seed)

    def pick(options):
        return options[rng.integers(len(options))]

    def sometimes(chance):
        return bool(rng.random() < chance)

    first, second = pick(PRIORS[:-1]), pick(PRIORS)
    needs, response, kind = pick(RESPONSES)
    link = pick(LINKS[pick(list(LINKS)) if sometimes(0.2) else needs])
    predictor = pick(ACROSS_ROWS if sometimes(0.12) else PREDICTORS)
    kind = pick(list(COLUMNS)) if sometimes(0.08) else kind
    logged = kind == "real" and sometimes(0.3)
    plate, scope, tempered_prior, gaps = (sometimes(p) for p in (0.4, 0.1, 0.1, 0.3))
    scale = pick([None, None, None, lambda x: 0.5, lambda x: 1 + x**2])
    mask = pick([None, None, None, lambda x, y: x > -0.5, lambda x, y: ~jnp.isnan(y)])
    as_factor, pair = not gaps and sometimes(0.1), sometimes(0.2)

    def function(x, y, bounded=lambda parameter: parameter):
        with ExitStack() as stack:
            if scope:
                stack.enter_context(handlers.scope(prefix="part"))
            a = sample("a", first(0.3))
            with handlers.scale(scale=0.7 if tempered_prior else 1.0):
                b = sample("b", second(a))
            with numpyro.plate("spreads", 2):
                s = sample("s", dist.LogNormal(0, 0.5))
            if pair:
                sample("first", dist.Normal(a, s[1]), obs=x)
            if plate:
                stack.enter_context(numpyro.plate("rows", len(x)))
            if scale:
                stack.enter_context(handlers.scale(scale=scale(x)))
            if mask:
                stack.enter_context(handlers.mask(mask=mask(x, y)))
            law = response(bounded(link(a + predictor(x, b))), s[0])
            value = jnp.log(y) if logged else y
            if isinstance(law, dist.OrderedLogistic):
                value = value.astype(int) if not gaps else value
            if as_factor:
                numpyro.factor("out", law.log_prob(value))
            else:
                sample("out", law, obs=value)

    y = COLUMNS[kind](rng).astype(float)
    y = np.where(gaps & (rng.random(ROWS) < 0.2), np.nan, np.exp(y) if logged else y)
    return function, pd.DataFrame({"x": rng.normal(size=ROWS), "y": y})


def by_numpyro(function, table, free):
    """The sites' values, their log prior and each row's log-likelihood; None if NumPyro refuses."""
    seen = table["y"].notna().to_numpy()
    x, y = table["x"].to_numpy(), table["y"].fillna(table["y"].dropna().iloc[0]).to_numpy()

    def whole(site):
        categorical = site["type"] == "sample" and "Ordered" in repr_of(site["fn"])
        return y.astype(int) if categorical else None

    model = handlers.substitute(function, substitute_fn=whole)
    with numpyro.validation_enabled(False):
        values = constrain_fn(model, (x, y), {}, free)
    try:
        terms = compute_log_probs(model, (x, y), {}, values, sum_log_prob=False)[0]
    except ValueError:
        return values, None, None
    terms = {name.removeprefix("part/"): np.asarray(value) for name, value in terms.items()}
    rows = np.where(seen, terms["out"], 0) + terms.get("first", 0)
    return values, sum(terms[name].sum() for name in "abs"), rows


def unrounded(parameter):
    """A link never reaches the end of its range, though in floating point its value may."""
    inside = jnp.where(parameter == 0, 1e-100, jnp.where(parameter == 1, 1 - 1e-15, parameter))
    return jnp.where(parameter == np.inf, 1e100, inside)


def repr_of(distribution):
    inner = getattr(distribution, "base_dist", None)
    return type(distribution).__name__ + (repr_of(inner) if inner else "")


def check(seed):
    """How the function of this seed ends. An AssertionError is a disagreement with NumPyro."""
    (function, table), rng = generate(seed), np.random.default_rng([seed, 1])
    X = table.to_numpy()
    try:
        family = Component(function).bind(X, ["x", "y"], bool(np.isnan(X).any()))
    except ValueError:
        return "refused at the start"
    prior, ending = family.program.prior, "agreed"

    def ours(values):
        log_prior = sum(prior.log_density(site, values[site.name], values) for site in prior.latent)
        return log_prior, family.of_cluster(values, X)

    for _ in range(3):
        free = {site.name: rng.normal(0, 1.5, site.shape) for site in prior.latent}
        values, log_prior, rows = by_numpyro(function, table, free)
        try:
            family.program.confirm(values)  # as at the end of a fit
        except ValueError:
            ending = "refused at some parameters"
            continue
        found = ours(values)
        if rows is None:
            # An invalid parameter may pass only if it was rounded, or its row does not count. The
            # density must then be what NumPyro's samplers see, which do not validate.
            counted = table["y"].notna() & (table["x"] > -0.5)
            sound = partial(function, bounded=unrounded)
            assert by_numpyro(sound, table[counted], free)[2] is not None, seed
            with numpyro.validation_enabled(False):
                _, log_prior, rows = by_numpyro(function, table[counted], free)
            found = found[0], found[1][counted.to_numpy()]
        rows = np.where(np.isnan(rows), -np.inf, rows)
        assert np.allclose(found[0], log_prior, 1e-8, 1e-8, equal_nan=True), seed
        assert np.allclose(found[1], rows, 1e-8, 1e-8), seed
    return ending


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    endings = Counter()
    with jax.enable_x64():
        for seed in range(int(sys.argv[1]), int(sys.argv[2])):
            try:
                endings[check(seed)] += 1
            except Exception as error:
                endings["FAILED"] += 1
                print(seed, repr(error)[:300], flush=True)
            if seed % 50 == 49:
                print(seed, dict(endings), flush=True)
    print(dict(endings))
