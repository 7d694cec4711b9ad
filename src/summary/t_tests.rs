//! The tables of t-tests across days.

use std::collections::{BTreeSet, HashMap};

use arrow::array::RecordBatch;
use leadlag_core::error::Result;
use leadlag_numerics::student::student_critical;
use leadlag_warehouse::manifest::whole_basket;
use leadlag_warehouse::records::{Cell, values};
use leadlag_warehouse::rows::Rows;
use leadlag_warehouse::sql::literal;
use leadlag_warehouse::tables::{
    self, ComparisonRow, CorrelogramTestRow, DelayRow, LeaderRow, MeanColumns, ParameterTestRow,
    Table,
};

use super::mean_test::{MeanTest, q_values, stars};
use super::quarters::{ByPeriod, Quarters, Shows, View};
use super::ranking::{Tested, ranked};
use crate::config::pipeline::{Errors, Pipeline};

/// From this many days on, F's bias is a good part of the standard error of its mean.
pub const MANY_DAYS: usize = 150;
/// The copies come from estimated own lags, which have lost part of the true ones already. So on
/// F's diagonal their error falls short of the bias, by up to this factor.
const OWN_LAG_BIAS: f64 = 2.0;
/// The parameter that is 1 where nobody leads. Its test is of its logarithm.
const RATIO: &str = "lead_lag_ratio";
const ELEMENTS: &str = "basket, fit, parameter, row_symbol, column_symbol";

/// One table of tests.
pub struct Family {
    /// Under which its quarters are kept.
    name: &'static str,
    table: &'static Table,
    /// Gives the `keys` columns, and the list `days` of each group's values.
    query: String,
    keys: Vec<&'static str>,
    sources: Vec<&'static Table>,
    /// The keys, after basket and fit, that rows share if their q-values are worked out together.
    together: &'static [&'static str],
}

/// A group's value in one column, in an order that suits the output.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Key {
    Null,
    Text(String),
    /// The bits of a number that is not negative, which sort as it does.
    Number(u64),
}

impl Key {
    fn new(cell: Cell<'_>) -> Self {
        match cell {
            Cell::Text(text) => Self::Text(text.to_owned()),
            Cell::Number(number) => Self::Number(number.to_bits()),
            _ => Self::Null,
        }
    }
}

/// Each group's mean, and for a ranking its days' values.
type Means = ByPeriod<Vec<Key>, (Tested, Vec<f64>)>;

/// A query for the lists of `value`, by `keys`. Days come in order, and lists keep it.
fn listed(keys: &str, value: &str, source: &str) -> String {
    format!(
        "SELECT {keys}, array_agg({value}) AS days FROM {source} WHERE {value} IS NOT NULL GROUP BY {keys}"
    )
}

pub fn families(pipeline: &Pipeline) -> [Family; 5] {
    let family = |table: &'static Table,
                  keys: &'static str,
                  value,
                  source: &str,
                  sources: &[&'static Table],
                  together| {
        Family {
            name: table.name,
            table,
            query: listed(keys, value, source),
            keys: keys.split(", ").collect(),
            sources: sources.to_vec(),
            together,
        }
    };
    let parameters = &tables::PARAMETERS;
    let correlograms = &tables::CORRELOGRAMS;
    let leads = "(SELECT date, basket, fit, column_symbol AS symbol, avg(estimate) AS lead,
            CASE parameter WHEN 'relative_speed' THEN row_symbol END AS security
        FROM parameters WHERE parameter IN ('net_lead', 'relative_speed') GROUP BY date, basket, fit, symbol, security)";
    let delays = "(SELECT date, basket, fit, column_symbol AS symbol, avg(estimate) AS lead
        FROM parameters WHERE parameter = 'delay_seconds' GROUP BY date, basket, fit, symbol)";
    let estimates = format!(
        "(SELECT {ELEMENTS}, CASE WHEN parameter <> '{RATIO}' THEN estimate WHEN estimate > 0 THEN ln(estimate) END AS value FROM parameters)"
    );
    let compared: Vec<_> = pipeline.comparisons.iter().map(differences).collect();
    let compared_sources = if compared.is_empty() { &[][..] } else { &[parameters, correlograms] };
    let compared_keys = "basket, fit, other_fit, parameter, row_symbol, column_symbol, lag_seconds";
    [
        family(
            &tables::PARAMETER_TESTS,
            ELEMENTS,
            "value",
            &estimates,
            &[parameters],
            &["parameter"],
        ),
        family(
            &tables::CORRELOGRAM_TESTS,
            "basket, fit, leader, follower, lag_seconds",
            "correlation",
            "correlograms",
            &[correlograms],
            &["lag_seconds"],
        ),
        family(
            &tables::LEADERS,
            "basket, fit, security, symbol",
            "lead",
            leads,
            &[parameters],
            &["security"],
        ),
        family(&tables::DELAYS, "basket, fit, symbol", "lead", delays, &[parameters], &[]),
        family(
            &tables::COMPARISONS,
            compared_keys,
            "difference",
            &format!("({})", compared.join(" UNION ALL ")),
            compared_sources,
            &["other_fit", "parameter", "lag_seconds"],
        ),
    ]
}

/// The first fit's values less the second's, day by day. A pair's basket matches the whole.
fn differences([first, second]: &[String; 2]) -> String {
    let values = |fit: &str| {
        format!(
            "(SELECT date, basket, split_part(basket, '/', 1) AS whole, parameter, row_symbol, column_symbol, CAST(NULL AS DOUBLE) AS lag_seconds, estimate
                FROM parameters WHERE fit = {0}
            UNION ALL SELECT date, basket, split_part(basket, '/', 1), 'correlogram', follower, leader, lag_seconds, correlation
                FROM correlograms WHERE fit = {0})",
            literal(fit)
        )
    };
    format!(
        "(SELECT a.date, CASE WHEN a.basket = a.whole THEN b.basket ELSE a.basket END AS basket, {} AS fit, {} AS other_fit,
            a.parameter, a.row_symbol, a.column_symbol, a.lag_seconds, a.estimate - b.estimate AS difference
        FROM {} a JOIN {} b ON a.date = b.date AND a.whole = b.whole AND a.parameter = b.parameter
            AND coalesce(a.row_symbol, '') = coalesce(b.row_symbol, '') AND coalesce(a.column_symbol, '') = coalesce(b.column_symbol, '')
            AND coalesce(a.lag_seconds, -1) = coalesce(b.lag_seconds, -1)
        WHERE a.basket = b.basket OR a.basket = a.whole OR b.basket = b.whole)",
        literal(first),
        literal(second),
        values(first),
        values(second)
    )
}

impl Family {
    /// Each row's group, as its values of `keys`, and its days' values.
    fn groups(&self, batch: &RecordBatch) -> Result<Vec<(Vec<Key>, Vec<f64>)>> {
        let keys: Vec<Vec<Cell<'_>>> =
            self.keys.iter().map(|key| values(batch, key)).collect::<Result<_>>()?;
        let group = |(row, days): (usize, &[f64])| {
            (keys.iter().map(|column| Key::new(column[row])).collect(), days.to_vec())
        };
        Ok(values(batch, "days")?.into_iter().enumerate().map(group).collect())
    }

    fn key<'a>(&self, group: &'a [Key], name: &str) -> Option<&'a Key> {
        self.keys.iter().zip(group).find(|(key, _)| **key == name).map(|(_, value)| value)
    }

    fn push(
        &self,
        rows: &mut Rows,
        group: &[Key],
        (period, rank): (&str, usize),
        test: MeanColumns<'_>,
    ) {
        let text = |name| match self.key(group, name) {
            Some(Key::Text(text)) => Some(text.as_str()),
            _ => None,
        };
        let lag_seconds = match self.key(group, "lag_seconds") {
            Some(Key::Number(bits)) => f64::from_bits(*bits),
            _ => f64::NAN,
        };
        let [basket, fit, other_fit, parameter, symbol, leader, follower] =
            ["basket", "fit", "other_fit", "parameter", "symbol", "leader", "follower"]
                .map(|name| text(name).unwrap_or_default());
        let [row_symbol, column_symbol, security] =
            ["row_symbol", "column_symbol", "security"].map(text);
        match self.table.name {
            "parameter_tests" => rows.push(ParameterTestRow {
                basket,
                fit,
                period,
                parameter,
                row_symbol,
                column_symbol,
                test,
            }),
            "correlogram_tests" => rows.push(CorrelogramTestRow {
                basket,
                fit,
                period,
                leader,
                follower,
                lag_seconds,
                test,
            }),
            "leaders" => rows.push(LeaderRow { basket, fit, period, symbol, rank, test, security }),
            "delays" => rows.push(DelayRow { basket, fit, period, symbol, rank, test }),
            _ => rows.push(ComparisonRow {
                basket,
                fit,
                period,
                other_fit,
                parameter,
                row_symbol,
                column_symbol,
                lag_seconds,
                test,
            }),
        }
    }

    fn is_ranked(&self) -> bool {
        self.table.columns().iter().any(|column| column.name == "rank")
    }

    /// The keys that a group shares with those that it is tested, or ranked, together with.
    fn shared<'a>(&self, group: &'a [Key]) -> Vec<Option<&'a Key>> {
        ["basket", "fit"].iter().chain(self.together).map(|name| self.key(group, name)).collect()
    }

    fn is_of(&self, group: &[Key], parameter: &str) -> bool {
        matches!(self.key(group, "parameter"), Some(Key::Text(name)) if name == parameter)
    }

    fn means(&self, quarters: &Quarters<'_>, errors: Errors) -> Result<Means> {
        let is_ranked = self.is_ranked();
        let shows = if is_ranked { Shows::Leads } else { Shows::Converged };
        let views: Vec<View> =
            self.sources.iter().map(|table| View { shows, ..View::converged(table) }).collect();
        quarters.fold(
            (self.name, &self.query, &views),
            |batch| self.groups(batch),
            |(test, kept): &mut (MeanTest, Vec<f64>), days| {
                days.iter().for_each(|value| test.add(*value));
                kept.extend(days.iter().filter(|_| is_ranked));
            },
            |(test, kept)| (Tested::of(&test, errors), kept),
        )
    }

    /// The mean errors on the days' simulated copies, for the family that allows for them.
    fn biases(&self, quarters: &Quarters<'_>, pipeline: &Pipeline) -> Result<Means> {
        if !pipeline.calibrate || self.table.name != tables::PARAMETER_TESTS.name {
            return Ok(ByPeriod::new());
        }
        let table = &tables::BIASES;
        let query = listed(ELEMENTS, "error", table.name);
        Self { name: table.name, query, keys: self.keys.clone(), sources: vec![table], ..*self }
            .means(quarters, Errors::Independent)
    }

    /// Its table, and the baskets and fits whose tests of F would need to be calibrated.
    pub fn rows(
        &self,
        quarters: &Quarters<'_>,
        pipeline: &Pipeline,
    ) -> Result<(Rows, BTreeSet<String>)> {
        let periods = self.means(quarters, pipeline.errors)?;
        let biases = self.biases(quarters, pipeline)?;
        let mut rows = Rows::new(self.table);
        let mut criticals = HashMap::new();
        let mut doubtful = BTreeSet::new();
        let is_parameters = self.table.name == tables::PARAMETER_TESTS.name;
        for (period, groups) in &periods {
            let mut groups: Vec<_> =
                groups.iter().map(|(group, means)| (self.shared(group), group, means)).collect();
            groups.sort_by(|first, second| first.0.cmp(&second.0));
            for together in groups.chunk_by(|first, second| first.0 == second.0) {
                let mut tests: Vec<(&Vec<Key>, Tested)> = match self.is_ranked() {
                    true => ranked(
                        together.iter().map(|(_, group, means)| (*group, &means.1[..])).collect(),
                        pipeline.errors,
                    ),
                    false => together.iter().map(|(_, group, means)| (*group, means.0)).collect(),
                };
                for (group, test) in tests.iter_mut().filter(|_| is_parameters) {
                    match biases
                        .get(period)
                        .and_then(|biases| biases.get(*group))
                        .filter(|bias| bias.0.days > 1)
                    {
                        Some((bias, _)) => {
                            let is_own_lag =
                                self.key(group, "row_symbol") == self.key(group, "column_symbol");
                            let times = if is_own_lag { OWN_LAG_BIAS } else { 1.0 };
                            test.bias = times * bias.mean.abs();
                            test.std_error = test.std_error.hypot(bias.std_error);
                        }
                        None if test.days >= MANY_DAYS
                            && self.is_of(group, "lead_lag")
                            && test.std_error > 0.0 =>
                        {
                            if let [Key::Text(basket), Key::Text(fit), ..] = &group[..] {
                                doubtful.insert(format!("{}/{fit}", whole_basket(basket)));
                            }
                        }
                        None => {}
                    }
                }
                let p_values: Vec<f64> = tests.iter().map(|(_, test)| test.p_value()).collect();
                for (place, ((group, test), q_value)) in
                    tests.iter().zip(q_values(&p_values)).enumerate()
                {
                    let critical = criticals
                        .entry(test.days)
                        .or_insert_with(|| student_critical(test.days as f64 - 1.0));
                    let margin = test.bias + test.std_error * *critical;
                    let mut shown =
                        [test.mean, test.std_error, test.mean - margin, test.mean + margin];
                    if is_parameters && self.is_of(group, RATIO) {
                        shown = shown.map(f64::exp);
                        shown[1] = shown[0] * test.std_error;
                    }
                    let [mean, std_error, low, high] = shown;
                    let p_value = p_values[place];
                    let columns = MeanColumns {
                        days: test.days,
                        mean,
                        std_error,
                        ci_low: low,
                        ci_high: high,
                        t_statistic: test.t_statistic(),
                        p_value,
                        q_value,
                        stars: stars(p_value),
                    };
                    self.push(&mut rows, group, (period, place + 1), columns);
                }
            }
        }
        Ok((rows, doubtful))
    }
}
