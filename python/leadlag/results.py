"""The estimates of one day or of several, as NumPy arrays, data frames, Arrow tables and figures."""

import datetime
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from itertools import compress
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from . import _native, plots
from .errors import UsageError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MATRICES = ("covariance", "correlation")


def _indices(symbols: list[str], order: Sequence[str]) -> list[int]:
    """The indices of `symbols` in the order asked for. A symbol's venues stand where SYMBOL@* does."""
    ranks = {symbol.strip(): rank for rank, symbol in enumerate(order)}
    keys = [ranks.get(name, ranks.get(name.partition("@")[0] + "@*", len(order))) for name in symbols]
    return sorted(range(len(symbols)), key=keys.__getitem__)


class _Result(ABC):
    """What the results of one day and of several have in common. NaN stands for what cannot be estimated."""

    model: str
    converged: bool
    symbols: list[str]
    """The rows and columns of each `parameter`, in the order asked for, or else sorted."""
    covariance: NDArray[np.float64]
    """The covariance of log returns over the window. It is empty for a model that has none."""
    covariance_symbols: list[str]
    """Its rows and columns. They are `symbols`, except where venues share a price."""

    @property
    def correlation(self) -> NDArray[np.float64]:
        """The correlations of `covariance`."""
        variances = np.diagonal(self.covariance, axis1=-2, axis2=-1)
        deviations = np.sqrt(np.where(variances > 0, variances, np.nan))
        return np.asarray(self.covariance / (deviations[..., :, None] * deviations[..., None, :]))

    @abstractmethod
    def parameter(self, name: str) -> NDArray[np.float64]: ...

    @abstractmethod
    def table(self, name: str) -> pa.Table: ...

    @abstractmethod
    def _usable_rows(self, table: str) -> Any:
        """The rows of a table that a figure is drawn from, as a data frame."""

    @abstractmethod
    def _usable_correlation(self) -> NDArray[np.float64]: ...

    def plot(self, kind: str | None = None) -> "Figure":
        """The model's main figure, or the one that `kind` names. It needs pandas and Matplotlib.

        The kinds are "lead_curves", "intraday", "signatures", "correlograms" and "correlation". The first that the
        model has is its main figure, except that the models of venues draw each venue's share or speed.
        """
        if kind is None and self.model in ("price_discovery", "information_share"):
            return plots.venues(self._usable_rows("parameters"), self.symbols)
        kinds = [name for name in plots.BY_TABLE if self.table(name).num_rows > 0]
        kinds += ["correlation"] if self.covariance_symbols else []
        kind = kind or next(iter(kinds), None)
        if kind not in kinds:
            raise UsageError(f"this `{self.model}` fit has no figure `{kind}`; it has {', '.join(kinds) or 'none'}")
        if kind == "correlation":
            return plots.heat_map(self._usable_correlation(), self.covariance_symbols)
        return plots.BY_TABLE[kind](self._usable_rows(kind), self.symbols)

    def _labelled(self, name: str) -> tuple[NDArray[np.float64], list[str]]:
        if name in _MATRICES:
            return getattr(self, name), self.covariance_symbols
        return self.parameter(name), self.symbols


def _frame(values: NDArray[np.float64], symbols: list[str], name: str) -> Any:
    """One matrix as a data frame, or one number as a series."""
    import pandas as pd

    if values.ndim == 0:
        return pd.Series({name: float(values)})
    return pd.DataFrame(values, pd.Index(symbols, name="row_symbol"), pd.Index(symbols, name="column_symbol"))


class Fit(_Result):
    """One model fitted to one day."""

    date: datetime.date
    notes: list[str]
    """Symbols that were left out, and the reasons for what could not be estimated."""
    log_likelihood: float | None

    def __init__(self, native: _native.Fit, order: Sequence[str] = ()) -> None:
        self._native = native
        self.date = datetime.date.fromisoformat(native.date())
        self.model = native.model()
        self.converged = native.converged()
        self._order = _indices(native.symbols(), order)
        self.symbols = np.array(native.symbols(), object)[self._order].tolist()
        self.notes = native.notes()
        self.log_likelihood = native.log_likelihood()
        rows = native.covariance()
        indices = _indices([symbol for symbol, _ in rows], order)
        self.covariance_symbols = [rows[index][0] for index in indices]
        matrix = np.array([values for _, values in rows], dtype=np.float64).reshape(len(rows), len(rows))
        self.covariance = matrix[np.ix_(indices, indices)]

    def parameter(self, name: str) -> NDArray[np.float64]:
        """A matrix over `symbols` in which the column leads the row, or one number for the whole basket."""
        return self._gathered(name, std_error=False)

    def std_error(self, name: str) -> NDArray[np.float64]:
        """The standard errors of `parameter`, for a fit with `standard_errors`."""
        return self._gathered(name, std_error=True)

    def table(self, name: str) -> pa.Table:
        """The day's rows of a warehouse's table, such as "correlograms", "measures" or "cleaning"."""
        return self._native.table(name)

    def to_pandas(self, name: str = "covariance") -> Any:
        """The "covariance", the "correlation" or a parameter, as a data frame with the symbols on both axes."""
        return _frame(*self._labelled(name), name)

    def _usable_rows(self, table: str) -> Any:
        return self.table(table).to_pandas()

    def _usable_correlation(self) -> NDArray[np.float64]:
        return self.correlation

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


def _union(lists: Sequence[list[str]], order: Sequence[str]) -> list[str]:
    symbols = sorted({symbol for own in lists for symbol in own})
    return [symbols[index] for index in _indices(symbols, order)]


def _stacked(days: Sequence[tuple[NDArray[np.float64], list[str]]], symbols: list[str]) -> NDArray[np.float64]:
    """Each day's matrix over all `symbols`, or each day's number."""
    if days[0][0].ndim == 0:
        return np.array([values for values, _ in days])
    index_of = {symbol: index for index, symbol in enumerate(symbols)}
    stack = np.full((len(days), len(symbols), len(symbols)), np.nan)
    for matrix, (values, own) in zip(stack, days, strict=True):
        indices = np.array([index_of[symbol] for symbol in own], np.intp)
        matrix[np.ix_(indices, indices)] = values
    return stack


class Fits(_Result):
    """One model fitted to each of several days. Its arrays have the days as their first axis.

    It is a sequence of `Fit` in the order of the dates, and can also be indexed by a date.
    """

    dates: list[datetime.date]
    failures: dict[datetime.date, str]
    """The days that could not be fitted, each with its reason. They are not among `dates`."""

    def __init__(self, days: Sequence[Fit], failures: dict[datetime.date, str], order: Sequence[str] = ()) -> None:
        self._days = {day.date: day for day in days}
        self.dates = list(self._days)
        self.failures = failures
        self.model = days[0].model
        self.converged = all(day.converged for day in days)
        self.symbols = _union([day.symbols for day in days], order)
        self.covariance_symbols = _union([day.covariance_symbols for day in days], order)
        self.covariance = _stacked([(day.covariance, day.covariance_symbols) for day in days], self.covariance_symbols)

    def __len__(self) -> int:
        return len(self._days)

    def __iter__(self) -> Iterator[Fit]:
        return iter(self._days.values())

    def __getitem__(self, key: int | str | datetime.date) -> Fit:
        if isinstance(key, str):
            return self._days[datetime.date.fromisoformat(key)]
        if isinstance(key, datetime.date):
            return self._days[datetime.date(key.year, key.month, key.day)]
        return self._days[self.dates[key]]

    def parameter(self, name: str) -> NDArray[np.float64]:
        """Each day's `Fit.parameter`, with NaN for a symbol or a parameter that the day lacks."""
        found: dict[datetime.date, tuple[NDArray[np.float64], list[str]]] = {}
        for day in self:
            try:
                found[day.date] = day.parameter(name), day.symbols
            except UsageError:
                if not found and day is self[-1]:
                    raise
        is_number = next(iter(found.values()))[0].ndim == 0
        missing: tuple[NDArray[np.float64], list[str]] = np.full(() if is_number else (0, 0), np.nan), []
        return _stacked([found.get(date, missing) for date in self.dates], self.symbols)

    def table(self, name: str) -> pa.Table:
        """All the days' rows of a warehouse's daily table."""
        return pa.concat_tables(day.table(name) for day in self)

    def to_pandas(self, name: str = "covariance") -> Any:
        """Each day's `Fit.to_pandas`, with the date as the first level of the index."""
        import pandas as pd

        stack, symbols = self._labelled(name)
        dates = pd.DatetimeIndex(self.dates, name="date")
        if stack.ndim == 1:
            return pd.Series(stack, dates, name=name)
        return pd.concat([_frame(matrix, symbols, name) for matrix in stack], keys=dates)

    def mean(self, name: str = "covariance") -> Any:
        """The mean of `Fit.to_pandas` over the days that converged and are not flagged as a whole."""
        stack, symbols = self._labelled(name)
        usable = np.ma.masked_invalid(stack[self._is_usable()])
        return _frame(np.ma.filled(usable.mean(axis=0), np.nan), symbols, name)

    def _is_usable(self) -> list[bool]:
        usable = [day.converged and day.table("day_flags")["symbol"].null_count == 0 for day in self]
        if not any(usable):
            raise UsageError("there is nothing to average: every day is flagged or did not converge")
        return usable

    def _usable_rows(self, table: str) -> Any:
        return pa.concat_tables(day.table(table) for day in compress(self, self._is_usable())).to_pandas()

    def _usable_correlation(self) -> NDArray[np.float64]:
        return np.asarray(self.mean("correlation"))

    def __repr__(self) -> str:
        converged = sum(day.converged for day in self)
        return (
            f"{self.model} on {len(self.symbols)} symbols, from {self.dates[0]} to {self.dates[-1]}: "
            f"{converged} of {len(self) + len(self.failures)} days converged"
        )
