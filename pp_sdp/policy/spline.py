"""Fit the storage end value as a cubic spline (Eq. 7, Eq. 8 and Eq. 9): twice differentiable, and concave."""

import numpy as np
from scipy.interpolate import PPoly

CELLS = 400
SPLINE_COLUMNS = ["from_mwh", "to_mwh", "c0", "c1", "c2", "c3"]
_NO_BEND = 1e-10  # of the steepest slope


def fit_spline(corners: np.ndarray, costs: np.ndarray) -> PPoly:
    """Return the value of each level over the lowest, as the B-spline whose control points lie on a cost curve.

    Such a spline is concave because its control points are, which the interpolation of Eq. 10 is not. It rounds each
    corner over a cell or two, and keeps the value and the one-sided slope at both ends.
    """
    x, h = np.linspace(corners[0], corners[-1], CELLS + 1, retstep=True)
    coefficients, bend = _coefficients(-np.interp(x, corners, costs), h)
    straight = np.abs(bend) <= _NO_BEND * np.abs(coefficients[2]).max()
    coefficients[:2, straight[:-1] & straight[1:]] = 0
    # A knot with straight cells on both sides is not needed.
    knots = np.concatenate(([True], ~(straight[:-2] & straight[1:-1] & straight[2:])))
    return PPoly(coefficients[:, knots], np.append(x[:-1][knots], x[-1]))


def pieces_of(spline: PPoly) -> np.ndarray:
    """Return a row of `SPLINE_COLUMNS` for each piece of the spline."""
    return np.column_stack([spline.x[:-1], spline.x[1:], spline.c[::-1].T]) + 0.0


def even_spline_pieces(levels: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return such rows for one storage after another, from their `values` at evenly spaced `levels`."""
    coefficients, _ = _coefficients(values, levels[:, 1:2] - levels[:, :1])
    return (
        np.stack([levels[:, :-1], levels[:, 1:], *coefficients[::-1]], axis=-1).reshape(-1, len(SPLINE_COLUMNS)) + 0.0
    )


def _coefficients(values: np.ndarray, h: np.ndarray | np.floating) -> tuple[np.ndarray, np.ndarray]:
    """Return each cell's polynomial, highest power first, and the change of slope at each control point."""
    slopes = np.minimum.accumulate(np.diff(values) / h, axis=-1)
    bend = np.diff(slopes, prepend=slopes[..., :1], append=slopes[..., -1:])
    start_bend = bend[..., :-1]
    value = np.cumsum(slopes * h, axis=-1) - slopes * h + start_bend * h / 6
    return np.array([np.diff(bend) / (6 * h**2), start_bend / (2 * h), slopes - start_bend / 2, value]), bend
