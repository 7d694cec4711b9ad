"""Tomorrow's covariance, from a warehouse or from arrays."""

import datetime
import os
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _native
from .errors import UsageError


@dataclass(frozen=True, eq=False)
class Covariance:
    """The covariance of the log returns from the close of `date` to the next. NumPy takes it as its `matrix`."""

    date: datetime.date
    basket: str
    fit: str
    symbols: list[str]
    """The labels of the rows and columns."""
    matrix: NDArray[np.float64]
    days: NDArray[np.int64]
    """For each symbol, the days of its own data that the forecast rests on."""
    stale_days: NDArray[np.int64]
    """For each symbol, the sessions since it was last in a daily matrix."""

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        return np.array(self.matrix, dtype=dtype) if copy else np.asarray(self.matrix, dtype=dtype)

    def to_pandas(self) -> Any:
        """The matrix as a data frame, with the symbols as its index and columns. It needs pandas."""
        import pandas as pd

        return pd.DataFrame(self.matrix, index=self.symbols, columns=self.symbols)


def covariance(
    warehouse: str | os.PathLike[str],
    basket: str | None = None,
    date: datetime.date | str | None = None,
    symbols: Iterable[str] | None = None,
    *,
    fit: str | None = None,
) -> Covariance:
    """The forecast that was made at the close of `date`, by default the latest, over `symbols` in their order.

    `basket` and `fit` are needed only where the warehouse has several. A symbol that the forecast lacks is an error.
    """
    if isinstance(date, datetime.datetime):
        date = date.date()
    wanted = None if symbols is None else [symbols] if isinstance(symbols, str) else list(symbols)
    day, basket, fit, names, matrix, days, stale_days = _native.covariance(
        os.fspath(warehouse), basket, fit, None if date is None else str(date), wanted
    )
    return Covariance(
        date=datetime.date.fromisoformat(day),
        basket=basket,
        fit=fit,
        symbols=names,
        matrix=np.frombuffer(matrix, np.float64).reshape(len(names), len(names)).copy(),
        days=np.array(days, np.int64),
        stale_days=np.array(stale_days, np.int64),
    )


def forecast(covariances: ArrayLike, returns: ArrayLike | None = None) -> NDArray[np.float64]:
    """Forecasts from T×d×d daily matrices and T×d close-to-close log returns. Item t is the forecast for day t + 1.

    Without `returns`, it forecasts the next daily matrix itself. NaN marks a missing return, and a NaN variance a
    symbol that a day's matrix lacks.
    """
    matrices = np.asarray(covariances, np.float64)
    if matrices.ndim != 3 or matrices.shape[1] != matrices.shape[2]:
        raise UsageError(f"`covariances` must have the shape (days, symbols, symbols), not {matrices.shape}")
    rows = None if returns is None else np.asarray(returns, np.float64)
    if rows is not None and rows.shape != matrices.shape[:2]:
        raise UsageError(f"`returns` must have the shape {matrices.shape[:2]}, not {rows.shape}")
    result = _native.forecast(matrices.shape[1], matrices.tobytes(), None if rows is None else rows.tobytes())
    return np.frombuffer(result, np.float64).reshape(matrices.shape).copy()
