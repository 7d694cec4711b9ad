//! The forecasts on real days, beside their rivals. `--nocapture` prints the manual's figures.

use std::collections::{BTreeMap, BTreeSet};

use leadlag_core::forecast::backtest::Backtest;
use leadlag_numerics::linear::{correlations, equicorrelation, mean_correlation, rescaled};
use nalgebra::{DMatrix, DVector};

use crate::support::{DATES, Sandbox, short_day, with_days};

type Matrices = Vec<DMatrix<f64>>;

/// The first day whose forecast is scored.
const START: usize = 40;
const FUNDS: &str = "FAS FNGU GDX JNUG KWEB LABD LABU NAIL NUGT NVDL QQQ SMH SOXL SOXS SPXL SPXS SPY \
    SQQQ TECL TNA TQQQ TSLL UDOW UPRO WEBL XBI XLB XLC XLE XLF XLI XLK XLP XLRE XLU XLV XLY HK.02800";

fn data(file: &str) -> String {
    let folder = std::path::absolute(std::env::var("LEADLAG_DATA").unwrap()).unwrap();
    folder.join(file).display().to_string()
}

/// A query's rows. It sees the data's `file` as the table `source`.
fn query_file(sandbox: &Sandbox, file: &str, query: &str) -> Vec<Vec<String>> {
    let table = format!("source={}", data(file));
    let out =
        sandbox.call(&["sql", "w", query, "--table", &table, "--format", "csv"]).expect(0, &[]).out;
    out.lines().skip(1).map(|line| line.split(',').map(str::to_owned).collect()).collect()
}

/// A sandbox with a warehouse to query from.
fn sandbox() -> Sandbox {
    let sandbox = with_days(&DATES[..1]);
    sandbox.run(&short_day("[[fit]]\nmodel = 'realized'")).expect(0, &[]);
    sandbox
}

/// Each day's exponentially weighted mean.
fn ewma(days: &[DMatrix<f64>], half_life: f64) -> Matrices {
    let decay = 0.5_f64.powf(half_life.recip());
    let next = |(sum, weight): &mut (DMatrix<f64>, f64), day: &DMatrix<f64>| {
        (*sum, *weight) = (&*sum * decay + day, *weight * decay + 1.0);
        Some(&*sum / *weight)
    };
    days.iter().scan((&days[0] * 0.0, 0.0), next).collect()
}

fn outer_products(returns: &[DVector<f64>]) -> Matrices {
    returns.iter().map(|day| day * day.transpose()).collect()
}

/// Variances by one EWMA, and the correlations of the returns over them by another, shrunk to their mean.
fn iterated_ewma(returns: &[DVector<f64>], [fast, slow, shrinkage]: [f64; 3]) -> Matrices {
    let deviations = ewma(&outer_products(returns), fast).into_iter();
    let deviations = Vec::from_iter(deviations.map(|day| day.map_diagonal(|x| (x + 1e-10).sqrt())));
    let scaled = returns.iter().zip(&deviations);
    let scaled = Vec::from_iter(
        scaled.map(|(day, scales)| day.zip_map(scales, |x, scale| (x / scale).clamp(-4.2, 4.2))),
    );
    let forecast = |(products, deviations): (&DMatrix<f64>, _)| {
        let target = equicorrelation(products.nrows(), mean_correlation(products));
        rescaled(&(correlations(products) * (1.0 - shrinkage) + target * shrinkage), deviations)
    };
    ewma(&outer_products(&scaled), slow).iter().zip(&deviations).map(forecast).collect()
}

/// Each day's returns, and its realized matrix. A missing value is zero.
struct Market {
    close_to_close: Vec<DVector<f64>>,
    overnight: Vec<DVector<f64>>,
    realized: Matrices,
}

/// The scores of one forecaster.
struct Scores {
    qlike: f64,
    /// Of the minimum-variance portfolio, in percent a year.
    volatility: f64,
    /// The return and the forecast volatility of that portfolio on each day, and of equal weights.
    days: [Vec<(f64, f64)>; 2],
}

fn backtest(days: &[(f64, f64)]) -> Backtest {
    let (returns, volatilities): (Vec<f64>, Vec<f64>) = days.iter().copied().unzip();
    Backtest::of(&returns, &volatilities, 0.99)
}

impl Market {
    fn score(&self, name: &str, forecasts: &[DMatrix<f64>]) -> Scores {
        let (mut qlike, mut days) = (0.0, [Vec::new(), Vec::new()]);
        for (forecast, returns) in forecasts[START..].iter().zip(&self.close_to_close[START + 1..])
        {
            let (factor, size) = (forecast.clone().cholesky().unwrap(), returns.len());
            qlike += 1e4_f64.ln()
                + (factor.ln_determinant() + returns.dot(&factor.solve(returns))) / size as f64;
            let ones = DVector::repeat(size, 1.0);
            for (weights, days) in [factor.solve(&ones), ones].into_iter().zip(&mut days) {
                let weights = &weights / weights.sum();
                days.push((weights.dot(returns), weights.dot(&(forecast * &weights)).sqrt()));
            }
        }
        let count = days[0].len() as f64;
        let variance = days[0].iter().map(|day| day.0 * day.0).sum::<f64>() / count;
        let (qlike, volatility) = (qlike / count, 100.0 * (252.0 * variance).sqrt());
        let [least, equal] = days.each_ref().map(|days| backtest(days));
        println!(
            "| {name} | {qlike:.3} | {volatility:.2} | {:.2} | {:.2} | {} of {count} ({:.2}) |",
            least.bias_statistic, equal.bias_statistic, equal.breaches, equal.kupiec
        );
        Scores { qlike, volatility, days }
    }

    fn assert_beats_its_rivals(&self, forecasts: &[DMatrix<f64>]) -> Scores {
        let ours = self.score("leadlag", forecasts);
        let nights = ewma(&outer_products(&self.overnight), 40.0);
        let realized = ewma(&self.realized, 10.0).into_iter().zip(nights).map(|(x, y)| x + y);
        let mut rivals = vec![self.score("realized", &Vec::from_iter(realized))];
        for setting in
            [[21.0, 125.0, 0.3], [63.0, 250.0, 0.3], [21.0, 125.0, 0.6], [63.0, 250.0, 0.6]]
        {
            let forecasts = iterated_ewma(&self.close_to_close, setting);
            rivals.push(self.score(&format!("iterated EWMA {setting:?}"), &forecasts));
        }
        for rival in rivals {
            assert!(ours.qlike <= rival.qlike - 0.03);
            assert!(ours.volatility <= 1.02 * rival.volatility);
        }
        for (days, band) in ours.days.iter().zip([0.85..1.2, 0.9..1.1]) {
            let backtest = backtest(days);
            assert!(
                band.contains(&backtest.bias_statistic) && backtest.kupiec > 0.05,
                "{backtest:?}"
            );
        }
        ours
    }
}

/// A vector for each date from rows of date, symbol and values, of which `column` is wanted.
fn vectors(rows: &[Vec<String>], symbols: &[String], column: usize) -> Vec<DVector<f64>> {
    let mut days = BTreeMap::new();
    for row in rows {
        let day = days.entry(&row[0]).or_insert_with(|| DVector::zeros(symbols.len()));
        day[symbols.binary_search(&row[1]).unwrap()] = row[column].parse().unwrap_or(0.0);
    }
    days.into_values().collect()
}

/// A matrix for each date from rows of date, two symbols and their covariance.
fn matrices(rows: &[Vec<String>], symbols: &[String]) -> Matrices {
    let mut days = BTreeMap::new();
    for row in rows {
        let day =
            days.entry(&row[0]).or_insert_with(|| DMatrix::zeros(symbols.len(), symbols.len()));
        let [a, b] = [1, 2].map(|column| symbols.binary_search(&row[column]).unwrap());
        let covariance = row[3].parse().unwrap_or(0.0);
        (day[(a, b)], day[(b, a)]) = (covariance, covariance);
    }
    days.into_values().collect()
}

/// Runs the stocks that trade on every day of a file of bars, and scores their forecasts.
fn assert_bars_beat_their_rivals(file: &str, market: &str) {
    let days = "count(DISTINCT CAST(timestamp AS DATE))";
    let traded = query_file(
        &sandbox(),
        file,
        &format!(
            "SELECT symbol FROM source WHERE volume > 0 GROUP BY 1 HAVING {days} = (SELECT {days} FROM source) ORDER BY 1"
        ),
    );
    let mut symbols = traded.concat();
    symbols.retain(|symbol| !FUNDS.split_whitespace().any(|fund| fund == symbol));
    println!("{file}: {} stocks", symbols.len());
    let sandbox = Sandbox::new();
    let query = |query: &str| query_file(&sandbox, file, query);
    let fits = "[[fit]]\nmodel = 'risk'\n[[fit]]\nmodel = 'realized'\nsubsample = false";
    let input = format!("[input]\npaths = [{:?}]", data(file));
    sandbox
        .run(&format!("{input}\n{market}\n[baskets]\nstocks = {symbols:?}\n{fits}"))
        .expect(0, &[]);

    let returns = query("SELECT date, symbol, close_to_close, overnight FROM returns");
    let matrices_of = |table: &str| {
        let columns = "date, symbol_a, symbol_b, covariance";
        matrices(&query(&format!("SELECT {columns} FROM {table} symbol_a <= symbol_b")), &symbols)
    };
    let market = Market {
        close_to_close: vectors(&returns, &symbols, 2),
        overnight: vectors(&returns, &symbols, 3),
        realized: matrices_of("covariances WHERE fit = 'realized' AND"),
    };
    market.assert_beats_its_rivals(&matrices_of("forecasts WHERE"));
}

#[test]
#[cfg_attr(not(real_data), ignore = "needs LEADLAG_DATA")]
fn on_hong_kongs_bars() {
    let calendar = data("hk_2019_sessions.csv");
    let market = format!("[market]\ntimezone = 'Asia/Hong_Kong'\ncalendar = {calendar:?}");
    assert_bars_beat_their_rivals("hk_2019_bars.parquet", &market);
}

#[test]
#[cfg_attr(not(real_data), ignore = "needs LEADLAG_DATA")]
fn on_new_yorks_bars() {
    assert_bars_beat_their_rivals("us_2025_bars.parquet", "");
}

#[test]
#[cfg_attr(not(real_data), ignore = "needs LEADLAG_DATA")]
fn on_the_dows_matrices_through_2008() {
    let sandbox = sandbox();
    let query = "SELECT date, symbol, close_to_close, close_to_close - open_to_close FROM source";
    let returns = query_file(&sandbox, "djia_returns.parquet", query);
    let distinct =
        |column: usize| BTreeSet::from_iter(returns.iter().map(|row| row[column].clone()));
    let symbols = Vec::from_iter(distinct(1));
    let query = "SELECT date, symbol_a, symbol_b, covariance FROM source";
    let market = Market {
        close_to_close: vectors(&returns, &symbols, 2),
        overnight: vectors(&returns, &symbols, 3),
        realized: matrices(&query_file(&sandbox, "djia_covariances.parquet", query), &symbols),
    };
    let size = symbols.len();
    let covariances: Vec<f64> = market.realized.iter().flatten().copied().collect();
    let daily: Vec<f64> = market.close_to_close.iter().flatten().copied().collect();
    let forecasts = leadlag::forecast(size, &covariances, Some(&daily)).unwrap();
    let forecasts =
        forecasts.chunks(size * size).map(|day| DMatrix::from_row_slice(size, size, day));
    let scores = market.assert_beats_its_rivals(&Vec::from_iter(forecasts));
    for days in scores.days {
        let dated = days.into_iter().zip(distinct(0).into_iter().skip(START + 1));
        let crisis =
            Vec::from_iter(dated.filter(|(_, date)| date.starts_with("2008")).map(|day| day.0));
        let backtest = backtest(&crisis);
        println!("2008, {} days: {backtest:?}", crisis.len());
        assert!(backtest.kupiec > 0.05);
    }
}
