"""A function's likelihood of each row, with gaps summed out, and its simulated rows."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import oracles
import pandas as pd
import pytest
from cases import COV, REAL
from functions import line, two_lines
from numpyro import handlers, sample
from numpyro.infer.util import log_density
from scipy import stats
from scipy.special import logsumexp

import mixzoo as mz
from mixzoo.models import Component, Dirichlet

pytestmark = pytest.mark.usefixtures("x64")
GAPPY = np.where([[0, 0], [1, 0], [0, 1], [1, 1], [0, 0], [0, 0], [0, 0]], np.nan, REAL)
MU = np.array([[10.0, 0.5]])


def bound(function, table):
    X, family = mz.Mixture(Dirichlet(1), Component(function)).bind(table)
    return family, X


def centre():
    return sample("mu", dist.Laplace(0, 9).expand([2]).to_event(1))


@pytest.mark.parametrize("df", [None, 4.0])
def test_gaps_in_a_vector_are_summed_out_and_drawn_given_the_rest(df):
    def normal(X):
        sample("x", dist.MultivariateNormal(centre(), COV), obs=X)

    def student(X):
        sample("x", dist.MultivariateStudentT(df, centre(), np.linalg.cholesky(COV)), obs=X)

    def by_scipy(x):
        seen = ~np.isnan(x)
        law = stats.multivariate_t(MU[0, seen], COV[seen][:, seen], df or np.inf)
        return law.logpdf(x[seen])

    family, n = bound(student if df else normal, GAPPY)[0], 20_000
    scores = jax.jit(family.log_likelihood)({"mu": MU}, GAPPY)[:, 0]
    np.testing.assert_allclose(
        scores, [0 if np.isnan(x).all() else by_scipy(x) for x in GAPPY], atol=1e-9
    )

    rows = jax.jit(family.fill)(
        jax.random.key(0), {"mu": MU}, np.zeros(n, int), np.tile(GAPPY[2], (n, 1))
    )
    gap = GAPPY[2, 0] - MU[0, 0]
    mean, variance = MU[0, 1] + COV[0, 1] / COV[0, 0] * gap, np.linalg.det(COV) / COV[0, 0]
    variance *= (df + gap**2 / COV[0, 0]) / (df + 1) if df else 1
    assert (rows[:, 0] == GAPPY[2, 0]).all()
    assert (
        stats.kstest(rows[:, 1], stats.t(df + 1 if df else np.inf, mean, variance**0.5).cdf).pvalue
        > 1e-3
    )


def test_several_sites_with_censoring_logic_indexing_and_transformed_cells():
    table = pd.DataFrame(
        {
            "time": [1.5, 0.2, 3.0, np.nan],
            "died": [1, 1, 0, 1],
            "arm": [0, 2, 1, 2],
            "mass": [2.0, np.nan, 0.5, 7.0],
            "rating": [1, 3, 2, np.nan],
        }
    )

    def patient(time, died, arm, mass, rating):
        rates = sample("rates", dist.LogNormal().expand([3]))
        sample("t", dist.RightCensoredDistribution(dist.Exponential(rates[arm]), ~died), obs=time)
        sample("m", dist.Normal(rates[0]), obs=jnp.log(mass))
        sample("r", dist.Categorical(rates / rates.sum()), obs=rating - 1)

    (family, X), rates = bound(patient, table), np.array([0.5, 1.0, 2.5])
    assert family.conditions().tolist() == [False, True, True, False, False]
    hazard = rates[table["arm"]]
    terms = [
        table["died"] * np.log(hazard) - hazard * table["time"],
        stats.norm.logpdf(np.log(table["mass"]), 0.5),
        [*np.log(rates[[0, 2, 1]] / 4), np.nan],
    ]
    params = {"rates": rates[None]}
    np.testing.assert_allclose(jax.jit(family.log_likelihood)(params, X)[:, 0], np.nansum(terms, 0))

    rows = jax.jit(family.redraw)(
        jax.random.key(0), params, np.zeros(4000, int), np.tile(X[1], (4000, 1))
    )
    facts = np.column_stack([rows[:, 0], np.log(rows[:, 3]), rows[:, 4:] == np.arange(1, 4)])
    assert abs(oracles.z_scores(facts, np.array([0.4, 0.5, *rates / 4]))).max() < 4.5


def test_the_whole_model_has_the_density_of_the_one_written_out():
    """With a prior that depends on another site, and a support that does."""

    def group(y):
        top = sample("top", dist.LogNormal(y.mean()))
        spread = sample("spread", dist.HalfNormal(top))
        sample("out", dist.Normal(sample("mu", dist.Uniform(0, spread)), spread), obs=y)

    y = pd.DataFrame({"y": REAL[:, 1], "unused": 0})
    model = mz.Mixture(Dirichlet(2), Component(group, shared="top"))
    top, spread, mu = 1.3, np.array([0.8, 2.0]), np.array([0.5, 1.9])
    values = {"sticks": np.zeros(1), "top": top, "spread": spread, "mu": mu}
    expected = (
        np.log(0.25)
        + stats.lognorm.logpdf(top, 1, scale=np.exp(REAL[:, 1].mean()))
        + (stats.halfnorm.logpdf(spread, 0, top) - np.log(spread)).sum()
        + logsumexp(stats.norm.logpdf(REAL[:, 1:], mu, spread), b=0.5, axis=1).sum()
    )
    assert jax.jit(lambda: log_density(model, (y,), {}, values)[0])() == pytest.approx(expected)
    alone = handlers.trace(handlers.substitute(model, values)).get_trace(y[2:3])["obs"]
    by_scipy = logsumexp(stats.norm.logpdf(REAL[2, 1], mu, spread), b=0.5)
    assert jax.jit(alone["fn"].log_prob)(alone["value"]) == pytest.approx(by_scipy)


def test_a_trace_outlives_edits_and_is_shared_only_by_equal_functions():
    shifts = np.zeros(500)

    def shifted(y):
        sample("out", dist.Cauchy(sample("mu", dist.Normal()) + jnp.asarray(shifts).sum()), obs=y)

    table = pd.DataFrame({"y": [0.0, 1.0]})
    before, same = (bound(shifted, table)[0] for _ in range(2))
    shifts[250] = 1.0
    after = bound(shifted, table)[0]
    assert before.program == same.program != after.program
    score = jax.jit(
        lambda family: family.log_likelihood({"mu": np.zeros(1)}, table.to_numpy())[:, 0]
    )
    np.testing.assert_allclose([score(before), score(after)], stats.cauchy.logpdf([[0, 1], [1, 0]]))


def test_a_pickled_family_is_traced_again():
    family = bound(line, two_lines()[0])[0]
    assert pickle.loads(pickle.dumps(family)).program == family.program


def test_a_factor_is_a_likelihood():
    def by_hand(y):
        numpyro.factor("log_p", -((y - sample("mu", dist.Normal())) ** 4).sum())

    family, X = bound(by_hand, pd.DataFrame({"y": [0.0, 2.0]}))
    assert jax.jit(family.log_likelihood)({"mu": np.zeros(1)}, X).tolist() == [[0], [-16]]
