"""What notebook 1 claims. execute.py runs each part after the cell that it names."""

# %% setup
DRAWS = {"full": 10000}.get(SIZE, DRAWS)

# %% groups
assert groups.n_groups == 3 and groups.diagnose().ok

# %% crosstab
assert found.max(axis=1).sum() > 0.95 * len(table)

# %% skewed
assert components.labels.max() > 0 and joined.n_groups == 1

# %% fit
assert fit.diagnose().ok

# %% count
assert fit.cluster_count().max() < 0.5

# %% clusters
large = found.iloc[:3]
assert large.idxmax(axis=1).is_unique and large.max(axis=1).sum() > 0.95 * len(table)

# %% doubtful
assert doubtful[measured].iloc[:2].isna().all(axis=None)

# %% by-hand
assert gap < 0.02

# %% new-rows
assert fit.score_samples(new)[2] < fit.score_samples(X).min()

# %% predictive
assert (X["flipper_length_mm"].dropna() % 5 == 0).mean() > 0.3

# %% save
assert np.array_equal(again.predict(new), fit.predict(new))
