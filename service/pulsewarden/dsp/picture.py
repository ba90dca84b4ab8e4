"""Draws a signal as a picture, for training and serving alike."""

import numpy as np
from numpy.typing import NDArray

from pulsewarden.signals import Floats


def draw_trace(signals: Floats, height: int, width: int) -> NDArray[np.float32]:
    """Shape (n, samples) from 0 to 1, to shape (n, height, width): ink 1, paper 0, row 0 on top.

    A column is inked between the lowest and highest point of the line that crosses it. The pen is
    a pixel wide and its edges are shaded, so a small picture keeps heights to well under a pixel.
    `width` must divide the number of samples.
    """
    rows = ((1 - signals) * (height - 1)).astype(np.float32).reshape(len(signals), width, -1)
    onward = np.concatenate([rows[:, 1:, 0], rows[:, -1:, -1]], axis=1)
    top = np.minimum(rows.min(axis=2), onward)[:, None]
    bottom = np.maximum(rows.max(axis=2), onward)[:, None]
    grid = np.arange(height, dtype=np.float32)[:, None]
    ink: NDArray[np.float32] = np.clip(np.minimum(grid - top, bottom - grid) + 1, 0, 1)
    return ink
