//! The tables of t-tests across days.

use std::collections::HashMap;

use super::mean_test::{MeanTest, q_values, stars};
use super::quarters::{Key, Quarters, View};
use crate::error::Result;
use crate::numeric::statistics::{student_critical, student_tails};
use crate::pipeline::{Errors, Pipeline};
use crate::warehouse::rows::{Cell, Rows, cells};
use crate::warehouse::sql::literal;
use crate::warehouse::tables::{self, Table};

/// One table of tests.
pub struct Family {
    table: &'static Table,
    /// Gives `keys` columns, the first two the basket and the fit, then the days' values.
    query: String,
    keys: usize,
    sources: Vec<&'static Table>,
    /// The keys, after basket and fit, that rows share if their q-values are worked out together.
    together: &'static [usize],
}

/// A query for the lists of `value`, by `keys`. Days come in order, and lists keep it.
fn listed(keys: &str, value: &str, source: &str) -> String {
    format!(
        "SELECT {keys}, array_agg({value}) AS days FROM {source} WHERE {value} IS NOT NULL GROUP BY {keys}"
    )
}

pub fn families(pipeline: &Pipeline) -> [Family; 4] {
    let family =
        |table, keys: &str, value, source: &str, sources: &[&'static Table], together| Family {
            table,
            query: listed(keys, value, source),
            keys: keys.split(',').count(),
            sources: sources.to_vec(),
            together,
        };
    let (parameters, correlograms) = (&tables::PARAMETERS, &tables::CORRELOGRAMS);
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
            &[2],
        ),
        family(
            &tables::CORRELOGRAM_TESTS,
            "basket, fit, leader, follower, lag_seconds",
            "correlation",
            "correlograms",
            &[correlograms],
            &[4],
        ),
        family(
            &tables::LEADERS,
            "basket, fit, security, symbol",
            "lead",
            leads,
            &[parameters],
            &[2],
        ),
        family(
            &tables::COMPARISONS,
            compared_keys,
            "difference",
            &format!("({})", compared.join(" UNION ALL ")),
            compared_sources,
            &[2, 3, 6],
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
    pub fn rows(&self, quarters: &Quarters<'_>, errors: Errors) -> Result<Rows> {
        let views: Vec<View> = self.sources.iter().map(|table| View::converged(table)).collect();
        let periods = quarters.fold(
            (self.table.name, &self.query, &views),
            self.keys,
            |test: &mut MeanTest, row| {
                row.numbers(self.keys).iter().for_each(|value| test.add(*value))
            },
            |test| Tested {
                days: test.count(),
                mean: test.mean(),
                std_error: test.std_error(errors),
            },
        )?;

        let (mut rows, mut criticals) = (Rows::new(self.table), HashMap::new());
        let is_ranked = self.table.name == tables::LEADERS.name;
        for (period, tests) in &periods {
            let shared = |keys: &'_ [Key]| {
                [0, 1].iter().chain(self.together).map(|&key| keys[key].clone()).collect::<Vec<_>>()
            };
            let mut tests: Vec<_> =
                tests.iter().map(|(keys, test)| (shared(keys), keys, test)).collect();
            tests.sort_by(|a, b| {
                a.0.cmp(&b.0).then(if is_ranked {
                    b.2.mean.total_cmp(&a.2.mean)
                } else {
                    std::cmp::Ordering::Equal
                })
            });
            for group in tests.chunk_by(|a, b| a.0 == b.0) {
                let p_values: Vec<f64> = group.iter().map(|member| member.2.p_value()).collect();
                for (place, ((_, keys, test), q_value)) in
                    group.iter().zip(q_values(&p_values)).enumerate()
                {
                    let mut start: Vec<Cell<'_>> = keys.iter().map(Key::cell).collect();
                    start.insert(2, period.into());
                    if is_ranked {
                        start.remove(3);
                        start.push((place + 1).into());
                    }
                    let margin = test.std_error
                        * *criticals
                            .entry(test.days)
                            .or_insert_with(|| student_critical(test.days as f64 - 1.0));
                    let (mean, p_value) = (test.mean, p_values[place]);
                    let stars = stars(p_value);
                    rows.push(
                        &start,
                        &cells![
                            test.days,
                            mean,
                            test.std_error,
                            mean - margin,
                            mean + margin,
                            test.t_statistic(),
                            p_value,
                            q_value,
                            stars
                        ],
                    );
                }
            }
        }
        Ok(rows)
    }
}
