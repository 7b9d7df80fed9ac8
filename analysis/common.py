"""Reference conditions and the types that the methods share."""

import numpy as np
import numpy.typing as npt

Floats = npt.NDArray[np.float64]
Mask = npt.NDArray[np.bool_]
Indices = npt.NDArray[np.intp]

STC_IRRADIANCE_W_M2 = 1000.0
STC_TEMPERATURE_C = 25.0


def ratio(numerator: float | None, denominator: float | None) -> float | None:
    """Return the quotient, or None where either part is unknown or there is nothing to divide by.

    >>> ratio(1.0, 4.0), ratio(1.0, 0.0), ratio(None, 4.0)
    (0.25, None, None)
    """
    if numerator is None or denominator is None or denominator <= 0:
        return None
    return numerator / denominator


def mean_where(values: Floats, keep: npt.NDArray[np.bool_]) -> Floats:
    """Return the mean down each column of the cells in `keep`; NaN for a column with none."""
    count = keep.sum(axis=0)
    mean: Floats = np.where(keep, values, 0.0).sum(axis=0) / np.where(count > 0, count, np.nan)
    return mean
