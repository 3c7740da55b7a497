"""What notebook 8 claims. execute.py runs each part after the cell that it names."""

# %% setup
DRAWS = {"check": 300, "full": 10000}.get(SIZE, DRAWS)

# %% function
assert two.method == "collapsed" and two.diagnose().ok
assert two.params["theta"].min() < 0.15 and two.params["theta"].max() > 0.7

# %% shared
assert found["slope"] > 0 > one_line[0]
assert ((lines.labels == 1) == (birds["species"] == "Gentoo")).mean() > 0.98

# %% test
assert np.allclose(one.score_samples(outcomes), exact)
assert (abs(by_class.mean(0) - by_function.mean(0)) < 0.2 * by_function.std(0)).all()
assert np.allclose(by_class.std(0), by_function.std(0), rtol=0.15)

# %% methods (costly)
assert table["ok"].all() and (np.ptp(table.drop(columns="ok").to_numpy(), axis=0) < 0.02).all()

# %% weights (costly)
misplaced = [abs(np.exp(f.score_samples(outcomes)) - shares).sum() / 2 for f in shown.values()]
assert max(misplaced[1:]) < misplaced[0] / 2

# %% inside
best = chains.loc[chains["lp"].idxmax()]
assert abs(best["slope"] - found["slope"]) < 0.5 * best["its sd"]
