"""What notebook 3 claims. execute.py runs each part after the cell that it names."""

# %% setup
DRAWS = {"check": 1000, "full": 20000}.get(SIZE, DRAWS)

# %% cavi
assert np.isclose(elbo, cavi.objective[-1]) and np.allclose(m, cavi.params["means"], atol=1e-3)

# %% ascent
for k, mean in enumerate(cavi.params["means"]):
    assert np.linalg.norm(mean) < np.linalg.norm(X[cavi.labels == k].mean(0))
assert (np.diff(from_noise.objective) > -1e-9).all()

# %% evidence
assert np.log(6) < evidence - bound < 2 * np.log(6)

# %% library
assert abs(ours - theirs) < 0.1 and min(ours, theirs) > bound

# %% clouds
centres, sds = spread[columns[:2]], spread[columns[2:4]]
assert (abs(centres - centres.loc["exact"]) < 0.5 * sds.loc["exact"].to_numpy()).all(axis=None)
assert spread["correlation"].abs().gt(0.2).tolist() == [True, False, False, False]
assert (sds.idxmax() == "exact").all() and (sds.idxmin() == "CAVI").all()
assert np.allclose(sds.loc["our guide"], sds.loc["SVI"], rtol=0.15)
assert all(fit.diagnose().ok for fit in fits.values())

# %% autoguide (costly)
assert ours < -result.losses[-500:].mean() < ours + 0.5
assert np.allclose(spread.loc["autoguide"][:4], spread.loc["exact"][:4], rtol=0.1)
assert abs(correlation - spread.loc["exact", "correlation"]) < 0.1
