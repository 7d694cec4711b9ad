"""The main figure of each kind of model, drawn from a result's tables. Several days are averaged."""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from .errors import UsageError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# The correlograms are those of the pairs among this many symbols, and other charts have this many lines.
MOST_PAIRED = 6
MOST_LINES = 12
MOST_LABELS = 50


def _new_figure(rows: int = 1, columns: int = 1) -> tuple["Figure", list["Axes"]]:
    from matplotlib import pyplot

    size = (6.4, 4.4) if rows * columns == 1 else (3.4 * columns, 2.6 * rows)
    figure, axes = pyplot.subplots(rows, columns, figsize=size, layout="constrained", squeeze=False)
    return figure, list(axes.flat)


def _literal(name: str) -> str:
    """Matplotlib would read the text between two dollar signs as a formula."""
    return name.replace("$", r"\$")


def heat_map(matrix: NDArray[np.float64], symbols: Sequence[str]) -> "Figure":
    """A correlation matrix."""
    figure, [axes] = _new_figure()
    figure.colorbar(axes.imshow(matrix, vmin=-1, vmax=1, cmap="RdBu"), label="correlation")
    labels = [_literal(symbol) for symbol in symbols] if len(symbols) <= MOST_LABELS else []
    axes.set_xticks(range(len(labels)), labels, rotation=90)
    axes.set_yticks(range(len(labels)), labels)
    return figure


def correlograms(rows: Any, symbols: Sequence[str]) -> "Figure":
    means = rows.groupby(["leader", "follower", "lag_seconds"]).correlation.mean().reset_index()
    estimated = set(zip(means.leader, means.follower, strict=True))
    pairs = [pair for pair in itertools.combinations(symbols, 2) if pair in estimated][: math.comb(MOST_PAIRED, 2)]
    if not pairs:
        raise UsageError("a correlogram needs two symbols")
    columns = min(3, len(pairs))
    figure, panels = _new_figure(math.ceil(len(pairs) / columns), columns)
    for axes, (first, second) in zip(panels, pairs, strict=False):
        ahead = means[(means.leader == first) & (means.follower == second)]
        behind = means[(means.leader == second) & (means.follower == first) & (means.lag_seconds > 0)][::-1]
        axes.axhline(0, color="grey", linewidth=0.8)
        axes.plot([*-behind.lag_seconds, *ahead.lag_seconds], [*behind.correlation, *ahead.correlation], marker=".")
        axes.set_title(_literal(f"{first} and {second}"))
        axes.set(xlabel=_literal(f"seconds by which {first} leads"), ylabel="correlation")
    for axes in panels[len(pairs) :]:
        axes.remove()
    return figure


def lead_curves(rows: Any, symbols: Sequence[str]) -> "Figure":
    figure, [axes] = _new_figure()
    curves = rows.pivot_table("seconds_ahead", "horizon_seconds", "symbol")
    shown = [symbol for symbol in symbols if symbol in curves][:MOST_LINES]
    axes.axhline(0, color="grey", linewidth=0.8)
    lines = [axes.plot(curves[symbol].dropna(), marker=".")[0] for symbol in shown]
    axes.legend(lines, [_literal(symbol) for symbol in shown])
    axes.set(xscale="log", xlabel="horizon, seconds", ylabel="seconds ahead")
    return figure


def intraday(rows: Any, _: Sequence[str]) -> "Figure":
    """The mean volatility and correlation over the symbols, from the day's first value on."""
    hours = (rows.timestamp - rows.groupby("date").timestamp.transform("min")).dt.total_seconds() / 3600
    variances, correlations = (rows.value[rows.quantity == name] for name in ("variance", "correlation"))
    curves = {"volatility, basis points a step": 1e4 * variances**0.5, "correlation": correlations}
    curves = {name: values for name, values in curves.items() if len(values) > 0}
    figure, panels = _new_figure(1, len(curves))
    for axes, (name, values) in zip(panels, curves.items(), strict=True):
        axes.plot(values.groupby(hours).mean())
        axes.set(xlabel="hours", ylabel=name)
    return figure


def signatures(rows: Any, _: Sequence[str]) -> "Figure":
    means = rows.groupby("horizon_seconds")[["mean_variance", "mean_correlation"]].mean()
    figure, [left, right] = _new_figure(1, 2)
    left.plot(100 * means.mean_variance**0.5, marker=".")
    left.set(xscale="log", xlabel="horizon, seconds", ylabel="volatility, % over the window")
    right.plot(means.mean_correlation, marker=".")
    right.set(xscale="log", xlabel="horizon, seconds", ylabel="mean correlation")
    return figure


def venues(rows: Any, symbols: Sequence[str]) -> "Figure":
    """Each venue's information share, between its bounds, or else its speed of adjustment."""
    own = rows[rows.row_symbol == rows.column_symbol]
    means = own.pivot_table("estimate", "row_symbol", "parameter", dropna=False)
    shown = means["information_share_low" if "information_share_low" in means else "adjustment"].dropna()
    symbols = [symbol for symbol in symbols if symbol in shown]
    means = means.reindex(symbols)
    figure, [axes] = _new_figure()
    if "information_share_low" in means:
        axes.barh(range(len(means)), means.information_share_high, color="lightgrey", label="upper bound")
        axes.barh(range(len(means)), means.information_share_low, label="lower bound")
        axes.set_xlabel("information share")
        axes.legend()
    else:
        axes.barh(range(len(means)), means.adjustment)
        axes.set_xlabel("speed of adjustment")
    axes.set_yticks(range(len(means)), [_literal(symbol) for symbol in symbols])
    axes.invert_yaxis()
    return figure


# The tables that have a figure. A model's main figure is that of the first of them that it writes.
BY_TABLE: dict[str, Callable[[Any, Sequence[str]], "Figure"]] = {
    "lead_curves": lead_curves,
    "intraday": intraday,
    "signatures": signatures,
    "correlograms": correlograms,
}
