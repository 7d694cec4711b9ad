"""Who leads whom, and how prices move together, from raw high-frequency trades."""

import datetime
import json
import os
import warnings
from collections.abc import Iterable, Mapping
from importlib.metadata import version
from typing import Any, Protocol

import pyarrow as pa

from . import _native
from .errors import DataWarning, Error, InputError, RunError, StorageError, UsageError
from .forecasts import Covariance, covariance, forecast
from .results import Fit, Fits

__all__ = [
    "Covariance",
    "DataWarning",
    "Error",
    "Fit",
    "Fits",
    "InputError",
    "RunError",
    "StorageError",
    "UsageError",
    "covariance",
    "fit",
    "forecast",
    "run",
    "sql",
    "verdicts",
]
__version__ = version("leadlag-engine")

_Path = str | os.PathLike[str]


class _Frame(Protocol):
    def __arrow_c_stream__(self, requested_schema: Any = None) -> object: ...


def fit(
    trades: _Frame,
    model: str = "mla",
    *,
    symbols: Iterable[str] | None = None,
    input: Mapping[str, Any] | None = None,
    market: Mapping[str, Any] | None = None,
    clean: Mapping[str, Any] | None = None,
    extra: Iterable[str] = (),
    jobs: int | None = None,
    **keys: Any,
) -> Fit | Fits:
    """Cleans trades and fits a model to each day, exactly as `leadlag run` would.

    One day gives a `Fit`, and several give `Fits`, which leaves out with a warning any day that cannot be fitted.

    `trades` is a pandas or Polars data frame, a pyarrow table or a DuckDB relation. `symbols` is the basket, by default
    all. `input`, `market` and `clean` are those sections of a pipeline file, and `extra` is that key of `[output]`.
    The other keywords are the keys of a `[[fit]]`, such as `step="5s"`.
    """
    if not hasattr(trades, "__arrow_c_stream__") and type(trades).__module__.startswith("pandas."):
        # pandas has had the Arrow interface only since 2.2.
        trades = pa.table(trades)
    if not hasattr(trades, "__arrow_c_stream__"):
        kinds = "a pandas or Polars data frame, a pyarrow table or a DuckDB relation"
        raise TypeError(f"the trades must be {kinds}, not {type(trades).__name__}")
    order = [] if symbols is None else _listed(symbols)
    pipeline = {
        "input": _given(input or {}),
        "market": _given(market or {}),
        "clean": _given(clean or {}),
        "baskets": {} if symbols is None else {"all": order},
        "fit": [{**_given(keys), "model": model}],
        "output": {"extra": _listed(extra)},
    }
    try:
        text = json.dumps(pipeline, default=_plain, allow_nan=False)
    except (TypeError, ValueError) as cause:
        raise UsageError(f"the options: {cause}") from None
    fitted, failures = _native.fit(trades, text, jobs)
    days = [Fit(native, order) for native in fitted]
    messages = [message for native in fitted for message in native.warnings()]
    messages += [f"the fit of {day.date} did not converge: {'; '.join(day.notes)}" for day in days if not day.converged]
    messages += [f"{date} is left out: {reason}" for date, reason in failures]
    _warn(dict.fromkeys(messages))
    if len(days) == 1 and not failures:
        return days[0]
    return Fits(days, {datetime.date.fromisoformat(date): reason for date, reason in failures}, order)


def run(
    pipeline: _Path | None = None,
    *,
    input: _Path | Iterable[_Path] = (),
    output: _Path | None = None,
    symbols: Iterable[str] = (),
    first: datetime.date | str | None = None,
    last: datetime.date | str | None = None,
    force: bool = False,
    prune: bool = False,
    dry_run: bool = False,
    acknowledge: _Path | Iterable[_Path] = (),
    allow_loss: datetime.date | str | Iterable[datetime.date | str] = (),
    jobs: int | None = None,
) -> dict[str, Any]:
    """Does `leadlag run`, and returns what its `--format json` prints. `first` and `last` are `--from` and `--to`.

    The first key, "verdicts", says who leads each basket. If a file or a fit fails, the rest is written and
    `RunError` is raised.
    """
    text, messages = _native.run(
        {
            "pipeline": pipeline,
            "input": [os.fspath(path) for path in _listed(input)],
            "output": None if output is None else os.fspath(output),
            "symbols": _listed(symbols),
            "first": None if first is None else str(first),
            "last": None if last is None else str(last),
            "force": force,
            "prune": prune,
            "dry_run": dry_run,
            "acknowledge": [os.fspath(item) for item in _listed(acknowledge)],
            "allow_loss": [str(item) for item in _listed(allow_loss)],
            "jobs": jobs,
        }
    )
    _warn(messages)
    outcome: dict[str, Any] = json.loads(text)
    if outcome["errors"]:
        raise RunError(outcome)
    return outcome


def sql(warehouse: _Path, query: str) -> pa.Table:
    """The result of one read-only statement. Every table of the warehouse is there by its name.

    The query has the limits of `leadlag sql`, but its whole result is held in memory.
    """
    return _native.sql(os.fspath(warehouse), query)


def verdicts(warehouse: _Path, period: str = "all") -> pa.Table:
    """Whether each symbol `leads`, `lags` or is `unclear`, with each basket's leader first.

    `period` is "all", a year such as "2024", or a month such as "2024-03". `to_pandas()` makes the rows a data frame.
    """
    literal = str(period).replace("'", "''")
    order = "ORDER BY basket, seconds_ahead DESC NULLS LAST, symbol"
    return sql(warehouse, f"SELECT * FROM verdicts WHERE period = '{literal}' {order}")


def _given(keys: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in keys.items() if value is not None}


def _listed(items: Any) -> list[Any]:
    return [items] if isinstance(items, str | os.PathLike | datetime.date) else list(items)


def _plain(value: Any) -> Any:
    """A value that JSON lacks, as a pipeline file would spell it."""
    if isinstance(value, datetime.timedelta):
        return f"{value.total_seconds()}s"
    if isinstance(value, datetime.time | datetime.tzinfo | os.PathLike):
        return str(value)
    if hasattr(value, "tolist"):
        return value.tolist()
    raise TypeError(f"{value!r} is not text, a number, a list or a dict")


def _warn(messages: Iterable[str]) -> None:
    for message in messages:
        # A message can quote the data, which must not control a terminal.
        printable = "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in message)
        warnings.warn(printable, DataWarning, stacklevel=3)
