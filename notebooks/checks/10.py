"""What notebook 10 claims. execute.py runs each part after the cell that it names."""

# %% setup
DRAWS = {"full": 10_000}.get(SIZE, DRAWS)
assert (x[1:][x[:-1] < 67] < 67).mean() < 0.12

# %% enumeration
assert np.isclose(logsumexp(log_joint), total, atol=1e-4)

# %% smoothing
assert np.allclose(smoothed[:, 1], exact, atol=1e-5) and np.isclose(
    filtered[-1, 1], exact[-1], atol=1e-5
)

# %% em
assert np.isclose(forward(p["initial"], p["transitions"], log_lik)[0], hmm.objective[-1], atol=0.01)
assert criteria["Markov"]["bic"] < criteria["mixture"]["bic"] - 50

# %% estimates
assert (
    p["transitions"][1, 1] < 0.12
    and hmm.estimates().filter(like="initial", axis=0)["se"].isna().all()
)

# %% states
assert np.allclose(
    answers["filtered"], forward(p["initial"], p["transitions"], log_lik)[1][:, 1], atol=1e-4
)

# %% forecast
assert (
    short.iloc[0] > short.iloc[-1] > short.iloc[1] and abs(short.iloc[-1] - (x < 67).mean()) < 0.05
)

# %% hdp (costly)
assert 15 < (np.diff(truth) != 0).sum() < 30
assert (np.bincount(learned.labels) > 20).sum() == 4
assert adjusted_rand_score(truth, learned.labels) > 0.95 > 0.8 > adjusted_rand_score(truth, nearest)
