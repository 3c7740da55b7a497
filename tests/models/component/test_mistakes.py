"""A mistake in a function is named, with its remedy, before anything is fitted."""

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pytest
from numpyro import sample

import mixzoo as mz
from mixzoo.models import Component, Dirichlet, DirichletProcess

TABLE = pd.DataFrame({"x": [0.5, 1.5, 0.1, 3.0, 2.2], "y": [1.0, 2.5, -0.5, 4.0, 3.0]})
OUTSIDE = np.arange(5.0)


def mu():
    return sample("mu", dist.Normal())


def unobserved(y):
    with numpyro.plate("n", len(y)):
        sample("out", dist.Normal(1.0))


def per_row(y):
    sample("out", dist.Normal(sample("u", dist.Normal(mu()).expand(y.shape))), obs=y)


def child(y):
    sample("out", dist.Normal(sample("child", dist.Normal(mu()))), obs=y)


def observing(mean, obs=lambda x, y: y):
    return lambda x, y: sample("out", dist.Normal(mean(x)), obs=obs(x, y))


MISTAKES = {
    "no observed site.*'out'.*obs=": unobserved,
    "'u' has a parameter for each row": per_row,
    "'z' is discrete": lambda y: sample(
        "out", dist.Normal(sample("z", dist.Bernoulli(0.5))), obs=y
    ),
    "argument 'dose'.*no column": lambda y, dose: sample("out", dist.Normal(mu() * dose), obs=y),
    "Row 2, column 'y' holds -0.5.*support of the site 'out'": lambda y: sample(
        "out", dist.LogNormal(mu()), obs=y
    ),
    "'out', a row's likelihood depends on the other": observing(lambda x: mu() * (x - x.mean())),
    "At the site 'out', a row's likelihood depends": observing(lambda x: mu() * jnp.roll(x, 1)),
    "'out'.*a row's position": observing(lambda x: mu() * jnp.arange(len(x))),
    "'out'.*an array from outside": observing(lambda x: mu() * OUTSIDE),
    "'out'.*broadcast": observing(lambda x: mu() * x[:, None]),
    "'out' has the shape \\(4,\\)": observing(lambda x: mu() * x[1:], lambda x, y: y[1:]),
    "jax.numpy": observing(lambda x: mu() * np.log(x)),
    "'w' is a numpyro.param": observing(lambda x: mu() * numpyro.param("w", 1.0)),
    "called 'weights'. Rename": observing(lambda x: sample("weights", dist.Normal())),
    "'out' observes no column": observing(lambda x: mu(), lambda x, y: jnp.ones(len(y))),
}


@pytest.mark.parametrize("message", MISTAKES)
def test_a_mistake_in_the_function(message):
    with pytest.raises(ValueError, match=message):
        mz.fit(mz.Mixture(Dirichlet(2), Component(MISTAKES[message])), TABLE)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shared": "sigma"}, "shared names 'sigma'.*'mu', 'child'"),
        ({"shared": "child"}, "shared site 'child'.*depends on 'mu'"),
        ({"shared": ["mu", "child"]}, "no latent site that is not shared"),
        ({"by": "patient"}, "'patient' is not among the data's columns"),
        ({"by": "y"}, "'y' marks the units"),
    ],
)
def test_a_mistake_in_the_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        mz.fit(mz.Mixture(Dirichlet(2), Component(child, **options)), TABLE)


def test_gaps_that_cannot_be_summed_out_are_refused_by_name():
    def chained(x, y):
        sample("first", dist.Normal(m := mu()), obs=x)
        sample("second", dist.Normal(m * x), obs=y)

    def shares(X):
        sample("parts", dist.Dirichlet(jnp.exp(mu()) * jnp.ones(2)), obs=X)

    gappy = TABLE.assign(x=[0.5, np.nan, 0.1, 3.0, 2.2])
    with pytest.raises(ValueError, match="Row 1, column 'x' is missing.*'second' depends on it"):
        mz.fit(mz.Mixture(Dirichlet(2), Component(chained)), gappy)
    with pytest.raises(ValueError, match="Row 1, column 'x1' is missing.*'parts' cannot leave out"):
        mz.fit(mz.Mixture(Dirichlet(2), Component(shares)), [[0.4, 0.6], [0.3, np.nan]])


def test_a_site_cannot_share_a_name_with_a_learned_alpha():
    family = Component(lambda y: sample("out", dist.Normal(sample("alpha", dist.Normal())), obs=y))
    with pytest.raises(ValueError, match="learns its own 'alpha'"):
        mz.fit(mz.Mixture(DirichletProcess(dist.Gamma(1.0, 1.0)), family), TABLE)
