"""What notebook 5 claims. execute.py runs each part after the cell that it names."""

# %% setup
DRAWS = {"check": 100, "full": 5000}.get(SIZE, DRAWS)
if BRIEF:
    WARMUP, ROWS = 100, [30, 300]
if BRIEF:
    galaxies = mz.datasets.load("galaxies")

# %% sticks
for alpha in (1, 10, 100):
    below = break_sticks(rng, alpha, 2000, 1000) * (atoms < 0)
    assert np.isclose(below.sum(1).var(), 0.25 / (alpha + 1), rtol=0.15)

# %% tables
for counts in (from_sticks, from_sampler):
    batches = counts.reshape(40, -1).mean(1)
    assert abs(batches.mean() - expected) < 4 * batches.std() / np.sqrt(40)


# %% enumeration
def worst_error(labels):
    """Among the partitions that are not rare, in standard errors from 20 batches."""
    batches = np.array([frequencies(batch) for batch in np.split(np.array(labels), 20)])
    usual = chances["exact"].to_numpy() > 0.005
    errors = batches.std(0, ddof=1)[usual] / np.sqrt(20)
    return (abs(batches.mean(0) - chances["exact"])[usual] / errors).max()


assert len(partitions) == 203 and worst_error(by_hand) < 5

# %% kernel (costly)
assert worst_error(seated.get_samples()["labels"]) < 5 and distances.max() < 0.025

# %% prior
assert (
    prior["weights"][:, -1].mean() < 0.01 and np.sort(prior["weights"])[:, -2:].sum(1).mean() > 0.75
)

# %% modes
assert BRIEF or (az.rhat(lp) > 1.05 and chains.iloc[:, -1].min() < 0.05)

# %% others (costly)

# %% results
gaps = results.iloc[:, 1]
assert (results["ARI"] > 0.95).all()
assert BRIEF or (gaps["NUTS"] < 0.05 and gaps.idxmin() == "NUTS" and gaps.max() < 0.1)
assert counts.loc[truth.nunique() + 1 :, "collapsed"].sum() > 0.1

# %% last-stick (costly)
spans = {
    name: np.diff(np.log(np.quantile(-np.sort(-draws), [0.05, 0.95], axis=0)), axis=0)[0]
    for name, draws in ranked.items()
}
narrowing = spans["posterior"] / spans["prior"]
assert narrowing[0] < 0.5 < narrowing[-1]
assert moving.min() > 0.5 * moving.max() and nuts.diagnose().last_stick_mass < 0.01
assert nuts.diagnose().ok

# %% density (costly)
assert whole.diagnose().ok and cut_off.diagnose().ok
assert abs(whole.score_samples(galaxies) - cut_off.score_samples(galaxies)).mean() < 0.03

# %% alpha
assert traces.mean()["alpha = 5"] > 2 * traces.mean()["alpha = 0.2"]
assert BRIEF or traces.std().iloc[-1] > traces.std()["alpha = 1"]
assert BRIEF or all(fit.diagnose().ok for fit in by_alpha.values())

# %% one-group
if not BRIEF:
    assert found["Dirichlet process"][-1] < 0.05 and found["prior on K"][-1] > 0.5

# %% components (costly)
assert finite.diagnose().ok and finite.component_count().loc[:5].sum() < 0.02
assert np.ptp(finite.component_count().loc[22:]) < 0.01
