"""What notebook 4 claims. execute.py runs each part after the cell that it names."""

# %% start
from functools import partial

# %% setup
ITERATIONS = {"check": 10, "full": 50}.get(SIZE, ITERATIONS)
RESTARTS = {"full": 4}.get(SIZE, RESTARTS)
TESTED = None if SIZE == "full" else TESTED
if BRIEF:
    TEMPLATES, CANDIDATES = [10, 15], [12, 15, 30]
    mz.datasets.load_digits = partial(mz.datasets.load_digits, download=False)

# %% prior
assert observed[[0, 7]].sum() > np.quantile(simulated[:, [0, 7]].sum(1), 0.99)

# %% nuts
assert before > 1.3 and after < 1.05

# %% library
assert (abs(by_nuts.mean(0) - by_library.mean(0)) < 0.25 * by_library.std(0)).all()
assert np.allclose(by_nuts.std(0), by_library.std(0), rtol=0.25)
assert abs(membership[:, ours] - slides.predict_proba(ratings)[:, theirs]).max() < 0.1

# %% digits
STATED = SIZE == "default" and digits.shape == (28, 28)  # the run that the text describes

# %% images
if BRIEF:
    images, labels = images[: len(X)], labels[: len(X)]

# %% two
agreement = ((two.labels == 0) == (labels[rows] == 6)).mean()
assert max(agreement, 1 - agreement) > 0.95 or not STATED

# %% one-step
assert np.isclose(logsumexp(joint, axis=1).sum(), two.objective[0])
assert np.allclose(new_probs, probs[1], atol=1e-6) and np.allclose(new_weights, weights[1])
assert (np.diff(two.objective) > -1e-6).all()

# %% gains
gains, found = np.diff(ten.objective), pd.crosstab(ten.labels, y)
if STATED:
    assert gains[:12].sum() > 0.9 * gains.sum() and (np.diff(gains[12:]) > 0).any()
    assert not ten.converged and not found.idxmax(axis=1).is_unique
    assert (found[[4, 7, 9]].min(axis=1) > 20).any()

# %% naming
if STATED:
    assert scores["majority"].iloc[0] < scores["majority"].iloc[-2] < scores["majority"].iloc[-1]
    apart = scores["majority"] - scores["likelihood"]
    assert apart.idxmax() == 10 and apart.iloc[1:].abs().max() < 0.03

# %% zeros
if STATED:
    assert (
        impossible.any() and smooth.score_samples(test).min() > fits[10].score_samples(test).min()
    )

# %% how-many
assert np.allclose(curves["-BIC / 2, pixels that vary"], -table["bic"].sort_index() / 2 / len(X))
if STATED:
    best, gain = curves.idxmax(), curves.iloc[-1] - curves.iloc[0]
    assert best.iloc[2:].tolist() == [12, 18] and best.iloc[:2].min() > 35
    assert gain["training"] > 1.5 * gain["held out"] > 0
