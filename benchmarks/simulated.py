"""Varied tables with known groups, on which the design of ``find_groups`` is settled."""

import numpy as np
import pandas as pd

SHAPES = ("normal", "normal", "heavy tails", "flat", "skewed", "log-normal")
EXTRAS = ("none", "none", "noise columns", "rounded", "outliers", "missing")


def _within(rng: np.random.Generator, shape: str, n: int, dim: int) -> np.ndarray:
    if shape == "heavy tails":
        return rng.normal(size=(n, dim)) / np.sqrt(rng.chisquare(5, (n, 1)) / 3)
    if shape == "flat":
        return rng.uniform(-(3**0.5), 3**0.5, (n, dim))
    if shape == "skewed":
        return (rng.gamma(4, size=(n, dim)) - 4) / 2
    return rng.normal(size=(n, dim))


def table(seed: int) -> tuple[str, pd.DataFrame, np.ndarray]:
    """A description, the table and the true groups, with -1 for an outlier."""
    rng = np.random.default_rng([seed, 2026])
    shape, extra = SHAPES[seed % 6], EXTRAS[seed // 6 % 6]
    dim = int(rng.choice([2, 4, 4, 8, 13, 30], p=[0.25, 0.15, 0.15, 0.22, 0.18, 0.05]))
    n = int(np.exp(rng.uniform(np.log(max(60, 10 * dim)), np.log(1000))))
    n = (3000, 20_000)[seed % 2] if seed % 23 == 22 and dim <= 8 else n
    k = min(int(rng.choice([1, 2, 2, 3, 3, 4, 5, 7])), n // 30)
    sizes = 12 + rng.multinomial(n - 12 * k, rng.dirichlet(np.full(k, 3.0)))
    useful = max(2, dim // 2) if extra == "noise columns" else dim

    centres = rng.normal(size=(k, useful))
    gaps = np.linalg.norm(centres[:, None] - centres, axis=-1)[np.triu_indices(k, 1)]
    apart = rng.uniform(3.2, 6.5)  # the nearest two, in standard deviations
    centres *= apart / gaps.min() if k > 1 else 0
    unlike, parts = rng.choice([0, 0.2, 0.4]), []
    for centre, size in zip(centres, sizes, strict=True):
        turn = np.linalg.qr(rng.normal(size=(useful, useful)))[0]
        widths = np.exp(unlike * (rng.normal(size=useful) + rng.normal() / 2))
        parts.append(centre + _within(rng, shape, size, useful) * widths @ turn)
    X, truth = np.vstack(parts), np.repeat(np.arange(k), sizes)
    if correlated := rng.random() < 0.5:  # one size factor runs through every column
        X = X + X @ np.linalg.qr(rng.normal(size=(useful, 1)))[0] * rng.uniform(1, 3, useful)
    X = np.hstack([X, rng.normal(size=(n, dim - useful))])
    X = (X - X.mean(0)) / X.std(0)
    if shape == "log-normal":
        X = np.exp(X * rng.uniform(0.3, 1.2, dim))
    if extra == "rounded":
        X = np.round(X * 6)
    if extra == "outliers":
        wild = rng.choice(n, max(n // 40, 2), replace=False)
        X[wild], truth[wild] = X.mean(0) + rng.uniform(-5, 5, (len(wild), dim)) * X.std(0), -1
    if extra == "missing":
        X[rng.random(X.shape) < 0.03] = np.nan
    words = f"{n} x {dim}, {k} {shape}, gap {apart:.1f}, unlike {unlike}, {extra}"
    return words + ", correlated" * correlated, pd.DataFrame(X).add_prefix("x"), truth


def one_group(seed: int) -> tuple[str, pd.DataFrame, np.ndarray]:
    """One cloud of any shape, whose columns are independent, share a trait, or are mixed up."""
    rng, shape = np.random.default_rng([seed, 2028]), SHAPES[seed % 6]
    n = int(np.exp(rng.uniform(np.log(40), np.log(1000))))
    dim = min(int(rng.choice([1, 2, 2, 3, 4, 5, 6, 8, 10])), n // 8)
    shared = rng.uniform(0.3, 0.85)
    trait = np.linalg.cholesky(shared + (1 - shared) * np.eye(dim)).T
    mixing = (np.eye(dim), trait, rng.normal(size=(dim, dim)))[rng.integers(3)]
    X = _within(rng, shape, n, dim) @ mixing
    if shape == "log-normal":
        X = np.exp(X / X.std(0) * rng.uniform(0.3, 1, dim))
    return f"{n} x {dim}, 1 {shape}", pd.DataFrame(X).add_prefix("x"), np.zeros(n, int)


# Tables of mixed columns, surveys and wide tables.

KINDS = (
    *(
        "measurements",
        "mixed",
        "yes/no classes",
        "category classes",
        "rating types",
        "rating trait",
    ),
    *("yes/no trait", "mixed trait", "wide", "mostly noise", "amounts", "unrelated"),
    "overlapping classes",
)
ECHOES = ("nothing", "dummies", "nested", "band", "total", "shares", "repeat")


def _cut(rng: np.random.Generator, latent: np.ndarray, steps: int) -> np.ndarray:
    """A latent normal as a rating from 1 to ``steps``, with uneven cuts."""
    shares = np.cumsum(rng.dirichlet(np.full(steps, 5.0)))[:-1]
    return 1 + np.searchsorted(np.quantile(latent, shares), latent)


def _centres(rng: np.random.Generator, k: int, dim: int, apart: float) -> np.ndarray:
    """Centres of which the nearest two are ``apart``, and differ in many columns."""
    if k == 1:
        return np.zeros((1, dim))
    tries = rng.uniform(-1, 1, (5, k, dim))
    gaps = np.linalg.norm(tries[:, :, None] - tries[:, None], axis=-1)[:, *np.triu_indices(k, 1)]
    return tries[gaps.min(1).argmax()] * apart / gaps.min(1).max()


def _traits(rng: np.random.Generator, n: int, dim: int, n_traits: int) -> np.ndarray:
    """Items that each measure one of a few correlated traits."""
    traits = 0.9 * rng.normal(size=(n, n_traits)) + 0.44 * rng.normal(size=(n, 1))
    loadings = rng.uniform(0.45, 0.85, dim) * rng.choice([1, 1, 1, -1], dim)
    noise = np.sqrt(1 - loadings**2) * rng.normal(size=(n, dim))
    return traits[:, np.arange(dim) % n_traits] * loadings + noise


def mixed(rng: np.random.Generator, latent: np.ndarray) -> list[np.ndarray]:
    makers = (
        lambda z: z.round(2),
        lambda z: np.array(["no", "yes"])[_cut(rng, z, 2) - 1],
        lambda z: np.exp(z / z.std() * 0.8).round(3),
        lambda z: rng.permutation(list("abcd"))[_cut(rng, z, 4) - 1],
        lambda z: _cut(rng, z, 2) - 1,
        lambda z: _cut(rng, z, int(rng.integers(3, 7))),
    )
    return [makers[d % len(makers)](z) for d, z in enumerate(latent.T)]


def _columns(rng: np.random.Generator, kind: str, truth: np.ndarray) -> list[np.ndarray]:
    n, k, dim = len(truth), truth.max() + 1, int(rng.integers(8, 22))

    def grouped(dim: int, low: float, high: float) -> np.ndarray:
        return _centres(rng, k, dim, rng.uniform(low, high))[truth] + rng.normal(size=(n, dim))

    if kind in ("mixed", "unrelated"):
        return mixed(rng, grouped(dim, 3.8, 6.5))
    if kind == "overlapping classes":  # as patients are: the ill vary in how ill they are
        ill = (truth > 0) * rng.normal(1, 0.25, n)
        effects = _centres(rng, 2, dim, rng.uniform(3, 4.2))
        return mixed(rng, np.outer(ill, effects[1] - effects[0]) + _traits(rng, n, dim, dim // 2))
    if kind == "mixed trait":
        return mixed(rng, _traits(rng, n, dim, int(rng.integers(1, 3))))
    if kind == "yes/no classes":
        return [_cut(rng, z, 2) - 1 for z in grouped(dim + 2 * k, 4.5, 7).T]
    if kind == "category classes":
        shares = rng.dirichlet(np.full(4, 0.8), (dim + 4, k)).cumsum(-1)[:, truth]
        return list(np.array(list("acgt"))[(rng.random((dim + 4, n, 1)) > shares[..., :3]).sum(-1)])
    if kind == "rating types":
        latent = grouped(dim, 4.2, 6.5) + rng.choice([0, 0.5]) * rng.normal(size=(n, 1))
        return [_cut(rng, z, 5) for z in latent.T]
    if kind in ("rating trait", "yes/no trait"):
        steps = 2 if kind == "yes/no trait" else int(rng.integers(4, 8))
        return [_cut(rng, z, steps) for z in _traits(rng, n, dim - 3, int(rng.integers(1, 4))).T]
    if kind == "amounts":
        amounts = np.exp(3 + 0.5 * grouped(dim // 3 + 2, 5, 7)).round(2)
        return list((amounts * (rng.random(amounts.shape) > rng.uniform(0.1, 0.3))).T)
    useful = grouped(40, 7, 12) if kind == "wide" else grouped(dim // 2, 5, 7)
    return list(np.hstack([useful, rng.normal(size=(n, int(rng.integers(60, 400))))]).T)


def _echo(rng: np.random.Generator, echo: str, n: int) -> dict[str, np.ndarray]:
    """Columns that depend on one another, and have nothing to do with the groups."""
    code, amounts = rng.integers(6, size=n), rng.gamma(6, size=(n, 3)).round(2)
    age, answer = rng.integers(18, 80, n), rng.integers(2, size=n)
    parts = {f"part{d}": amounts[:, d] for d in range(3)}
    return {
        "nothing": {},
        "dummies": {f"in{level}": (code % 3 == level).astype(int) for level in range(3)},
        "nested": {"town": np.array(list("pqrstu"))[code], "coast": np.array(list("ew"))[code % 2]},
        "band": {
            "age": age,
            "band": np.array(["young", "middle", "old"])[np.digitize(age, [35, 60])],
        },
        "total": parts | {"total": amounts.sum(1)},
        "shares": {name: (100 * part / amounts.sum(1)).round(1) for name, part in parts.items()},
        "repeat": {"asked": answer, "again": answer ^ (rng.random(n) < 0.03)},
    }[echo]


def any_table(seed: int, echoes: bool = True) -> tuple[str, pd.DataFrame, np.ndarray]:
    """Like :func:`table`, but of any of the ``KINDS``, and with one of the ``ECHOES``."""
    rng, kind = np.random.default_rng([seed, 2027]), KINDS[seed % len(KINDS)]
    echo = ECHOES[seed % len(ECHOES) * echoes]
    if kind == "measurements":
        name, frame, truth = table(int(rng.integers(1000, 10**6)))
    else:
        n = int(np.exp(rng.uniform(*np.log((40, 150) if kind == "wide" else (150, 1500)))))
        k = 1 if "trait" in kind or kind == "unrelated" else int(rng.choice([2, 2, 3, 3, 4, 5]))
        k = 2 if kind == "overlapping classes" else min(k, n // 20)
        truth = rng.choice(k, n, p=rng.dirichlet(np.full(k, 8.0)))
        frame = pd.DataFrame({f"x{d}": x for d, x in enumerate(_columns(rng, kind, truth))})
        frame = frame.mask(rng.random(frame.shape) < rng.choice([0, 0, 0.04]))
        name = f"{seed}: {kind}, {n} x {frame.shape[1]}"
    return f"{name}, {echo}", frame.assign(**_echo(rng, echo, len(frame))), truth
