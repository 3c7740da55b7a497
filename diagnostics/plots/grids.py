"""Rows and cluster templates as images."""

from collections.abc import Sequence
from math import isqrt

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from mixzoo.diagnostics.colours import colour as colour_of
from mixzoo.diagnostics.plots import style
from mixzoo.diagnostics.plots.reading import Fitted, Grouped, viewed, word
from mixzoo.diagnostics.plots.style import AxesGrid, Panels
from mixzoo.models import Columns
from mixzoo.models.core.arrays import Estimates

MOST_IMAGES = 200


def is_square(n_pixels: int) -> bool:
    return n_pixels > 1 and isqrt(n_pixels) ** 2 == n_pixels


def image_shape(n_pixels: int, shape: Sequence[int] | None) -> tuple[int, int]:
    if shape is None:
        if not is_square(n_pixels):
            raise style.NotApplicable(
                f"{n_pixels} columns do not make a square image. Give shape=(height, width), or "
                "use plots.clusters if the rows are not images."
            )
        return isqrt(n_pixels), isqrt(n_pixels)
    if np.shape(shape) != (2,) or min(shape) < 1 or shape[0] * shape[1] != n_pixels:
        raise ValueError(f"shape must be (height, width) with {n_pixels} pixels, not {shape!r}.")
    return shape[0], shape[1]


def pixels(fit: Fitted, params: Estimates) -> Float[np.ndarray, "*steps clusters dim"] | None:
    """[..., clusters, columns]: each cluster's mean row, if one family gives it for all."""
    columns = list(fit.data.columns)
    if isinstance(fit.model.family_over(columns), Columns):
        return None
    for name in ("probs", "means", "rates"):
        if name in params and params[name].shape == (*params["weights"].shape, len(columns)):
            return params[name]
    return None


def images(
    array: ArrayLike,
    shape: Sequence[int] | None = None,
    titles: Sequence[object] | None = None,
    *,
    across: int = 10,
    axes: Panels = None,
) -> AxesGrid:
    """A grid of images on one grey scale, dark for high values.

    Parameters
    ----------
    array : array
        Of shape [images, height, width], or [images, pixels].
    shape : tuple of int, optional
        An image's height and width. Square images need none.
    titles : list, optional
        One for each image.
    across : int
        Images in a row of the grid.
    axes : array of matplotlib.axes.Axes, optional
        Where to draw the panels; by default on a new figure.

    Returns
    -------
    numpy.ndarray of matplotlib.axes.Axes

    Examples
    --------
    >>> import mixzoo as mz
    >>> axes = mz.plots.images(np.eye(4))
    """
    array = np.atleast_2d(np.asarray(array, float))
    if array.ndim > 3 or not array.size:
        raise ValueError(
            f"array must be [images, pixels] or [images, height, width]: {array.shape}"
        )
    if array.ndim == 2 or shape is not None:
        array = array.reshape(len(array), *image_shape(array[0].size, shape))
    if len(array) > MOST_IMAGES:
        raise ValueError(f"{len(array):,} images are too many. Pass at most {MOST_IMAGES}.")
    if titles is not None and len(titles) != len(array):
        raise ValueError(f"There are {len(titles)} titles for {len(array)} images.")
    side = 0.9 if min(across, len(array)) > 5 else 1.4
    height = side * float(np.clip(array.shape[1] / array.shape[2], 0.3, 3))
    axes = style.several(axes, len(array), across, (side, height + 0.15 * (titles is not None)))
    low, high = np.nanmin(array), np.nanmax(array)
    for ax, image in zip(axes, array, strict=True):
        ax.imshow(image, cmap="Greys", vmin=low, vmax=high, interpolation="nearest")
        ax.set(xticks=[], yticks=[])
        ax.spines[:].set(visible=True, color=style.PALE)
    for ax, title in zip(axes, () if titles is None else titles, strict=False):
        ax.set_title("\n".join(map(style.literal, str(title).split("\n"))), size="small", pad=3)
    return axes


def templates(
    fit: Fitted | Grouped,
    shape: Sequence[int] | None = None,
    *,
    across: int = 10,
    axes: Panels = None,
) -> AxesGrid:
    """Each cluster's mean as an image, framed in its colour, under its number and weight.

    Parameters
    ----------
    fit : Fit or Groups
        What to draw.
    shape : tuple of int, optional
        An image's height and width. Square images need none.
    across : int
        Images in a row of the grid.
    axes : array of matplotlib.axes.Axes, optional
        Where to draw the panels; by default on a new figure.

    Returns
    -------
    numpy.ndarray of matplotlib.axes.Axes

    Examples
    --------
    >>> import mixzoo as mz
    >>> ratings = mz.datasets.load("carcinoma")
    >>> fit = mz.fit(mz.BernoulliMixture(3), ratings, "em", restarts=4)
    >>> axes = mz.plots.templates(fit, shape=(1, 7))
    """
    fit = viewed(fit)
    params = fit.params
    means = pixels(fit, params)
    if word(fit) == "group" and all(dtype.kind in "biuf" for dtype in fit.data.dtypes):
        means = fit.data.groupby(fit.labels).mean().to_numpy(float)
    if means is None:
        raise style.NotApplicable(
            "plots.templates needs one Bernoulli, Gaussian or Poisson family for all columns. "
            "Use plots.clusters or plots.profile."
        )
    titles = [f"{k}: {weight:.1%}" for k, weight in enumerate(params["weights"])]
    axes = images(means, shape, titles, across=across, axes=axes)
    for k, ax in enumerate(axes):
        ax.spines[:].set(color=colour_of(k), linewidth=2)
    return axes
