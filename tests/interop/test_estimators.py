"""Our estimates against statsmodels, arch, SciPy and DuckDB."""

import numpy as np
import pytest
from arch import arch_model
from arch.bootstrap import MCS
from conftest import Simulated
from scipy import linalg, stats
from statsmodels.stats.diagnostic import acorr_ljungbox
from statsmodels.stats.multitest import multipletests
from statsmodels.tsa.api import VECM
from statsmodels.tsa.statespace.initialization import Initialization
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

DAY, SECONDS, SIZE = "2014-01-02", 5400, 3
BASIS_POINTS = 1e4


@pytest.fixture(scope="module")
def morning(tmp_path_factory):
    scenario = "days = 1\nsymbols = ['A', 'B', 'C']\nmissing = [0.5, 0.7, 0.8]\nlead_lag = [[0.1, 0.5, 0], [0.3, 0.1, 0], [0.2, 0, 0.2]]"
    fits = "[market]\nclose = '11:00'\n[[fit]]\nmodel = 'mla'\n[[fit]]\nmodel = 'local_level'"
    return Simulated(tmp_path_factory.mktemp("morning"), scenario).run(fits, ["grid", "prices"])


def smoothed(day, fit):
    """statsmodels' smoother on the state (X, ΔX) at our parameters, from the first price on."""
    prices = day.log_prices(DAY, SECONDS)
    prices = prices.loc[prices.first_valid_index() :]
    identity, zero = np.eye(SIZE), np.zeros((SIZE, SIZE))
    lead_lag = day.matrix(fit, "lead_lag").reshape(SIZE, SIZE) if fit == "mla" else zero
    model = KalmanSmoother(SIZE, 2 * SIZE, SIZE)
    model.bind(np.ascontiguousarray(prices.to_numpy()) * BASIS_POINTS)
    model["design"] = np.hstack([identity, zero])
    model["obs_cov"] = np.diag(day.matrix(fit, "noise_variance")) * BASIS_POINTS**2
    model["transition"] = np.block([[identity, lead_lag], [zero, lead_lag]])
    model["selection"] = np.vstack([identity, identity])
    model["state_cov"] = day.matrix(fit, "innovation_covariance").reshape(SIZE, SIZE) * BASIS_POINTS**2
    start = Initialization(2 * SIZE)
    start.set((0, SIZE), "diffuse")
    start.set((SIZE, 2 * SIZE), "known", constant=np.zeros(SIZE), stationary_cov=identity)
    model.initialize(start)
    model.filter_univariate, model.tolerance = True, 0
    return prices, lead_lag, model.smooth()


@pytest.mark.parametrize("fit", ["mla", "local_level"])
def test_statsmodels_gives_our_log_likelihood(morning, fit):
    prices, _, result = smoothed(morning, fit)
    # statsmodels counts 2π for the diffuse first prices too.
    theirs = result.llf_obs.sum() + SIZE * np.log(2 * np.pi) / 2 + (prices.count().sum() - SIZE) * np.log(BASIS_POINTS)
    assert morning.column(f"SELECT log_likelihood FROM fits WHERE fit = '{fit}'")[0] == pytest.approx(theirs, rel=1e-9)


@pytest.mark.parametrize("fit", ["mla", "local_level"])
@pytest.mark.parametrize("kind", ["adjusted", "efficient"])
def test_statsmodels_gives_our_prices(morning, fit, kind):
    _, lead_lag, result = smoothed(morning, fit)
    # P = X + F (I − F)⁻¹ ΔX
    ahead = lead_lag @ np.linalg.inv(np.eye(SIZE) - lead_lag) * (kind == "efficient")
    for reader, symbol in zip(np.hstack([np.eye(SIZE), ahead]), "ABC", strict=True):
        ours = morning.frame(
            f"FROM prices WHERE fit = '{fit}' AND kind = '{kind}' AND symbol = '{symbol}' ORDER BY timestamp"
        )
        assert len(ours) > SECONDS - 60
        last = slice(-len(ours), None)
        deviations = np.sqrt(np.einsum("i,ijt,j->t", reader, result.smoothed_state_cov[:, :, last], reader))
        np.testing.assert_allclose(
            np.log(ours.filtered) * BASIS_POINTS, reader @ result.filtered_state[:, last], atol=1e-6, rtol=0
        )
        np.testing.assert_allclose(
            np.log(ours.smoothed) * BASIS_POINTS, reader @ result.smoothed_state[:, last], atol=1e-6, rtol=0
        )
        np.testing.assert_allclose(ours.std_error / ours.smoothed * BASIS_POINTS, deviations, rtol=1e-6)


def test_diagnostics_and_derived_parameters(morning):
    prices, lead_lag, result = smoothed(morning, "mla")
    seen = prices["A"].notna().to_numpy()
    errors = (result.forecasts_error[0, seen] / np.sqrt(result.forecasts_error_cov[0, 0, seen]))[1:]
    ours = dict(
        morning.duck.sql(
            "SELECT diagnostic, value FROM diagnostics WHERE fit = 'mla' AND coalesce(symbol, 'A') = 'A'"
        ).fetchall()
    )
    # These describe the times of the trades, and not the model.
    for name in ("sampling_bound", "clock_bound", "predicts_others", "predicted_by_others"):
        del ours[name]
    box = acorr_ljungbox(errors, lags=[10]).iloc[0]
    theirs = {
        "error_variance": errors.var(ddof=1),
        "error_kurtosis": stats.kurtosis(errors, fisher=False),
        "ljung_box": box.lb_stat,
        "ljung_box_p_value": box.lb_pvalue,
        "spectral_radius": np.abs(np.linalg.eigvals(lead_lag)).max(),
    }
    padded = np.pad(morning.log_prices(DAY, SECONDS).ffill().bfill().to_numpy(), [(900, 900), (0, 0)], mode="edge")
    moves = padded[900:] - padded[:-900]
    realized = moves.T @ moves / 900
    fitted = morning.matrix("mla", "efficient_covariance").reshape(SIZE, SIZE) * SECONDS
    correlations = [matrix / np.sqrt(np.outer(np.diag(matrix), np.diag(matrix))) for matrix in (fitted, realized)]
    theirs["correlation_gap"] = (correlations[0] - correlations[1])[np.triu_indices(SIZE, 1)].mean()
    theirs["portfolio_ratio"] = fitted.sum() / realized.sum()
    theirs["smallest_eigenvalue"] = np.linalg.eigvalsh(correlations[0])[0]
    assert ours == pytest.approx(theirs, rel=1e-6)

    stationary = linalg.solve_discrete_lyapunov(
        lead_lag, morning.matrix("mla", "innovation_covariance").reshape(SIZE, SIZE)
    )
    lagged = [np.linalg.matrix_power(lead_lag, lag) @ stationary for lag in range(400)]
    correlogram = morning.column("SELECT correlation FROM correlograms ORDER BY lag_seconds, follower, leader")
    scales = np.sqrt(np.diag(stationary))
    np.testing.assert_allclose(correlogram, (lagged[:11] / np.outer(scales, scales)).ravel(), atol=1e-10)
    total = sum(lagged[1:])
    long_run = stationary + total + total.T
    np.testing.assert_allclose(morning.matrix("mla", "efficient_covariance"), long_run.ravel(), rtol=1e-9)
    net = (total - total.T) / np.sqrt(np.outer(np.diag(long_run), np.diag(long_run)))
    np.testing.assert_allclose(morning.matrix("mla", "net_lead"), net[~np.eye(SIZE, dtype=bool)], atol=1e-10)


def test_duckdb_gives_our_grid(tmp_path):
    days = Simulated(tmp_path, "days = 2\nbad_prints = 0.05").run(
        "[clean]\nspike_threshold = 0\n[[fit]]\nmodel = 'previous_tick'", ["grid"]
    )
    theirs = days.frame(f"""
        SELECT symbol, date_trunc('second', timestamp) AS timestamp, median(price) AS price FROM '{tmp_path}/trades/*.parquet'
        WHERE timestamp::TIMESTAMP::TIME >= '14:30' AND timestamp::TIMESTAMP::TIME < '21:00'
            AND price > 0 AND correction = 0 AND regexp_full_match(condition, '[@EFI ]*')
        GROUP BY ALL ORDER BY ALL""")
    ours = days.frame("SELECT symbol, timestamp, price FROM grid ORDER BY ALL")
    assert ours[["symbol", "timestamp"]].equals(theirs[["symbol", "timestamp"]])
    np.testing.assert_allclose(ours.price, theirs.price, rtol=1e-15)


def test_scipy_gives_our_t_tests(tmp_path):
    days = Simulated(tmp_path, "days = 8\nsymbols = ['A', 'C', 'D']\nmissing = 0.5")
    days.run("[market]\nclose = '10:00'\n[[fit]]\nmodel = 'mla'")

    def read(parameter):
        element = f"fit = 'mla' AND parameter = '{parameter}'"
        ours = days.frame(f"FROM parameter_tests WHERE {element} AND period = 'all' ORDER BY row_symbol, column_symbol")
        daily = days.column(
            f"SELECT estimate FROM parameters JOIN fits USING (date, fit) WHERE {element} AND status = 'converged' ORDER BY date, row_symbol, column_symbol"
        )
        return ours, daily.reshape(-1, len(ours))

    ours, daily = read("net_lead")
    theirs = stats.ttest_1samp(daily, 0)
    np.testing.assert_allclose(ours.t_statistic, theirs.statistic, rtol=1e-9)
    np.testing.assert_allclose(ours.p_value, theirs.pvalue, rtol=1e-8)
    np.testing.assert_allclose([ours.ci_low, ours.ci_high], theirs.confidence_interval(), atol=1e-7)
    np.testing.assert_allclose(ours.q_value, multipletests(theirs.pvalue, method="fdr_bh")[1], rtol=1e-8)

    # F's intervals are wider by the range of its bias, as docs/results.md defines it.
    ours, daily = read("lead_lag")
    correlations = np.corrcoef(daily.T)[np.arange(9), np.repeat([0, 4, 8], 3)].reshape(3, 3)
    deviations = daily.std(axis=0, ddof=1).reshape(3, 3)
    cross = correlations * (1 - np.eye(3))
    own_bias = (cross * daily.mean(axis=0).reshape(3, 3) / deviations).sum(axis=1) / (cross**2).sum(axis=1)
    shifts = own_bias.clip(-1.25, 1.25)[:, None] * cross
    highest = (np.maximum(shifts, 0) + 1.25 * np.eye(3)) * deviations
    lowest = (np.minimum(shifts, 0) - 1.25 * np.eye(3)) * deviations
    low, high = stats.ttest_1samp(daily, 0).confidence_interval()
    np.testing.assert_allclose([ours.ci_low, ours.ci_high], [low - highest.ravel(), high - lowest.ravel()], atol=1e-7)


def test_arch_gives_our_confidence_set(tmp_path):
    fits = "[[fit]]\nmodel = 'local_level'\n[[fit]]\nmodel = 'ewma'\nstep = '1m'\n[[fit]]\nmodel = 'dcc'\nstep = '1m'\n[[fit]]\nmodel = 'previous_tick'"
    portfolios = "[portfolios]\nfits = ['local_level', 'ewma', 'dcc', 'previous_tick']\nreplications = 10000"
    days = Simulated(tmp_path, "days = 2\nvolatility = [0.012, 0.013, 0.015, 0.016, 0.018]").run(
        f"{fits}\n{portfolios}", ["grid", "weights"]
    )
    returns = days.log_prices("2014-01-03", 23400).ffill().diff().fillna(0).to_numpy().reshape(390, 60, 5).sum(axis=1)
    weights = days.column("SELECT weight FROM weights ORDER BY fit, timestamp, symbol").reshape(4, 390, 5)
    losses = ((weights * returns).sum(axis=2) ** 2).T
    ours = days.frame("FROM portfolios ORDER BY fit")
    np.testing.assert_allclose(ours.realized_variance, losses.sum(axis=0), rtol=1e-9)

    theirs = MCS(losses, size=0.1, reps=10000, seed=1)
    theirs.compute()
    assert ((ours.mcs_p_value > 0.005) & (ours.mcs_p_value < 0.99)).any()
    # Each side's Monte Carlo error is at most 0.005.
    np.testing.assert_allclose(ours.mcs_p_value, theirs.pvalues.sort_index().Pvalue, atol=0.025)


def test_least_squares_gives_our_information_shares(tmp_path):
    scenario = "process = 'informed_traders'\ndays = 1\nsymbols = ['X@A', 'X@B', 'X@C']\nlead_lag = [[0.2, 0, 0], [0, 0.5, 0], [0, 0, 0.7]]\ntick = 0.0001"
    day = Simulated(tmp_path, scenario).run(
        "[baskets]\nx = ['X@*']\n[[fit]]\nmodel = 'information_share'\nlags = 3", ["grid"]
    )
    prices = day.log_prices(DAY, 23400).ffill().dropna().to_numpy() * BASIS_POINTS
    changes, gaps = np.diff(prices, axis=0), prices[:, :1] - prices[:, 1:]
    design = np.hstack([gaps[3:-1], np.ones((len(changes) - 3, 1)), *[changes[3 - lag : -lag] for lag in (1, 2, 3)]])
    coefficients = np.linalg.lstsq(design, changes[3:], rcond=None)[0]
    residuals = changes[3:] - design @ coefficients
    effects = linalg.null_space(coefficients[:2])[:, 0]
    shares = []
    for order in map(list, [(0, 1, 2), (0, 2, 1), (1, 0, 2), (1, 2, 0), (2, 0, 1), (2, 1, 0)]):
        parts = (effects[order] @ np.linalg.cholesky((residuals.T @ residuals)[np.ix_(order, order)])) ** 2
        shares.append((parts / parts.sum())[np.argsort(order)])
    np.testing.assert_allclose(
        day.matrix("information_share", "information_share_low"), np.min(shares, axis=0), atol=1e-7
    )
    np.testing.assert_allclose(
        day.matrix("information_share", "information_share_high"), np.max(shares, axis=0), atol=1e-7
    )
    # statsmodels estimates the cointegrating vectors that we take as known.
    estimated = linalg.null_space(VECM(prices, k_ar_diff=3, coint_rank=2, deterministic="co").fit().alpha.T)[:, 0]
    np.testing.assert_allclose(
        day.matrix("information_share", "component_share"), estimated / estimated.sum(), atol=0.005
    )


def test_arch_gives_our_garch(tmp_path):
    day = Simulated(
        tmp_path,
        "process = 'fat_tails'\ndays = 1\nsymbols = ['A', 'B']\nmissing = 0.0\ndegrees_of_freedom = 8\nloading = 0.06\ndynamics = 'mean_reverting'\nsignal_to_noise = inf\ntick = 0.0001",
    )
    day.run("[market]\nclose = '11:00'\n[[fit]]\nmodel = 'dcc'\nevery = '1s'", ["grid"])
    returns = day.log_prices(DAY, SECONDS).ffill().bfill().diff().fillna(0) * BASIS_POINTS
    constants = np.array([day.matrix("dcc", f"garch_{name}") for name in ("omega", "alpha", "beta")]).T
    for symbol, ours in zip("AB", constants * [BASIS_POINTS**2, 1, 1], strict=True):
        model = arch_model(returns[symbol], mean="Zero", rescale=False)
        theirs, at_ours = model.fit(disp="off"), model.fix(ours.copy())
        assert theirs.tvalues["alpha[1]"] > 3
        # We hold the long-run variance at the sample's, which costs less than one unit of log-likelihood.
        assert at_ours.loglikelihood == pytest.approx(theirs.loglikelihood, abs=0.5)
        assert (np.abs(ours - theirs.params) < 0.5 * theirs.std_err).all()
        path = day.column(
            f"SELECT value FROM intraday WHERE quantity = 'variance' AND symbol_a = '{symbol}' ORDER BY timestamp"
        )
        # The two start differently.
        np.testing.assert_allclose(
            path[-1000:] * BASIS_POINTS**2, at_ours.conditional_volatility[-1000:] ** 2, rtol=1e-6
        )
