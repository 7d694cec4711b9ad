"""The portfolios' risk and the backtests, against NumPy, SciPy, skfolio and vartests."""

import numpy as np
import pytest
from conftest import Simulated
from scipy import stats
from skfolio.metrics import qlike_loss
from vartests import kupiec_test

STUDENT = stats.t(6, scale=np.sqrt(4 / 6))
LEVEL = 0.8


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("forecast")
    (folder / "positions.csv").write_text("portfolio,symbol,weight\npair,GS,1\npair,MS,-0.8\n")
    sections = f"[[fit]]\nmodel = 'risk'\n[forecast]\npositions = 'positions.csv'\nlevels = [{LEVEL}]"
    return Simulated(folder, "days = 40").run(sections)


def matrices(run):
    for date, rows in run.frame("FROM forecast_exposures").groupby("date"):
        exposures = rows.pivot(index="symbol", columns="factor", values="exposure").fillna(0).to_numpy()
        specific = run.column(f"SELECT specific_variance FROM forecast_variances WHERE date = '{date}' ORDER BY symbol")
        yield exposures @ exposures.T + np.diag(specific)


@pytest.mark.parametrize("portfolio", ["equal_weight", "minimum_variance", "pair"])
def test_risk_and_backtests_follow_from_the_forecasts_and_the_returns(run, portfolio):
    forecasts = np.array(list(matrices(run)))
    table = run.frame("FROM returns").pivot(index="date", columns="symbol", values="close_to_close")
    returns = table.to_numpy()[1:]
    weights = np.full(forecasts.shape[:2], 0.2)
    if portfolio == "minimum_variance":
        weights = np.linalg.inv(forecasts).sum(2)
        weights /= weights.sum(1, keepdims=True)
    elif portfolio == "pair":
        weights[:] = [{"GS": 1, "MS": -0.8}.get(symbol, 0) for symbol in table.columns]
    ewma = [forecasts[0]]
    for row in returns:
        ewma.append(0.94 * ewma[-1] + 0.06 * np.outer(row, row))
    variances = {
        name: np.einsum("ti,tij,tj->t", weights, matrix, weights)
        for name, matrix in [("leadlag", forecasts), ("ewma", np.array(ewma))]
    }

    risk = run.frame(f"FROM portfolio_risk WHERE portfolio = '{portfolio}' ORDER BY date")
    quantile, volatilities = STUDENT.ppf(LEVEL), np.sqrt(variances["leadlag"])
    np.testing.assert_allclose(risk.value_at_risk, quantile * volatilities, rtol=1e-7)
    shortfall = STUDENT.expect(lb=quantile, conditional=True)
    np.testing.assert_allclose(risk.expected_shortfall, shortfall * volatilities, rtol=1e-7)

    gains = (weights[:-1] * returns).sum(1)
    backtests = run.frame(f"FROM backtests WHERE portfolio = '{portfolio}' AND period = 'all'").set_index("forecaster")
    for name, variance in variances.items():
        row, scores = backtests.loc[name], gains / np.sqrt(variance[:-1])
        breaches = (-scores > quantile).astype(int)
        transitions = stats.contingency.crosstab(breaches[:-1], breaches[1:]).count
        assert (row.days, row.breaches) == (39, breaches.sum())
        assert row.bias_statistic == pytest.approx(np.sqrt(np.mean(scores**2)))
        assert row.qlike == pytest.approx(qlike_loss(gains, variance[:-1]))
        assert row.kupiec_p_value == pytest.approx(kupiec_test(breaches, LEVEL)["p-value"])
        independence = stats.chi2_contingency(transitions, correction=False, lambda_="log-likelihood")
        assert row.christoffersen_p_value == pytest.approx(independence.pvalue)
