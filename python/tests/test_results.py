"""Several days, data frames and figures."""

import datetime
import io

import leadlag
import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

matplotlib.use("agg")


@pytest.fixture(scope="module")
def days(folder):
    return pd.read_parquet(folder / "trades")


def is_second_day(trades):
    return trades.timestamp >= "2014-01-03T00:00Z"


def test_several_days_are_each_fitted_as_if_alone(days, day):
    order = ["MS", "GS", "C"]
    fits, first = leadlag.fit(days, "mla", symbols=order), leadlag.fit(day, "mla", symbols=order)
    assert fits.dates == [datetime.date(2014, 1, 2), datetime.date(2014, 1, 3)] and len(list(fits)) == 2
    assert fits[0] is fits["2014-01-02"] is fits[pd.Timestamp("2014-01-02")] and "2 of 2 days" in repr(fits)
    assert fits.symbols == order and fits.covariance.shape == leadlag.forecast(fits.covariance).shape == (2, 3, 3)
    np.testing.assert_array_equal(fits.correlation[0], first.correlation)

    rows = fits.table("parameters").to_pandas().query("parameter == 'net_lead'")
    stored = rows.query("row_symbol == 'C' and column_symbol == 'GS'").estimate.tolist()
    assert first.to_pandas("net_lead").loc["C", "GS"] == stored[0]
    assert fits.to_pandas("net_lead").loc[("2014-01-03", "C"), "GS"] == stored[1]
    assert fits.mean("net_lead").loc["C", "GS"] == pytest.approx(np.mean(stored))
    pd.testing.assert_frame_equal(fits.to_pandas().loc["2014-01-02"], first.to_pandas())
    with pytest.raises(leadlag.UsageError, match="it has .*net_lead"):
        fits.parameter("lead")


def test_a_symbol_that_a_day_lacks_is_nan_there(days):
    fits = leadlag.fit(days[~is_second_day(days) | (days.symbol != "GS")], "risk", symbols=["GS", "C", "MS"])
    variances = fits.to_pandas().xs("GS", level="row_symbol").GS
    assert variances.isna().tolist() == [False, True] and fits.mean().loc["GS", "GS"] == variances.iloc[0]


def test_a_day_that_cannot_be_fitted_is_named_and_a_flagged_one_is_not_averaged(days, day):
    with pytest.warns(leadlag.DataWarning) as caught:
        fits = leadlag.fit(pd.concat([day, days[is_second_day(days)][:50]]), "risk")
    assert len(fits) == 1 and list(fits.failures) == [datetime.date(2014, 1, 3)]
    assert any("2014-01-03 is left out" in str(warning.message) for warning in caught)
    with pytest.warns(leadlag.DataWarning, match="2014-01-03"):
        fits = leadlag.fit(days[days.timestamp < "2014-01-03T17:00Z"], "risk")
    pd.testing.assert_frame_equal(fits.mean(), fits[0].to_pandas())


@pytest.mark.parametrize(
    ("model", "keys", "label"),
    [
        ("mla", {}, "seconds by which GS leads"),
        ("leads", {}, "seconds ahead"),
        ("hayashi_yoshida", {"max_lag": 3}, "seconds by which GS leads"),
        ("risk", {}, "correlation"),
        ("realized", {}, "mean correlation"),
        ("ewma", {"step": "30s"}, "hours"),
    ],
)
def test_each_model_draws_its_main_figure(days, model, keys, label):
    fits = leadlag.fit(days, model, symbols=["GS", "C", "MS"], **keys)
    for result in (fits, fits[0]):
        figure = result.plot()
        assert label in [text for axes in figure.axes for text in (axes.get_xlabel(), axes.get_ylabel())]
        figure.savefig(io.BytesIO())
    pyplot.close("all")


def test_a_correlogram_has_the_first_symbols_lead_on_the_right(day):
    fit = leadlag.fit(day.replace({"symbol": {"C": "$^$"}}), "mla", symbols=["GS", "$^$"])
    figure = fit.plot()
    figure.savefig(io.BytesIO())
    drawn = dict(figure.axes[0].lines[-1].get_xydata().tolist())
    stored = fit.table("correlograms").to_pandas().set_index(["leader", "follower", "lag_seconds"]).correlation
    assert (drawn[1], drawn[-1]) == (stored["GS", "$^$", 1], stored["$^$", "GS", 1])
    with pytest.raises(leadlag.UsageError, match="it has correlograms, correlation"):
        fit.plot("intraday")


@pytest.mark.parametrize("model", ["price_discovery", "information_share"])
def test_venues_are_drawn_as_bars(day, model):
    trades = day[day.symbol == "C"]
    fit = leadlag.fit(trades.assign(venue=np.resize(["P", "Z"], len(trades))), model, symbols=["C@*"])
    axes = fit.plot().axes[0]
    assert [label.get_text() for label in axes.get_yticklabels()] == ["C@P", "C@Z"]
    assert all(bar.get_width() > 0 for bar in axes.patches)
