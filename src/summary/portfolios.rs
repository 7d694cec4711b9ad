//! The portfolios' realized variances across days.

use leadlag_core::error::Result;
use leadlag_numerics::statistics::mean;
use leadlag_warehouse::record;
use leadlag_warehouse::rows::Rows;
use leadlag_warehouse::tables::{self, PortfolioSummaryRow};

use super::quarters::{Quarters, Shows, View};

/// A fit is in the confidence set from this p-value up, as in the paper.
const LEVEL: f64 = 0.1;

/// `portfolio_summary`, like Table 7 of Buccheri, Bormetti, Corsi and Lillo.
pub fn rows(quarters: &Quarters<'_>) -> Result<Rows> {
    const QUERY: &str = "SELECT basket, fit, array_agg(realized_variance) AS variances, array_agg(mcs_p_value) AS p_values FROM portfolios
        JOIN (SELECT date AS whole_date, basket AS whole_basket FROM portfolios GROUP BY date, basket HAVING count(*) = count(realized_variance)) AS whole
        ON date = whole_date AND basket = whole_basket
        GROUP BY basket, fit";
    let views = [View { shows: Shows::WholeBaskets, ..View::converged(&tables::PORTFOLIOS) }];
    record! {
        struct Days<'a> { basket: &'a str, fit: &'a str, variances: &'a [f64], p_values: &'a [f64] }
    }
    let by_fit = |days: Days<'_>| {
        (
            [days.basket, days.fit].map(str::to_owned),
            [days.variances, days.p_values].map(<[f64]>::to_vec),
        )
    };
    let periods = quarters.fold(
        ("portfolios", QUERY, &views),
        |batch| Ok(Days::read(batch)?.map(by_fit).collect()),
        |all: &mut [Vec<f64>; 2], lists| {
            all.iter_mut().zip(lists).for_each(|(all, list)| all.extend(list))
        },
        |lists| lists,
    )?;
    let mut rows = Rows::new(&tables::PORTFOLIO_SUMMARY);
    for (period, fits) in &periods {
        for ([basket, fit], [variances, p_values]) in fits {
            let included = p_values.iter().filter(|p_value| **p_value >= LEVEL).count();
            rows.push(PortfolioSummaryRow {
                basket,
                fit,
                period,
                days: variances.len(),
                mean_realized_variance: mean(variances),
                days_in_confidence_set: included,
                mean_mcs_p_value: mean(p_values),
            });
        }
    }
    Ok(rows)
}
