//! Who leads, across days: each fit's rankings and curves, and one verdict over all of them.

mod allowance;
pub mod events;
mod evidence;
pub mod scores;
mod verdict;
mod wording;

use std::collections::BTreeMap;

pub use evidence::LeadFit;
use leadlag_core::error::Result;
use leadlag_core::models::estimates::DELAY;
use leadlag_core::models::leads::sampling;
use leadlag_warehouse::Warehouse;
use leadlag_warehouse::rows::Rows;
use leadlag_warehouse::sql::literal;
use leadlag_warehouse::tables::{self, DelayRow, LeadCurveTestRow, LeaderRow, Table, VerdictRow};
pub use verdict::{LAGS, LEADS, Verdict, established, headline};

use self::allowance::Allowance;
use super::mean_test::MeanTest;
use super::periods::{ALL, ByPeriod, History};
use super::tested::{Quantity, Tested};
use crate::config::pipeline::Errors;

/// A daily quantity of each symbol.
pub struct Source {
    pub name: &'static str,
    /// The table that it is from. In `parameters`, a symbol's own rows must have it as their column.
    pub table: &'static Table,
    /// The columns that identify a quantity, after `basket` and `fit`.
    keys: &'static str,
    /// What the query selects after `basket` and `fit`: the keys and `value`.
    columns: &'static str,
    condition: String,
}

impl Source {
    /// The query for a `History`, over the rows in `from`. The pairs of a pairwise fit also count for their whole basket.
    pub fn query(&self, from: &str) -> String {
        let Self { keys, columns, condition, .. } = self;
        let rows = |basket: &str, more: &str| {
            format!(
                "SELECT date, {basket} AS basket, fit, {columns} FROM {from} WHERE {condition}{more}"
            )
        };
        let both = [
            rows("basket", ""),
            rows("split_part(basket, '/', 1)", " AND strpos(basket, '/') > 0"),
        ];
        let means = format!(
            "(SELECT date, basket, fit, {keys}, avg(value) AS value FROM ({}) GROUP BY date, basket, fit, {keys})",
            both.join("\nUNION ALL ")
        );
        History::query(&format!("basket, fit, {keys}"), &means)
    }
}

/// Every day's leads.
pub struct LeadHistory {
    /// By `net_lead` or `relative_speed`.
    ranked: History,
    pub delays: History,
    curves: History,
    diagnostics: History,
}

/// One period's tests of who leads.
#[derive(Default)]
pub struct LeadTests {
    pub leaders: Vec<Tested>,
    pub delays: Vec<Tested>,
    pub curves: Vec<Tested>,
    pub verdicts: Vec<Verdict>,
}

impl LeadHistory {
    pub fn read(mut read: impl FnMut(&Source) -> Result<History>) -> Result<Self> {
        let diagnostics = sampling::DIAGNOSTICS.map(literal).join(", ");
        let sources = [
            (
                ("leaders", &tables::PARAMETERS, "security, symbol"),
                "CASE parameter WHEN 'relative_speed' THEN row_symbol END AS security, column_symbol AS symbol, estimate AS value",
                "parameter IN ('net_lead', 'relative_speed')".to_owned(),
            ),
            (
                ("delays", &tables::PARAMETERS, "symbol"),
                "column_symbol AS symbol, estimate AS value",
                format!("parameter = '{DELAY}'"),
            ),
            (
                ("lead_curve_tests", &tables::LEAD_CURVES, "symbol, horizon_seconds"),
                "symbol, horizon_seconds, seconds_ahead AS value",
                "TRUE".to_owned(),
            ),
            (
                ("sampling", &tables::DIAGNOSTICS, "symbol, parameter"),
                "symbol, diagnostic AS parameter, value",
                format!("diagnostic IN ({diagnostics})"),
            ),
        ];
        let [ranked, delays, curves, diagnostics] =
            sources.map(|((name, table, keys), columns, condition)| {
                read(&Source { name, table, keys, columns, condition })
            });
        Ok(Self { ranked: ranked?, delays: delays?, curves: curves?, diagnostics: diagnostics? })
    }

    /// The tests of every period.
    pub fn tests(&self, fits: &[LeadFit], errors: Errors) -> BTreeMap<String, LeadTests> {
        let test = |history: &History| history.by_period(|days| MeanTest::winsorised(days, errors));
        let (mut ranked, mut delays, mut curves) =
            (test(&self.ranked), test(&self.delays), test(&self.curves));
        let mut allowances: ByPeriod<Quantity, Allowance> =
            allowance::by_period(&self.diagnostics, errors);
        let mut periods =
            Vec::from_iter(ranked.keys().chain(delays.keys()).chain(allowances.keys()).cloned());
        periods.sort();
        periods.dedup();
        let of_period = |period: String| {
            let [mut ranked, mut delays, mut curves] = [&mut ranked, &mut delays, &mut curves]
                .map(|all| all.remove(&period).unwrap_or_default());
            let allowances = allowances.remove(&period).unwrap_or_default();
            let verdicts = evidence::judge(fits, &delays, &curves, &allowances);
            // The other models' tables stay the plain t-tests that their papers report.
            let has_curves =
                |of: &Quantity| fits.iter().any(|fit| fit.name == of.fit && fit.has_curves());
            for (of, test) in delays.iter_mut().chain(&mut curves).filter(|(of, _)| has_curves(of))
            {
                *test =
                    allowances.get(&of.of_symbol()).copied().unwrap_or_default().applied_to(*test);
            }
            ranked.extend(
                delays
                    .iter()
                    .filter(|(of, _)| has_curves(of))
                    .map(|(of, test)| (of.clone(), *test)),
            );
            let tests = LeadTests {
                leaders: Tested::jointly(ranked, true),
                delays: Tested::jointly(delays, true),
                curves: Tested::jointly(curves, false),
                verdicts,
            };
            (period, tests)
        };
        periods.into_iter().map(of_period).collect()
    }
}

/// The tables `leaders`, `delays`, `lead_curve_tests` and `verdicts`.
pub fn rows(periods: &BTreeMap<String, LeadTests>) -> [Rows; 4] {
    let each = |of: fn(&LeadTests) -> &[Tested]| {
        periods.iter().flat_map(move |(period, tests)| {
            of(tests).iter().map(move |row| (period.as_str(), row))
        })
    };
    let leaders = each(|tests| &tests.leaders).map(|(period, &Tested { ref of, rank, test })| {
        let security = Some(&*of.parameter).filter(|security| !security.is_empty());
        LeaderRow {
            basket: &of.basket,
            fit: &of.fit,
            period,
            symbol: of.symbol(),
            rank,
            test,
            security,
        }
    });
    let delays = each(|tests| &tests.delays).map(|(period, &Tested { ref of, rank, test })| {
        DelayRow { basket: &of.basket, fit: &of.fit, period, symbol: of.symbol(), rank, test }
    });
    let curves = each(|tests| &tests.curves).map(|(period, &Tested { ref of, test, .. })| {
        LeadCurveTestRow {
            basket: &of.basket,
            fit: &of.fit,
            period,
            symbol: of.symbol(),
            horizon_seconds: of.lag_seconds(),
            test,
        }
    });
    let verdicts = periods
        .iter()
        .flat_map(|(period, tests)| tests.verdicts.iter().map(|verdict| verdict.row(period)));
    [Rows::of(leaders), Rows::of(delays), Rows::of(curves), Rows::of(verdicts)]
}

/// The stored verdicts over all days.
pub fn stored_verdicts(warehouse: &Warehouse) -> Result<Vec<Verdict>> {
    let batch = warehouse.read_summary(&tables::VERDICTS)?;
    Ok(VerdictRow::read(&batch)?.filter(|row| row.period == ALL).map(Verdict::from).collect())
}
