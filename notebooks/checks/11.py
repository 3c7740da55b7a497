"""What notebook 11 claims. execute.py runs each part after the cell that it names."""

# %% setup
CLASSES = [2] if BRIEF else CLASSES

# %% classes
assert np.isclose(by_hand, plain[2].objective[-1])

# %% growth (costly)
assert np.isclose(by_hand, mixed[2].objective[-1])

# %% bic (costly)
assert bic.idxmin().tolist() == [4, 2]
assert bic.min().iloc[1] < bic.min().iloc[0] - 100
assert ari > 0.75 > 0.4 > adjusted_rand_score(declining, of_people(plain[CLASSES[-1]]))

# %% estimates (costly)
found = mixed[2].estimates()
true = {
    "slope[0]": -0.2,
    "slope[1]": -1.5,
    "level[0]": 25,
    "level[1]": 25,
    "spread": 3,
    "noise": 1,
    "weights[1]": 0.35,
}
assert mixed[2].diagnose().ok
assert all(
    abs(found.loc[name, "estimate"] - value) < 3 * found.loc[name, "se"]
    for name, value in true.items()
)

# %% effects (costly)
assert (abs(guess - own_level) < 1.96 * doubt).mean() > 0.89
