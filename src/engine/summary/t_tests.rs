//! The tables of t-tests across days.

use std::cmp::Ordering;
use std::collections::HashMap;

use arrow::array::RecordBatch;

use super::mean_test::{MeanTest, q_values, stars};
use super::quarters::{Quarters, View};
use crate::engine::pipeline::{Errors, Pipeline};
use crate::engine::student::{student_critical, student_tails};
use crate::engine::warehouse::records::values;
use crate::engine::warehouse::rows::{Cell, Rows, cells};
use crate::engine::warehouse::sql::literal;
use crate::engine::warehouse::tables::{self, Table};
use crate::error::Result;

/// One table of tests.
pub struct Family {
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

    fn cell(&self) -> Cell<'_> {
        match self {
            Self::Null => Cell::Null,
            Self::Text(text) => Cell::Text(text),
            Self::Number(bits) => Cell::Number(f64::from_bits(*bits)),
        }
    }
}

/// A query for the lists of `value`, by `keys`. Days come in order, and lists keep it.
fn listed(keys: &str, value: &str, source: &str) -> String {
    format!(
        "SELECT {keys}, array_agg({value}) AS days FROM {source} WHERE {value} IS NOT NULL GROUP BY {keys}"
    )
}

pub fn families(pipeline: &Pipeline) -> [Family; 4] {
    let family =
        |table, keys: &'static str, value, source: &str, sources: &[&'static Table], together| {
            Family {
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
            CASE parameter WHEN 'relative_speed' THEN row_symbol ELSE '' END AS security
        FROM parameters WHERE parameter IN ('net_lead', 'relative_speed') GROUP BY date, basket, fit, symbol, security)";
    let compared: Vec<_> = pipeline.comparisons.iter().map(differences).collect();
    let compared_sources = if compared.is_empty() { &[][..] } else { &[parameters, correlograms] };
    let compared_keys = "basket, fit, other_fit, parameter, row_symbol, column_symbol, lag_seconds";
    [
        family(
            &tables::PARAMETER_TESTS,
            "basket, fit, parameter, row_symbol, column_symbol",
            "estimate",
            "parameters",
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

struct Tested {
    days: usize,
    mean: f64,
    std_error: f64,
}

impl Tested {
    fn t_statistic(&self) -> f64 {
        self.mean / self.std_error
    }

    fn p_value(&self) -> f64 {
        student_tails(self.t_statistic(), self.days as f64 - 1.0)
    }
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

    /// The cells of a row before those of its test.
    fn heading<'a>(&self, group: &'a [Key], period: &'a str, rank: usize) -> Vec<Cell<'a>> {
        let cell = |&(name, ..): &tables::Column| match name {
            "period" => Some(period.into()),
            "rank" => Some(rank.into()),
            _ => self.key(group, name).map(Key::cell),
        };
        self.table.columns().map_while(cell).collect()
    }

    pub fn rows(&self, quarters: &Quarters<'_>, errors: Errors) -> Result<Rows> {
        let views: Vec<View> = self.sources.iter().map(|table| View::converged(table)).collect();
        let periods = quarters.fold(
            (self.table.name, &self.query, &views),
            |batch| self.groups(batch),
            |test: &mut MeanTest, days| days.iter().for_each(|value| test.add(*value)),
            |test| Tested {
                days: test.count(),
                mean: test.mean(),
                std_error: test.std_error(errors),
            },
        )?;

        let mut rows = Rows::new(self.table);
        let mut criticals = HashMap::new();
        let is_ranked = self.table.name == tables::LEADERS.name;
        for (period, tests) in &periods {
            let shared = |group| -> Vec<_> {
                ["basket", "fit"]
                    .iter()
                    .chain(self.together)
                    .map(|name| self.key(group, name))
                    .collect()
            };
            let mut tests: Vec<_> =
                tests.iter().map(|(group, test)| (shared(group), group, test)).collect();
            tests.sort_by(|(first_shared, _, first), (second_shared, _, second)| {
                let by_mean =
                    if is_ranked { second.mean.total_cmp(&first.mean) } else { Ordering::Equal };
                first_shared.cmp(second_shared).then(by_mean)
            });
            for together in tests.chunk_by(|(first, ..), (second, ..)| first == second) {
                let p_values: Vec<f64> = together.iter().map(|(.., test)| test.p_value()).collect();
                for (place, ((_, group, test), q_value)) in
                    together.iter().zip(q_values(&p_values)).enumerate()
                {
                    let critical = criticals
                        .entry(test.days)
                        .or_insert_with(|| student_critical(test.days as f64 - 1.0));
                    let margin = test.std_error * *critical;
                    rows.push(
                        &self.heading(group, period, place + 1),
                        &cells![
                            test.days,
                            test.mean,
                            test.std_error,
                            test.mean - margin,
                            test.mean + margin,
                            test.t_statistic(),
                            p_values[place],
                            q_value,
                            stars(p_values[place])
                        ],
                    );
                }
            }
        }
        Ok(rows)
    }
}
