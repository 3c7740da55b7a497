"""What a function is taken to mean, where a guess could go wrong. Nothing is fitted here."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pytest
from numpyro import handlers, sample
from scipy import stats

import mixzoo as mz
from mixzoo.inputs import prepared
from mixzoo.models import Component, ConjugateFamily, Dirichlet, DirichletProcess, gallery
from mixzoo.models.component.traced import CannotSimulate

pytestmark = pytest.mark.usefixtures("x64")
NOISE = np.random.default_rng(0).normal(size=120)
TABLE = pd.DataFrame({"x": NOISE[:40], "y": np.repeat([-4.0, 4.0], 20) + NOISE[40:80]})


def bound(function, table=TABLE, **options):
    X, family = mz.Mixture(Dirichlet(1), Component(function, **options)).bind(table)
    return family, X


def read(function, table):
    model, schema, X, _ = prepared.read(mz.Mixture(Dirichlet(1), Component(function)), table)
    return prepared.bound(model, schema, X), X


def scores(family, X, **params):
    return jax.jit(family.log_likelihood)({k: np.array([v]) for k, v in params.items()}, X)[:, 0]


def real(name):
    return sample(name, dist.Normal(0, 2))


def line(x, y=None):
    sample("out", dist.Normal(real("a") + real("b") * x), obs=y)


@pytest.mark.parametrize(
    "observe",
    [
        lambda law, y: sample("out", law, obs=y),
        lambda law, y: numpyro.factor("out", law.log_prob(y)),
    ],
    ids=["site", "factor"],
)
def test_probs_that_numpyro_refuses_are_refused_by_site_and_row(observe):
    def forgot_logits(x, y):
        observe(dist.Bernoulli(real("a") + real("b") * x), y)

    with pytest.raises(ValueError, match=r"Row \d+.*'out' gives BernoulliProbs an invalid probs"):
        bound(forgot_logits, TABLE.assign(x=9 * TABLE["x"], y=TABLE["y"] > 0))


def test_a_function_that_is_valid_under_its_prior_is_judged_at_the_fitted_values():
    def linear_chance(x, y):
        a, b = sample("a", dist.Normal(0.5, 0.05)), sample("b", dist.Normal(0, 0.05))
        sample("out", dist.Bernoulli(a + b * x), obs=y)

    program = bound(linear_chance, TABLE.assign(y=TABLE["y"] > 0))[0].program
    np.testing.assert_allclose(program.confirm({"a": 0.5, "b": 0.0}), np.log(0.5))
    row = np.argmax(abs(TABLE["x"]) > 2)
    with pytest.raises(ValueError, match=f"Row {row}, where column 'x'.*fitted parameters"):
        program.confirm({"a": 0.5, "b": 0.25})


def test_a_prior_that_a_gap_makes_nan_is_named():
    def centred(y):
        sample("out", dist.Laplace(sample("mu", dist.Normal(y.mean(), y.std()))), obs=y)

    with pytest.raises(ValueError, match="'mu' gives Normal an invalid loc, nan.*nanmean"):
        bound(centred, TABLE.mask(TABLE.iloc[3] == TABLE))


def test_standardising_inside_the_function_is_named_as_the_fault():
    with pytest.raises(ValueError, match="depends on the other rows"):
        bound(lambda y: sample("out", dist.Normal(real("mu")), obs=(y - y.mean()) / y.std()))


def test_isnan_is_true_in_a_gap():
    def indicator(x, y):
        m = real("m")
        with handlers.mask(mask=~jnp.isnan(x)):
            sample("first", dist.Normal(m), obs=jnp.nan_to_num(x))
        sample("second", dist.Normal(real("b") * jnp.isnan(x)), obs=y)

    family, X = bound(indicator, pd.DataFrame({"x": [0, np.nan, 1], "y": [0.0, 3, 0]}))
    expected = stats.norm.logpdf([[0, 0], [np.nan, 0], [1, 0]])
    np.testing.assert_allclose(scores(family, X, m=0.0, b=3.0), np.nansum(expected, axis=1))


@pytest.mark.parametrize("by_entry", [False, True])
def test_a_cell_outside_the_support_is_refused_unless_it_is_masked(by_entry):
    def counts(x, y):
        law = dist.Poisson(jnp.exp(real("a")))
        if by_entry:
            law, y = law.mask((x > 0)[:, None]).to_event(1).mask(x < 9), y[:, None]
        with handlers.mask(mask=by_entry or x > 0):
            sample("out", law, obs=y)

    family, X = bound(counts, pd.DataFrame({"x": [1.0, -1, 1], "y": [2, -0.5, 0]}))
    expected = stats.poisson.logpmf([2, 0, 0], 1) * [1, 0, 1]
    np.testing.assert_allclose(scores(family, X, a=0.0), expected)
    with pytest.raises(ValueError, match="Row 1, column 'y' holds -0.5.*outside the support"):
        bound(counts, pd.DataFrame({"x": [1.0, 1, 1], "y": [2, -0.5, 0]}))


def test_a_support_that_follows_the_other_rows_is_refused():
    def window(x, y):
        centre = jnp.sin(real("b") * x / x.std())
        sample("out", dist.Uniform(centre - 3, centre + 3), obs=y)

    with pytest.raises(ValueError, match="depends on the other rows"):
        bound(window, pd.DataFrame({"x": [1.0, -1, 2], "y": [1, -0.5, 0]}))


def test_a_masked_factor_counts_where_it_is_not_masked():
    def tilted(x, y):
        a = real("a")
        with handlers.mask(mask=x > 0):
            numpyro.factor("out", -((y - a) ** 2))

    family, X = bound(tilted, pd.DataFrame({"x": [1.0, -1, 2], "y": [2, 5.0, 3]}))
    np.testing.assert_allclose(scores(family, X, a=0.0), [-4, 0, -9])


def test_the_root_of_a_square_is_not_the_site_itself():
    family = bound(lambda y: sample("out", dist.Normal(jnp.sqrt(real("mu") ** 2)), obs=y))[0]
    assert not isinstance(family, ConjugateFamily)


def test_a_wave_has_an_angle_and_a_peak_has_none():
    def shapes(x, y):
        peak = jnp.exp(-(((x - sample("peak", dist.Normal(6, 2))) / 0.3) ** 2) / 2)
        sample("out", dist.Normal(peak + jnp.sin(x + real("phase"))), obs=y)

    family = bound(shapes, TABLE.assign(x=np.linspace(3, 10, 40)))[0]
    assert [site.name for site in family.layout if site.turn] == ["phase"]


class Tilted(dist.Normal):
    def log_prob(self, value):
        return super().log_prob(value) + value


class Homemade(dist.Distribution):
    """A logistic distribution on the log scale, whose sampler may have the wrong spread."""

    support = dist.constraints.positive

    def __init__(self, spread):
        self.spread = spread
        super().__init__()

    def sample(self, key, sample_shape=()):
        return jnp.exp(self.spread * jax.random.logistic(key, sample_shape))

    def log_prob(self, value):
        return -2 * jnp.log1p(value)


def test_auxiliary_takes_a_homemade_prior_whose_draws_follow_it():
    def function(y):
        spread = sample("spread", Homemade(1.0))
        sample("out", dist.Cauchy(sample("mu", dist.Normal(0, spread))), obs=y)

    choice = "auxiliary", DirichletProcess(), bound(function)[0], TABLE.to_numpy()
    assert mz.inference.methods.choose(*choice) == "auxiliary"


@pytest.mark.parametrize(
    "prior",
    [
        lambda: sample("mu", dist.Normal().mask(False)),
        handlers.scale(lambda: real("mu"), 0.1),
        lambda: sample("mu", Tilted()),
        lambda: sample("mu", Homemade(1.1)),
    ],
    ids=["masked", "scaled", "subclass", "wrong sampler"],
)
def test_auxiliary_refuses_a_prior_that_its_draws_do_not_follow(prior):
    family = bound(lambda y: sample("out", dist.Cauchy(prior()), obs=y))[0]
    with pytest.raises(ValueError, match="improper"):
        mz.inference.methods.choose("auxiliary", DirichletProcess(), family, TABLE.to_numpy())


def test_an_edited_global_reaches_a_jitted_helper_and_a_scan():
    shifts = [0.0, 0.0]
    helper = jax.jit(lambda level: level + shifts[0])

    def step(level, _):
        return level + shifts[1], None

    def drifting(y):
        sample("out", dist.Cauchy(jax.lax.scan(step, helper(real("mu")), length=3)[0]), obs=y)

    bound(drifting)
    shifts[:] = 1.0, 2.0
    np.testing.assert_allclose(scores(*bound(drifting), mu=0.0), stats.cauchy.logpdf(TABLE["y"], 7))


def test_a_float32_global_leaves_the_users_compiled_code_alone():
    ones, traces = np.ones(3, np.float32), []
    mine = jax.jit(lambda x: traces.append(1) or x)
    mine(1.0)
    bound(lambda y: sample("out", dist.Cauchy((ones * real("mu")).sum()), obs=y))
    mine(1.0)
    assert len(traces) == 1


def test_a_signature_is_known_whatever_was_shared_when_it_was_taken():
    plain, sharing = (bound(line, **options)[0].program for options in ({}, {"shared": "a"}))
    assert not np.allclose(plain.signature, sharing.signature)
    assert sharing.has_signature(plain.signature)
    assert not sharing.has_signature(plain.signature + 1e-4)


def test_cells_that_depend_on_each_other_are_drawn_in_order_or_refused():
    def series(Y):
        sample("y", dist.Normal(real("a") * Y[:, :-1]), obs=Y[:, 1:])

    def ring(Y):
        sample("y", dist.Normal(real("a") * Y[:, ::-1]), obs=Y)

    def drawn(function, n=4000):
        family, X = bound(function, NOISE.reshape(20, 6))
        like = jax.random.key(0), {"a": np.full(1, 0.8)}, np.zeros(n, int), np.resize(X, (n, 6))
        return np.asarray(jax.jit(family.redraw)(*like))

    rows = drawn(series)
    assert stats.kstest((rows[:, 1:] - 0.8 * rows[:, :-1]).ravel(), "norm").pvalue > 1e-3
    with pytest.raises(CannotSimulate, match="no order"):
        drawn(ring)


def test_an_argument_that_nearly_matches_a_column_is_not_dropped():
    def aged(x, y, age=None):
        line(x, y)

    for name in ("Age", "age ", "ages"):
        with pytest.raises(ValueError, match=f"'age'.*{name!r}"):
            bound(aged, TABLE.assign(**{name: 1.0}))
    bound(partial(aged, age=None), TABLE.assign(Age=1.0))
    with pytest.raises(ValueError, match=r"'age'.*The columns are.*'born'"):
        bound(lambda x, y, age: line(x, y), TABLE.assign(born=1.0))


def test_a_matrix_of_predictors_comes_from_a_dict():
    def regression(X, y=None):
        sample("out", dist.Normal(X @ sample("b", dist.Laplace().expand([X.shape[1]]))), obs=y)

    X, b = NOISE.reshape(10, 12), np.linspace(-1, 1, 12)
    family, rows = read(regression, {"y": NOISE[:10], "X": jnp.asarray(X)})
    np.testing.assert_allclose(scores(family, rows, b=b), stats.norm.logpdf(NOISE[:10], X @ b))


def test_survival_has_the_weibulls_far_tail():
    family, X = bound(gallery.survival, pd.DataFrame({"time": [1.0, 10, 30], "event": 0}))
    np.testing.assert_allclose(scores(family, X, scale=1.0, shape=2.0), [-1, -100, -900])


@pytest.mark.parametrize(
    ("function", "table", "message"),
    [
        (gallery.survival, {"time": [1, 2], "event": [1, 2]}, "Row 1, column 'event' holds 2"),
        (gallery.word_counts, [[3, 4], [5, -1]], "Row 1, column 'x1' holds -1"),
        (gallery.ratings, [[1, 5], [np.nan, 7], [2, 2]], "Row 1, column 'x1' holds 7"),
        (gallery.binomial_regression, [[0, 2.5], [1, 3.0]], "'x1' holds 2.5.*total_count"),
        (gallery.binomial_regression, [0, 1], "successes and then the trials"),
    ],
)
def test_the_gallery_names_the_cell_that_is_wrongly_coded(function, table, message):
    with pytest.raises(ValueError, match=message):
        read(function, table)


WORDS = np.resize(["low", "mid", "high"], 40)


@pytest.mark.parametrize(
    ("function", "table", "message"),
    [
        (line, TABLE.assign(y=["1", "2.5", "<5", "3"] * 10), "Row 2, column 'y' holds '<5'"),
        (line, TABLE.assign(x=WORDS), "column 'x' holds 'low'.*as numbers"),
        (line, TABLE.assign(y=["a", "b"] * 20), "column 'y' holds 'a'.*as numbers"),
        (gallery.survival, {"time": [1, 2], "event": ["died", "lived"]}, "'event'.*means yes"),
    ],
)
def test_text_is_not_fitted_as_codes(function, table, message):
    with pytest.raises(ValueError, match=message):
        read(function, table)


def test_text_is_read_as_numbers_in_a_formula_and_as_codes_in_an_index():
    def levels(x, group, y):
        effects = sample("effects", dist.Laplace().expand([3]))
        sample("out", dist.Normal(effects[group] + x), obs=y)

    doses = np.resize([10.0, 20, 50], 40)
    table = {"x": pd.Categorical(doses), "group": WORDS, "y": TABLE["y"].map("{:.3f}".format)}
    X = read(levels, table)[1]
    np.testing.assert_allclose(X[:, [0, 2]], np.c_[doses, TABLE["y"]], atol=1e-3)
    assert set(X[:, 1]) == {0, 1, 2}
