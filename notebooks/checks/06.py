"""What notebook 6 claims. execute.py runs each part after the cell that it names."""

# %% start
from functools import partial

import mixzoo as mz

if BRIEF:
    os.environ.pop("MIXZOO_MNIST", None)  # the small digits need only 15 dimensions
    mz.datasets.load_digits = partial(mz.datasets.load_digits, download=False)

# %% setup
EACH = {"check": 120, "full": None}.get(SIZE, EACH)
SWEEPS = {"check": 24, "full": 3000}.get(SIZE, SWEEPS)
PILOT = {"check": 110, "full": 2000}.get(SIZE, PILOT)
STATED = SIZE == "default" and digits.shape == (28, 28)  # the run that the text describes
if BRIEF:
    NUTS_STEPS = {"num_warmup": 60, "num_samples": 50}

# %% prior
assert wide > 10 * narrow

# %% divergences
assert divergences.sum() > 0 or not STATED

# %% library
assert abs(ours - theirs).mean() < (0.05 if STATED else 0.2)
assert not STATED or abs(counts["NUTS"].mean() - counts["mz.fit"].mean()) < 0.5

# %% accuracy
assert not STATED or 0.94 < right.mean() < 0.98

# %% traces
assert not STATED or min(fit.stability().mean() for fit in fits) > 0.9

# %% pilots
for fit in pilots.values() if D == 50 and not BRIEF else ():
    lp = fit.idata.sample_stats["lp"].values
    assert np.ptp(lp.mean(1)) > 3 * np.median(lp.std(1))

# %% raftery
if STATED:
    lp = pilots["single-row moves"].idata.sample_stats["lp"].values
    assert max(raftery_lewis(chain, q=0.5, r=0.1).total for chain in lp) > 3 * PILOT

# %% alternatives
if STATED:
    same_prior, error = results["test accuracy"].iloc[:-1], results["standard error"].max()
    assert np.ptp(same_prior) < 2 * error < results["test accuracy"].iloc[-1] - same_prior.max()
