"""The storage end value as a cubic spline (Eq. 7 to 9): twice differentiable, and concave."""

import numpy as np
from scipy.interpolate import PPoly

from pp_sdp.policy.curve import Curve

CELLS = 400
SPLINE_COLUMNS = ["from_mwh", "to_mwh", "c0", "c1", "c2", "c3"]
_NO_BEND = 1e-10  # of the steepest slope


def fit_spline(cost: Curve) -> PPoly:
    """The value of each level over the lowest, as the B-spline whose control points lie on the curve.

    Such a spline is concave because its control points are, which the interpolation of Eq. 10 is not. It rounds each
    corner over a cell or two, and keeps the value and the one-sided slope at both ends.
    """
    x, h = np.linspace(cost.x[0], cost.x[-1], CELLS + 1, retstep=True)
    slopes = np.minimum.accumulate(-np.diff(np.interp(x, cost.x, cost.y)) / h)
    bend = np.concatenate(([0], np.diff(slopes), [0]))
    value = np.concatenate(([0], np.cumsum(slopes[:-1] * h))) + bend[:-1] * h / 6
    coefficients = np.array([np.diff(bend) / (6 * h**2), bend[:-1] / (2 * h), slopes - bend[:-1] / 2, value])
    straight = np.abs(bend) <= _NO_BEND * np.abs(slopes).max()
    coefficients[:2, straight[:-1] & straight[1:]] = 0
    # A knot with straight cells on both sides is not needed.
    knots = np.concatenate(([True], ~(straight[:-2] & straight[1:-1] & straight[2:])))
    return PPoly(coefficients[:, knots], np.append(x[:-1][knots], x[-1]))


def spline_pieces(cost: Curve) -> np.ndarray:
    """A row of `SPLINE_COLUMNS` for each piece of the spline."""
    spline = fit_spline(cost)
    return np.column_stack([spline.x[:-1], spline.x[1:], spline.c[::-1].T]) + 0.0
