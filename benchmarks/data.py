"""The benchmarks' data."""

import numpy as np
from sklearn.decomposition import PCA

import mixzoo as mz


def mnist() -> tuple[np.ndarray, np.ndarray]:
    try:
        return mz.datasets.load_mnist()[:2]
    except OSError as error:
        raise SystemExit(f"Skipped. {error}") from None


def digit_three() -> np.ndarray:
    images, labels = mnist()
    return PCA(50, svd_solver="covariance_eigh").fit_transform(images / 255)[labels == 3]


def blobs(rows: int, dim: int, groups: int, spread: float = 3.0) -> np.ndarray:
    rng = np.random.default_rng(0)
    centres = spread * rng.normal(size=(groups, dim))
    return centres[rng.integers(groups, size=rows)] + rng.normal(size=(rows, dim))
