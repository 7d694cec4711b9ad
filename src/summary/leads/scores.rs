//! Whether leads are worth anything: each day's regressions, scored on the next day's returns.

use std::collections::BTreeMap;

use chrono::NaiveDate;
use leadlag_core::error::Result;
use leadlag_core::models::leads::prediction::Moments;
use leadlag_warehouse::rows::Rows;
use leadlag_warehouse::tables::{self, LeadScoreRow};

use crate::config::pipeline::Errors;
use crate::summary::mean_test::MeanTest;
use crate::summary::periods::History;
use crate::summary::quarters::{Quarters, Shows, View};
use crate::summary::tested::{Quantity, Tested};

pub const BENCHMARKS: [&str; 2] = ["no_lead", "own_lags"];

/// The table `lead_scores`.
pub fn rows(quarters: &Quarters<'_>, errors: Errors) -> Result<Rows> {
    let query = History::query("basket, fit, symbol", "prediction_moments");
    let views = [View { shows: Shows::Leads, ..View::converged(&tables::PREDICTION_MOMENTS) }];
    let mut latest: BTreeMap<Quantity, Moments> = BTreeMap::new();
    let mut scores = History::default();
    let mut of_baskets: BTreeMap<(Quantity, NaiveDate), (f64, f64)> = BTreeMap::new();
    quarters.each(("lead_scores", &query, &views), |_, batch| {
        for (of, days) in History::read(batch)? {
            let dates = days.dates.iter().step_by(Moments::COUNT);
            for (&date, values) in dates.zip(days.values.as_chunks().0) {
                let moments = Moments::from_values(values);
                let earlier = latest.insert(of.clone(), moments.clone());
                let Some(savings) = earlier.and_then(|earlier| moments.score(&earlier)) else {
                    continue;
                };
                for (benchmark, saving) in
                    BENCHMARKS.into_iter().zip([savings.over_no_lead, savings.over_own_lags])
                {
                    let of = Quantity { parameter: benchmark.to_owned(), ..of.clone() };
                    let (sum, count) = of_baskets
                        .entry((Quantity { column: None, ..of.clone() }, date))
                        .or_default();
                    (*sum, *count) = (*sum + saving, *count + 1.0);
                    scores.push(of, date, saving);
                }
            }
        }
        Ok(())
    })?;
    of_baskets
        .into_iter()
        .for_each(|((of, date), (sum, count))| scores.push(of, date, sum / count));
    let mut rows = Rows::new(&tables::LEAD_SCORES);
    for (period, tests) in &mut scores.by_period(|days| MeanTest::plain(days, errors)) {
        for Tested { of, test, .. } in Tested::jointly(std::mem::take(tests), false) {
            let Quantity { basket, fit, parameter: benchmark, column, .. } = &of;
            rows.push(LeadScoreRow {
                basket,
                fit,
                period,
                symbol: column.as_deref(),
                benchmark,
                test,
            });
        }
    }
    Ok(rows)
}
