"""What notebook 7 claims. execute.py runs each part after the cell that it names."""

# %% setup
DRAWS = {"check": 300, "full": 20000}.get(SIZE, DRAWS)
if BRIEF:  # so few draws estimate the tails of LOO's weights poorly
    warnings.filterwarnings("ignore", "Estimated shape parameter")
METHODS = METHODS[:3] if BRIEF else METHODS

# %% loo
loo = az.loo(fits[3].idata)
assert BRIEF or 0.3 < (loo.p if hasattr(loo, "p") else loo.p_loo) < 2

# %% compare
assert np.allclose(table["elpd"], ranking.loc[table.index, "elpd"], atol=0.2)
assert abs(harmonic.sum() - ranking.loc["K = 3", "elpd"]) < 0.5
assert ranking.loc["K = 1", "elpd_diff"] > 3 * ranking.loc["K = 1", "dse"]

# %% sweep
of_four = fits[4].idata.log_likelihood["obs"].values.reshape(-1, len(galaxies))
by_hand = np.log(len(of_four)) - logsumexp(-of_four, axis=0)
if not BRIEF:
    gap, error = table["elpd_diff"], table["se_diff"]
    assert gap.idxmin() == 7 and gap[2] > 10 and gap[[3, 4, 5, 6]].max() < 5
    assert table["recommended"].idxmax() == 3 and error[3] > error[[4, 5, 6]].max()
assert abs(by_hand.sum() - table.loc[4, "elpd"]) < 0.5
assert table.loc[1, "elpd_diff"] > 3 * table.loc[1, "se_diff"]
assert table.loc[2, "elpd_diff"] > 2 * table.loc[3:3, "elpd_diff"].item()

# %% held-out
assert own.index[0] == own["held out, a row"].idxmax() == "nearly normal"
assert own["elpd_diff"].iloc[1] < 2 * own["dse"].iloc[1]
assert (abs(own["elpd a row"] - own["held out, a row"]) < 3 * own["its se"]).all()

# %% priors
assert (
    table.loc["K geometric, mean 10", "clusters"]
    > 2 * table.loc["K - 1 Poisson, mean 1", "clusters"]
)
count, gap = table["clusters"], table["elpd_diff"]
assert count["widths near 4"] < 0.7 * count["widths near 1"]
assert BRIEF or (gap.idxmax() == "widths near 4" and np.ptp(count[gap < 3]) > 4)

# %% bic
assert np.isclose(table.loc[3, "bic"], -2 * fits[3].objective[-1] + (7 * 3 + 2) * np.log(118))
assert table["recommended"].idxmax() == table["bic"].idxmin() == 3
assert few < 0.1 and 0.3 < split < 0.7 and most > 0.75

# %% methods
assert BRIEF or table["elpd_diff"].drop("em").max() < 1
assert BRIEF or np.ptp(table.loc[["collapsed", "gibbs", "nuts"], "elpd"]) < 0.4
