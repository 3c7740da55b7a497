"""What notebook 9 claims. execute.py runs each part after the cell that it names."""

# %% setup
N = {"full": 20000}.get(SIZE, N)

# %% groups
assert groups.n_groups == 3
assert groups.columns.loc["respondent_id", "role"] == "left out"
assert pd.crosstab(groups.labels, kind).max(axis=1).sum() > 0.85 * N

# %% sweep
assert table["recommended"].idxmax() == 3

# %% estimates
assert not estimates.attrs["notes"]
shares = estimates.filter(like="weights", axis=0)
assert (shares["se"] > np.sqrt(shares["estimate"] * (1 - shares["estimate"]) / N)).all()
drives = estimates.filter(like="drives", axis=0)
assert (abs(drives["estimate"] - habits[:, 4]) < 3 * drives["se"]).all()

# %% covariates
assert (abs(effects["estimate"] - [-0.05, 0]) < 3 * effects["se"]).all()

# %% outcome
assert np.ptp(steps["by label"]) < np.ptp(steps["estimate"])
assert (abs(np.sort(steps["estimate"]) - [4, 7, 11]) < 0.7).all()
