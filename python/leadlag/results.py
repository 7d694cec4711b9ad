"""A fit's estimates, as NumPy arrays and Arrow tables."""

import datetime
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from . import _native
from .errors import UsageError


def _places(symbols: list[str], order: Sequence[str]) -> list[int]:
    """The places of `symbols` in the order asked for. A symbol's venues stand where SYMBOL@* does."""
    ranks = {symbol.strip(): rank for rank, symbol in enumerate(order)}
    keys = [ranks.get(name, ranks.get(name.partition("@")[0] + "@*", len(order))) for name in symbols]
    return sorted(range(len(symbols)), key=keys.__getitem__)


class Fit:
    """One model fitted to one day. NaN stands for what cannot be estimated."""

    date: datetime.date
    model: str
    converged: bool
    symbols: list[str]
    """The rows and columns of each `parameter`, in the order asked for, or else sorted."""
    notes: list[str]
    """Symbols that were left out, and the reasons for what could not be estimated."""
    log_likelihood: float | None
    covariance: NDArray[np.float64]
    """Of log returns over the window. It is empty for a model that has none."""
    covariance_symbols: list[str]
    """Its rows and columns. They are `symbols`, except where venues share a price."""

    def __init__(self, native: _native.Fit, order: Sequence[str] = ()) -> None:
        self._native = native
        self.date = datetime.date.fromisoformat(native.date())
        self.model = native.model()
        self.converged = native.converged()
        self._order = _places(native.symbols(), order)
        self.symbols = np.array(native.symbols(), object)[self._order].tolist()
        self.notes = native.notes()
        self.log_likelihood = native.log_likelihood()
        rows = native.covariance()
        places = _places([symbol for symbol, _ in rows], order)
        self.covariance_symbols = [rows[place][0] for place in places]
        matrix = np.array([values for _, values in rows], dtype=np.float64).reshape(len(rows), len(rows))
        self.covariance = matrix[np.ix_(places, places)]

    @property
    def correlation(self) -> NDArray[np.float64]:
        """The correlations of `covariance`."""
        deviations = np.sqrt(np.diag(self.covariance))
        return np.asarray(self.covariance / np.outer(deviations, deviations))

    def parameter(self, name: str) -> NDArray[np.float64]:
        """A matrix over `symbols` in which the column leads the row, or one number for the whole basket."""
        return self._gathered(name, std_error=False)

    def std_error(self, name: str) -> NDArray[np.float64]:
        """The standard errors of `parameter`, for a fit with `standard_errors`."""
        return self._gathered(name, std_error=True)

    def table(self, name: str) -> pa.Table:
        """The day's rows of a warehouse's table, such as "correlograms", "measures" or "cleaning"."""
        return self._native.table(name)

    def _gathered(self, name: str, std_error: bool) -> NDArray[np.float64]:
        parameters = self._native.parameters()
        elements = [element for known, element in parameters if known == name]
        if not elements:
            names = ", ".join(dict.fromkeys(known for known, _ in parameters)) or "none"
            raise UsageError(f"`{self.model}` has no parameter `{name}`; it has {names}")
        matrix = np.full((len(self.symbols), len(self.symbols)), np.nan)
        for row, column, estimate, error in elements:
            value = error if std_error else estimate
            if row is None:
                return np.array(value)
            matrix[row, column] = value
        return matrix[np.ix_(self._order, self._order)]

    def __repr__(self) -> str:
        return f"{self.date}: {self._native.summary()}"
