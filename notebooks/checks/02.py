"""What notebook 2 claims. execute.py runs each part after the cell that it names."""

# %% setup
DRAWS = {"check": 500, "full": 10000}.get(SIZE, DRAWS)

# %% prior
assert lopsided > 0.5 and prior["obs"].min() < x.min() < x.max() < prior["obs"].max()

# %% raw
assert az.rhat(raw)["means"].min() > 1.5

# %% aligned
assert all(az.rhat(aligned, var_names=[name])[name].max() < 1.02 for name in ("means", "weights"))

# %% rank-and-pair (costly)
shares = np.concatenate(aligned.posterior["weights"].values)
assert (np.corrcoef(shares.T)[np.triu_indices(K, 1)] < 0).all()

# %% library
assert fit.diagnose().ok and (abs(theirs.mean() - truth) < 2 * theirs.std()).all()
assert (abs(ours.mean() - theirs.mean()) < 0.2 * theirs.std()).all()
assert np.allclose(ours.std(), theirs.std(), rtol=0.15)

# %% exact
# The first K labellings differ only in the last row, so they give its conditional.
conditional = exact[:K] / exact[:K].sum()
assert np.allclose(softmax(seating(few[5], *statistics(few[:5], every[0, :5]))), conditional, 1e-3)
assert all(worst_error(labels) < 5 for labels in samples.values())

# %% chains
paths = {
    name: np.array([list(map(log_likelihood, run)) for run in chains[name]]) for name in chains
}
assert all((abs(heights[:, 9:] - at_truth) < 5).all() for heights in paths.values())
assert paths["blocked"][:, 0].mean() < paths["collapsed"][:, 0].mean() < at_truth

# %% geyser
assert geyser.diagnose().ok

# %% predictive (costly)
assert not geyser.diagnose().cautions
