"""Position errors: collected compactly, and summarised alike by runs and by `locate`."""

from array import array

import numpy as np
from numpy.typing import NDArray

_KEYS = ("error_mean_m", "error_median_m", "error_rmse_m", "error_p95_m")


class ErrorStats:
    """Horizontal errors in metres, at eight bytes each."""

    def __init__(self) -> None:
        self._errors = array("d")

    def add(self, error: float) -> None:
        self._errors.append(error)

    def __len__(self) -> int:
        return len(self._errors)

    def values(self) -> NDArray[np.float64]:
        """A copy of the errors, in the order added."""
        return np.array(self._errors)

    def figures(self) -> dict[str, float | None]:
        """Mean, median, root mean square and 95th percentile; each None with no errors."""
        if not self._errors:
            return dict.fromkeys(_KEYS)
        errors = self.values()
        rmse = np.sqrt(np.mean(errors**2))
        figures = (errors.mean(), np.median(errors), rmse, np.percentile(errors, 95))
        return dict(zip(_KEYS, map(float, figures), strict=True))
