"""``from_numpyro`` on users' models.

Most runs here are made up: draws scattered about known values, each then given a random order. The
right answer is then the draws as they were, and no sampler has to be compiled.
"""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro import deterministic, handlers, plate, sample
from numpyro.infer import MCMC, NUTS
from scipy import stats
from scipy.special import logsumexp

import mixzoo as mz
from mixzoo.diagnostics import arviz_adapter
from mixzoo.diagnostics.runs import from_numpyro
from mixzoo.inference import CollapsedGibbs

slow = pytest.mark.slow
CHAINS, DRAWS = 2, 12
MEANS, SHARES = np.array([-4.0, 0, 4]), np.array([0.5, 0.3, 0.2])
Z = np.repeat(np.arange(3), [45, 27, 18])
Y = MEANS[Z] + np.random.default_rng(0).normal(0, 0.7, 90)
X = np.random.default_rng(1).normal(size=(90, 3))
ROWS = MEANS[Z, None] * [1, -1, 0.5] + X


def mixture(weights, components):
    return dist.MixtureSameFamily(dist.Categorical(weights), components)


def normal(name, *shape, scale=5.0):
    return sample(name, dist.Normal(0.0, scale).expand(shape).to_event(len(shape)))


def positive(name, *shape):
    return sample(name, dist.LogNormal().expand(shape).to_event(len(shape)))


def dirichlet(k=3):
    return sample("w", dist.Dirichlet(jnp.ones(k)))


def made_up(model, centres, reorder, *args, orders=None, **kwargs):
    """A finished run, its draws before they were reordered, and those with the first draw's order.

    ``reorder(draw, order)`` gives the sampled sites that change.
    """
    rng, n = np.random.default_rng(0), CHAINS * DRAWS
    draws = []
    for _ in range(n):
        draw = {
            k: v * rng.uniform(0.95, 1.05, np.shape(v)) + 0.01 * rng.random(np.shape(v))
            for k, v in centres.items()
        }
        draws.append(draw | ({"w": draw["w"] / draw["w"].sum()} if "w" in draw else {}))
    # Every other draw keeps its order, so that the answer does too.
    orders = orders or [[1, 2, 0], [0, 2, 1], [2, 1, 0], [2, 0, 1]]
    mixed = [
        d | reorder(d, np.array(orders[i // 2 % len(orders)])) if i % 2 else d
        for i, d in enumerate(draws)
    ]

    @jax.jit
    @jax.vmap
    def completed(draw):
        run = handlers.substitute(handlers.seed(model, 0), draw)
        trace = handlers.trace(run).get_trace(*args, **kwargs)
        return draw | {k: s["value"] for k, s in trace.items() if s["type"] == "deterministic"}

    truth, seen = (
        completed(jax.tree.map(lambda *a: np.float32(a), *own)) for own in (draws, mixed)
    )
    mcmc = MCMC(
        NUTS(model), num_warmup=0, num_samples=DRAWS, num_chains=CHAINS, chain_method="sequential"
    )
    by_chain = jax.tree.map(lambda a: a.reshape(CHAINS, DRAWS, *a.shape[1:]), seen)
    mcmc._states = {"z": by_chain, "diverging": np.zeros((CHAINS, DRAWS), bool)}
    mcmc._args, mcmc._kwargs = args, kwargs
    return mcmc, truth, seen


def along(**axes):
    return lambda draw, order: {k: np.take(draw[k], order, axis) for k, axis in axes.items()}


def flat(variable):
    return np.concatenate(variable.values)


def check(run, unaligned=(), **options):
    mcmc, truth, seen = run
    data = from_numpyro(mcmc, **options)
    for name in truth:
        expected = (seen if name in unaligned else truth)[name]
        np.testing.assert_allclose(flat(data.posterior[name]), expected, 1e-4, 1e-4, err_msg=name)
    assert data.posterior.attrs["unaligned"] == ", ".join(sorted(unaligned))
    jax.tree.map(np.testing.assert_array_equal, mcmc.get_samples(), seen)
    return data


def plain(y, k=3):
    w, mu, sd = dirichlet(k), normal("mu", k), positive("sd", k)
    with plate("rows", len(y)):
        sample("y", mixture(w, dist.Normal(mu, sd)), obs=y)


PLAIN = {"w": SHARES, "mu": MEANS, "sd": np.array([0.6, 0.7, 0.8])}


@pytest.fixture(scope="module")
def plain_run():
    return made_up(plain, PLAIN, along(w=0, mu=0, sd=0), y=Y, k=3)


def by_scipy(draws):
    each = stats.norm.logpdf(Y[:, None], draws["mu"][:, None], draws["sd"][:, None])
    return logsumexp(each, b=draws["w"][:, None], axis=-1)


def test_the_data_has_aligned_draws_a_count_and_the_likelihood(plain_run, tmp_path):
    data = check(plain_run)
    assert (data.posterior["n_clusters"] == 3).all() and "weights" not in data.posterior
    np.testing.assert_allclose(flat(data.log_likelihood["y"]), by_scipy(plain_run[1]), rtol=1e-4)
    assert data.log_likelihood["y"].dims[2:] == data.observed_data["y"].dims
    data.to_netcdf(str(tmp_path / "run.nc"))


def test_sites_overrules_what_is_found(plain_run):
    check(plain_run, ["sd"], sites=["mu", "w"])
    check(plain_run, ["mu", "w"], sites={"sd": -1})
    with pytest.raises(ValueError, match="sites names 'means', but the run's sites are"):
        from_numpyro(plain_run[0], ["means"])
    with pytest.raises(
        ValueError, match="'mu' has the shape .3,., with no axis of 3 components at 1"
    ):
        from_numpyro(plain_run[0], {"mu": 1})


def test_axes_of_the_same_length_hyperparameters_and_deterministic_sites():
    def model(rows):
        concentration = positive("concentration", 3)
        w = sample("w", dist.Dirichlet(concentration))
        spread, column_sd, centre = (
            positive("spread", 3),
            positive("column_sd", 3),
            normal("centre", 3),
        )
        offsets = sample("offsets", dist.Normal(0.0, spread).expand((3, 3)).to_event(2))
        mu = deterministic("mu", centre[:, None] + offsets)  # [columns, components]
        deterministic("gap", mu[0, 1] - mu[0, 0])
        deterministic("overall", mu @ w)
        sample("y", mixture(w, dist.Normal(mu.T, column_sd).to_event(1)), obs=rows)

    centres = {
        "w": SHARES,
        "offsets": np.outer([1, -1, 0.5], MEANS),
        "centre": np.array([0.1, 0.2, 0.3]),
    }
    centres |= dict.fromkeys(["concentration", "spread", "column_sd"], np.array([0.8, 1.0, 1.3]))
    check(made_up(model, centres, along(w=0, concentration=0, spread=0, offsets=1), ROWS))


def test_a_site_for_each_component_and_a_component_of_another_kind():
    def model(y):
        a = normal("mean_a"), positive("sd_a")
        sd_b = positive("sd_b")
        b, heavy = (normal("mean_b"), sd_b), (normal("mean_t"), positive("sd_t"))
        components = [dist.Normal(*a), dist.StudentT(3.0, *heavy), dist.Normal(*b)]
        sample("y", dist.MixtureGeneral(dist.Categorical(dirichlet()), components), obs=y)

    def swapped(first, second):
        pairs = [
            (f"{p}_{i}", f"{p}_{j}")
            for p in ("mean", "sd")
            for i, j in (first + second, second + first)
        ]
        return lambda draw, order: {i: draw[j] for i, j in pairs} | {"w": draw["w"][order]}

    centres = {
        "w": SHARES,
        "mean_a": -4,
        "mean_t": 0.1,
        "mean_b": 4,
        "sd_a": 0.6,
        "sd_t": 0.7,
        "sd_b": 0.8,
    }
    mcmc, truth, seen = made_up(model, centres, swapped("a", "b"), Y, orders=[[2, 1, 0]])
    np.testing.assert_array_equal(
        flat(check((mcmc, truth, seen)).posterior["mean_t"]), seen["mean_t"]
    )
    # A normal in the Student's place is another mode, and must stay one.
    mcmc, _, seen = made_up(model, centres, swapped("a", "t"), Y, orders=[[1, 0, 2]])
    np.testing.assert_array_equal(flat(from_numpyro(mcmc).posterior["mean_t"]), seen["mean_t"])


@pytest.mark.parametrize("recorded", [True, False])
def test_sticks_are_marked_and_their_weights_aligned(recorded):
    def model(y):
        v = sample("v", dist.Beta(1.0, positive("alpha")).expand([2]))
        w = jnp.append(v, 1.0) * jnp.append(1.0, jnp.cumprod(1 - v))
        if recorded:
            w = deterministic("weights", w)
            deterministic("largest", w.argmax())
        sample("y", mixture(w, dist.Normal(normal("mu", 3), positive("sd"))), obs=y)

    def weights(v):
        return np.append(v, 1) * np.append(1, np.cumprod(1 - v))

    def reorder(draw, order):
        w = weights(draw["v"])[order]
        return {"mu": draw["mu"][order], "v": (w / np.cumsum(w[::-1])[::-1])[:2]}

    run = made_up(
        model, {"v": np.array([0.5, 0.6]), "mu": MEANS, "sd": 0.7, "alpha": 1}, reorder, Y
    )
    posterior = check(run, ["v"]).posterior
    np.testing.assert_allclose(flat(posterior["weights"]), [weights(v) for v in run[1]["v"]], 1e-4)
    assert posterior["v"].attrs["components"] == "unaligned"


@pytest.mark.parametrize("reference", [False, True])
def test_weights_that_depend_on_covariates(reference):
    def model(x, y):
        gate = normal("gate", 3, 3 - reference)  # [covariates, components]
        logits = x @ jnp.pad(gate, ((0, 0), (int(reference), 0)))
        deterministic("p", jax.nn.softmax(logits))
        lines = normal("intercept", 3) + (x @ normal("slopes", 3))[:, None]
        sample(
            "y",
            dist.MixtureSameFamily(dist.Categorical(logits=logits), dist.Normal(lines, 0.7)),
            obs=y,
        )

    def reorder(draw, order):
        gate = np.pad(draw["gate"], ((0, 0), (int(reference), 0)))[:, order]
        gate = gate[:, 1:] - gate[:, :1] if reference else gate
        return {"gate": gate, "intercept": draw["intercept"][order]}

    centres = {"gate": X[:3, reference:], "intercept": MEANS, "slopes": np.array([0.1, 0.2, -0.1])}
    check(made_up(model, centres, reorder, X, Y), ["gate"] * reference)


def test_components_laid_end_to_end_or_made_by_a_deterministic_site():
    def packed(y):
        theta = normal("theta", 6).reshape(3, 2)
        sample("y", mixture(dirichlet(), dist.Normal(theta[:, 0], jnp.exp(theta[:, 1]))), obs=y)

    def reorder(draw, order):
        return {"theta": draw["theta"].reshape(3, 2)[order].ravel(), "w": draw["w"][order]}

    theta = np.column_stack([MEANS, [-0.3, -0.4, -0.5]]).ravel()
    check(made_up(packed, {"w": SHARES, "theta": theta}, reorder, Y))

    def summed(y):
        mu = deterministic("mu", jnp.cumsum(normal("steps", 3)))
        sample("y", mixture(dirichlet(), dist.Normal(mu, 0.7)), obs=y)

    def restep(draw, order):
        return {"steps": np.diff(draw["steps"].cumsum()[order], prepend=0), "w": draw["w"][order]}

    run = made_up(summed, {"w": SHARES, "steps": np.array([-4.0, 4, 4])}, restep, Y)
    check((run[0], run[2], run[2]))  # each sum has its own prior, so none may move
    aligned = from_numpyro(run[0], sites=["mu", "w"]).posterior
    np.testing.assert_allclose(flat(aligned["mu"]), run[1]["mu"], atol=1e-4)


ORDERED = dist.constraints.ordered_vector


@pytest.mark.parametrize(
    ("means", "shares"),
    [
        (dist.Normal(MEANS, 1.5), np.ones(3)),
        (dist.Normal(0, 5).expand([3]), np.array([5.0, 3, 2])),
        (dist.ImproperUniform(ORDERED, (), (3,)), np.ones(3)),
        (
            dist.TransformedDistribution(dist.Normal(np.zeros(3), 5), dist.biject_to(ORDERED)),
            np.ones(3),
        ),
    ],
)
def test_components_that_the_prior_tells_apart_or_orders_keep_their_numbers(means, shares):
    def model(y):
        w, mu = sample("w", dist.Dirichlet(shares)), sample("mu", means)
        sample("y", mixture(w, dist.Normal(mu, positive("sd", 3))), obs=y)

    # The widths tell the components apart, and change places while the means stay in order.
    centres = {"w": SHARES, "mu": np.array([-0.2, 0.1, 0.4]), "sd": np.array([0.3, 2, 9])}
    mcmc, _, seen = made_up(model, centres, along(w=0, sd=0), Y)
    assert check((mcmc, seen, seen)).posterior.attrs["aligned"] == ""


@pytest.mark.parametrize(
    ("prior", "symmetric"),
    [
        (dist.Beta(2.0, 2.0), True),
        (dist.Beta(1.0, 9.0), False),
        (dist.Uniform(0.0, 0.5), False),
        (dist.Normal(0.0, 1.5), True),
        (dist.Normal(-2.0, 1.5), False),
    ],
)
def test_a_lone_share_follows_its_components_unless_its_prior_tells_them_apart(prior, symmetric):
    log_odds = isinstance(prior, dist.Normal)

    def model(y):
        p = jax.nn.sigmoid(sample("p", prior)) if log_odds else sample("p", prior)
        sample("y", mixture(jnp.stack([p, 1 - p]), dist.Normal(normal("mu", 2), 2.0)), obs=y)

    def swap(draw, order):
        p = draw["p"] if not symmetric else -draw["p"] if log_odds else 1 - draw["p"]
        return {"mu": draw["mu"][order], "p": p}

    mcmc, truth, seen = made_up(model, {"p": 0.4, "mu": MEANS[::2]}, swap, Y, orders=[[1, 0]])
    aligned = check((mcmc, truth if symmetric else seen, seen)).posterior.attrs["aligned"]
    assert aligned == ("mu, p" if symmetric else "")


def test_only_the_components_with_one_prior_change_places():
    def model(y):
        mu = sample("mu", dist.Normal(0, positive("spread", 3) * np.array([5, 0.1, 5])))
        sample("y", mixture(dirichlet(), dist.Normal(mu, 0.7)), obs=y)

    centres = {"w": SHARES, "mu": MEANS, "spread": np.array([0.6, 1, 1.5])}
    reorder = along(w=0, mu=0, spread=0)
    check(made_up(model, centres, reorder, Y, orders=[[2, 1, 0]]))
    mcmc, _, seen = made_up(model, centres, reorder, Y, orders=[[1, 0, 2]])
    np.testing.assert_array_equal(flat(from_numpyro(mcmc).posterior["mu"])[:, 1], seen["mu"][:, 1])


SQUARE = MEANS[np.arange(6) % 3, None] + X[:12].reshape(6, 6)


def rows_first(y):
    w, mu = dirichlet(), normal("mu", 3, 6)
    z = sample("z", dist.Categorical(w).expand([6]))
    sample("y", dist.Normal(mu[z]), obs=y)


def rows_last(y):
    w, mu = dirichlet(), normal("mu", 3, 6)
    with plate("rows", 6, dim=-1):
        z = sample("z", dist.Categorical(w), infer={"enumerate": "parallel"})
        with plate("columns", 6, dim=-2) as column:
            sample("y", dist.Normal(mu[z, column[:, None]]), obs=y.T)


def masked_and_scoped(y):
    w, mu = dirichlet(), normal("mu", 3, 6)
    each = [dist.Normal(m).expand(y.shape).mask(~np.isnan(y)).to_event(1) for m in mu]
    with handlers.scope(prefix="part"), plate("rows", 6):
        sample("y", dist.MixtureGeneral(dist.Categorical(w), each, validate_args=False), obs=y)


def by_row(y, draws):
    each = np.nansum(stats.norm.logpdf(y[:, None], draws["mu"][:, None]), axis=-1)
    return logsumexp(each, b=draws["w"][:, None], axis=-1)


@pytest.mark.parametrize("model", [rows_first, rows_last, masked_and_scoped])
def test_as_many_columns_as_rows_are_summed_by_row(model):
    y = np.where(np.eye(6) * (model is masked_and_scoped), np.nan, SQUARE)
    with numpyro.validation_enabled(False):
        run = made_up(model, {"w": SHARES, "mu": np.outer(MEANS, np.ones(6))}, along(w=0, mu=0), y)
        (found,) = check(run).log_likelihood.data_vars.values()
    np.testing.assert_allclose(flat(found), by_row(y, run[1]), rtol=1e-4)


def test_two_mixtures_are_aligned_apart_and_masked_rows_are_left_out():
    def model(y):
        with handlers.mask(mask=Z < 2):
            first = mixture(jnp.ones(3) / 3, dist.Normal(normal("mu", 3), 0.3))
            sample("y", first, obs=np.where(Z < 2, MEANS[Z], 4.0))
        sample("u", mixture(dirichlet(), dist.Normal(normal("nu", 3), 0.7)), obs=y[::2])

    def reorder(draw, order):
        return along(mu=0)(draw, order) | along(w=0, nu=0)(draw, order[::-1])

    posterior = check(made_up(model, {"w": SHARES, "mu": MEANS, "nu": MEANS}, reorder, Y)).posterior
    assert (posterior["n_clusters"] == 2).all() and (posterior["n_clusters_u"] == 3).all()


def test_scoped_names_and_a_logit_for_each_component():
    @handlers.scope(prefix="part")
    def model(y):
        logits = jnp.stack([normal(f"logit{k}") for k in range(3)])
        components = dist.Normal(normal("mu", 3), 0.7)
        with plate("rows", len(y)):
            sample("y", mixture(jax.nn.softmax(logits), components), obs=y)

    def reorder(draw, order):
        logits = {f"part/logit{new}": draw[f"part/logit{old}"] for new, old in enumerate(order)}
        return logits | {"part/mu": draw["part/mu"][order]}

    centres = {f"part/logit{k}": np.log(SHARES[k]) for k in range(3)} | {"part/mu": MEANS}
    mcmc, truth, _ = made_up(model, centres, reorder, Y)
    data = from_numpyro(mcmc)
    for name, values in truth.items():
        np.testing.assert_array_equal(flat(data.posterior[name.replace("/", "_")]), values)
    assert data.log_likelihood["part_y"].dims[2:] == ("part_rows",)


def labelled(y):
    w, mu, sd = dirichlet(), normal("mu", 3), positive("sd", 3)
    with plate("rows", len(y)):
        z = sample("z", dist.Categorical(w), infer={"enumerate": "parallel"})
        sample("y", dist.Normal(mu[z], sd[z]), obs=y)


def test_enumerated_labels():
    run = made_up(labelled, PLAIN, along(w=0, mu=0, sd=0), Y)
    np.testing.assert_allclose(flat(check(run).log_likelihood["y"]), by_scipy(run[1]), rtol=1e-4)


def test_one_label_for_several_answers():
    def model(answers):
        w, logits = dirichlet(), normal("logits", 3, 3)  # [items, classes]
        with plate("people", len(answers), dim=-2):
            z = sample("z", dist.Categorical(w), infer={"enumerate": "parallel"})
            with plate("items", 3, dim=-1) as item:
                sample("y", dist.Bernoulli(logits=logits[item, z]), obs=answers)

    answers = np.eye(3)[Z]
    run = made_up(model, {"w": SHARES, "logits": 6 * np.eye(3) - 3}, along(w=0, logits=1), answers)
    p = np.asarray(jax.nn.sigmoid(run[1]["logits"]))[:, None]
    each = stats.bernoulli.logpmf(answers[..., None], p).sum(2)
    expected = logsumexp(each, b=run[1]["w"][:, None], axis=-1)
    np.testing.assert_allclose(flat(check(run).log_likelihood["y"]), expected, rtol=1e-4)


def test_what_is_not_a_finished_mixture_is_refused():
    with pytest.raises(TypeError, match="needs a numpyro.infer.MCMC, not dict"):
        from_numpyro({})
    with pytest.raises(ValueError, match="no draws yet"):
        from_numpyro(MCMC(NUTS(plain), num_warmup=1, num_samples=1))

    def single(y):
        sample("y", dist.Normal(normal("mu")), obs=y)

    def chained(y):
        first = sample("first", dist.Categorical(dirichlet()))
        sample("second", dist.Categorical(jnp.eye(3)[first]))

    def shifted(y):
        z = sample("z", dist.Categorical(dirichlet()).expand([len(y)]))
        sample("y", dist.Normal(jnp.asarray(MEANS)[jnp.roll(z, 1)]), obs=y)

    for model, centres, cause in (
        (shifted, {"w": SHARES}, "does not line up with the labels 'z'"),
        (single, {"mu": 1}, "no mixture among its sites"),
        (chained, {"w": SHARES}, "'second' involves more than one label"),
    ):
        with pytest.raises(ValueError, match=cause):
            from_numpyro(made_up(model, centres, along(), Y)[0])


def sampled(kernel, *args, starts=None, chains=4, draws=500, **kwargs):
    mcmc = MCMC(
        kernel,
        num_warmup=300,
        num_samples=draws,
        num_chains=chains,
        chain_method="vectorized" if chains > 1 else "sequential",
        progress_bar=False,
    )
    mcmc.run(jax.random.key(0), *args, init_params=starts, **kwargs)
    return mcmc


def worst_rhat(data, *names):
    return max(float(arviz_adapter.arviz().rhat(data, var_names=[n])[n].max()) for n in names)


ORDERS = np.array([[0, 1, 2], [2, 0, 1], [1, 0, 2], [2, 1, 0]])


@slow
@pytest.mark.parametrize("model", [plain, labelled])
def test_four_chains_in_different_orders_come_to_agree(model):
    if model is labelled:
        pytest.importorskip("funsor")
    starts = {"mu": MEANS[ORDERS], "sd": np.zeros((4, 3)), "w": np.zeros((4, 2))}
    mcmc = sampled(NUTS(model), Y, starts=starts)
    before, after = (
        arviz_adapter.arviz().from_numpyro(mcmc, log_likelihood=False),
        from_numpyro(mcmc),
    )
    assert worst_rhat(before, "mu") > 1.5 and worst_rhat(after, "mu", "sd", "w") < 1.02
    np.testing.assert_allclose(flat(after.log_likelihood["y"]), by_scipy(mcmc.get_samples()), 1e-4)
    loo = arviz_adapter.arviz().loo(after)
    assert 4 < (loo.p_loo if arviz_adapter.is_legacy() else loo.p) < 12  # it has 8 parameters


@slow
def test_a_run_with_its_labels_enumerated_by_funsor_is_summed_by_row():
    mcmc = sampled(NUTS(rows_last), SQUARE, chains=1, draws=20)
    found = flat(from_numpyro(mcmc).log_likelihood["y"])
    np.testing.assert_allclose(found, by_row(SQUARE, mcmc.get_samples()), rtol=1e-4)


def test_chains_in_different_modes_still_disagree():
    def another_mode(draw, order):
        return {"mu": draw["mu"] * [1, 1, 0] + [-0.3, 2, -3.7], "sd": draw["sd"] * [1, 3, 1]}

    mcmc, truth, seen = made_up(plain, PLAIN, another_mode, Y)
    mcmc._states["z"] = {k: np.stack([seen[k][::2], seen[k][1::2]]) for k in seen}
    assert worst_rhat(from_numpyro(mcmc), "mu") > 1.5


def test_sampled_labels_are_renumbered_with_the_rest():
    def model(y):
        w, mu = dirichlet(), normal("mu", 3)
        with plate("rows", len(y)):
            z = sample("z", dist.Categorical(w))
            sample("y", dist.Normal(mu[z], 0.7), obs=y)

    mcmc, truth, seen = made_up(model, {"w": SHARES, "mu": MEANS}, along(w=0, mu=0), Y)
    truth["z"] = np.tile(Z, (CHAINS * DRAWS, 1))
    seen["z"] = np.argsort(seen["mu"], axis=1)[:, Z]
    mcmc._states["z"]["z"] = seen["z"].reshape(CHAINS, DRAWS, -1)
    check((mcmc, truth, seen))


def test_our_own_model():
    model = mz.KnownCovGMM(3, cov=0.5)

    def reorder(draw, order):
        v = 1 / (1 + np.exp(-draw["sticks"]))
        w = (np.append(v, 1) * np.append(1, np.cumprod(1 - v)))[order]
        return {"centres": draw["centres"][order], "sticks": np.log(w[:2] / [w[1:].sum(), w[2]])}

    run = made_up(model, {"centres": MEANS[:, None], "sticks": np.array([0.1, 0.4])}, reorder, Y)
    data = check(run, ["sticks"])
    expected = by_scipy(
        {"w": run[1]["weights"], "mu": run[1]["means"][..., 0], "sd": np.sqrt([[0.5]])}
    )
    np.testing.assert_allclose(flat(data.log_likelihood["obs"]), expected, rtol=1e-4)


@slow
def test_the_collapsed_kernels_labels_are_aligned():
    kernel = CollapsedGibbs(mz.KnownCovGMM(3, cov=0.5))
    starts = {"labels": ORDERS[:, Z]}
    data = from_numpyro(sampled(kernel, Y, starts=starts, draws=50))
    assert (
        (data.posterior["labels"] == Z).mean(["draw", data.posterior["labels"].dims[2]]) > 0.97
    ).all()
    assert data.log_likelihood["obs"].shape == (4, 50, 90) and "n_clusters" in data.posterior
