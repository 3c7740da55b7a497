"""Animations as GIF files, which play anywhere and need only Pillow."""

from base64 import b64encode
from collections.abc import Callable, Iterable
from html import escape
from io import BytesIO
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Int
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from mixzoo.models.core import checks

MOST_BYTES = 140_000  # a notebook holds the file twice, in base 64


class Animation:
    """What :func:`animate_em` and :func:`animate_crp` return. As a notebook cell's value, it plays.

    Attributes
    ----------
    gif : bytes
        The file's content.

    Examples
    --------
    >>> import mixzoo as mz
    >>> mz.plots.animate_crp(customers=20, max_frames=2).gif[:3]
    b'GIF'
    """

    def __init__(self, frames: list[Image.Image], description: str, seconds: float) -> None:
        self.description = description
        samples = np.vstack([np.asarray(frames[i]) for i in (*range(len(frames))[:4], -1)])
        palette = Image.fromarray(samples).quantize(128, Image.Quantize.FASTOCTREE)
        frames = [frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames]
        self._still, n = _encode(frames[-1], "png", optimize=True), len(frames)
        while True:  # drop frames until it is small, but not so many that it stops being a film
            first, *rest = (frames[i] for i in np.linspace(0, len(frames) - 1, n).astype(int))
            pauses = [int(min(1000 * seconds / n, 500))] * (n - 1) + [2000]
            self.gif = _encode(
                first, "gif", save_all=True, append_images=rest, duration=pauses, loop=0
            )
            if len(self.gif) <= MOST_BYTES or n <= 6:
                break
            n = max(6, min(n - 1, n * MOST_BYTES // len(self.gif)))
        self.n_frames = n

    def save(self, path: str | PathLike[str]) -> None:
        """Write a .gif file.

        Parameters
        ----------
        path : str or path
            The file to write.
        """
        if Path(path).suffix.lower() != ".gif":
            raise ValueError(f"An animation is saved as a GIF, so {str(path)!r} must end in .gif.")
        Path(path).write_bytes(self.gif)

    def __repr__(self) -> str:
        return f"<Animation of {self.description}: {self.n_frames} frames>"

    def _repr_html_(self) -> str:
        source = f"data:image/gif;base64,{b64encode(self.gif).decode()}"
        return f'<img alt="{escape(self.description)}" src="{source}">'

    def _repr_mimebundle_(self, include: object = None, exclude: object = None) -> dict[str, str]:
        """For viewers that show no HTML: the GIF, and its last frame."""
        files = {"image/gif": self.gif, "image/png": self._still}
        return {kind: b64encode(content).decode() for kind, content in files.items()}


def _encode(image: Image.Image, kind: str, **options: Any) -> bytes:
    image.save(file := BytesIO(), kind, **options)
    return file.getvalue()


def stage(width: float, height: float) -> Figure:
    """A figure that pyplot does not know, so that a notebook shows no stray still of it."""
    return Figure((width, height), dpi=80, layout="constrained", facecolor="white")


def moments(n: int, max_frames: int) -> Int[np.ndarray, " frames"]:
    """Up to ``max_frames`` of 0 to n - 1, closer together at the start, where most happens."""
    frames = min(n, checks.whole("max_frames", max_frames, 2))
    return np.arange(frames) + np.round(np.linspace(0, 1, frames) ** 3 * (n - frames)).astype(int)


def film(figure: Figure, show: Callable[[int], None], steps: Iterable[int]) -> list[Image.Image]:
    """The figure after each ``show(step)``. The first frame's layout is kept, so nothing jumps."""
    canvas, frames = FigureCanvasAgg(figure), []
    for step in steps:
        show(int(step))
        canvas.draw()
        figure.set_layout_engine("none")
        frames.append(Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB"))
    return frames
