//! A stage over past days, with all that a new one needs: this module, and a line in `across_days`.

use std::sync::Mutex;

use chrono::NaiveDate;
use leadlag_core::error::Result;
use leadlag_warehouse::tables::{self, CovarianceRow, PortfolioRow};

use super::stage::{Computed, Request, Stage};
use crate::fault_tests::world::{DAYS, Keys, World, date, trades};
use crate::outcome::Outcome;
use crate::plan::selection::Selection;
use crate::plan::stage::{Declaration, Need, Schedule};

/// The variance of A over the last two stored days. It notes the dates that it is asked for.
struct TwoDays<'a>(&'a Mutex<Vec<NaiveDate>>);

impl Stage for TwoDays<'_> {
    fn declaration(&self) -> Declaration {
        let needs = vec![Need::last(2, &tables::COVARIANCES)];
        Declaration::new(Schedule::EachDay("two_days"), 1, needs, vec![&tables::PORTFOLIOS])
    }

    fn compute(&self, request: &Request<'_>) -> Result<Computed> {
        let date = request.date.unwrap();
        self.0.lock().unwrap().push(date);
        assert!(
            request.inputs.of(&tables::PARAMETERS).is_err(),
            "it read what it has not declared"
        );
        let mut realized_variance = 0.0;
        for day in request.inputs.of(&tables::COVARIANCES)? {
            realized_variance += CovarianceRow::read(&day.read()?)?.next().unwrap().covariance;
        }
        let mut computed = Computed::default();
        computed.rows.push(PortfolioRow {
            date,
            basket: "x",
            fit: "local_level",
            realized_variance,
            mcs_p_value: f64::NAN,
        });
        Ok(computed)
    }
}

#[test]
fn a_corrected_day_redoes_exactly_the_days_that_depend_on_it() {
    let world = World::new();
    let deliver = |day: usize, seed| world.put(&format!("{day}.csv"), Some(&trades(day, seed)));
    let computed_days = || {
        let (pipeline, warehouse) = (world.pipeline(&Keys::default()), world.warehouse().unwrap());
        let asked = Mutex::default();
        let stage = TwoDays(&asked);
        super::daily::run(&pipeline, &warehouse, &Selection::default(), &[stage.declaration()])
            .unwrap();
        super::across_days::run(
            &[Box::new(stage)],
            &pipeline,
            &warehouse,
            false,
            &mut Outcome::default(),
        )
        .unwrap();
        let sums = "SELECT date FROM portfolios JOIN (SELECT date AS day, sum(covariance) OVER (ORDER BY date ROWS 1 PRECEDING) AS total \
            FROM covariances WHERE symbol_a = 'A' AND symbol_b = 'A') ON date = day WHERE abs(realized_variance / total - 1) < 1e-9";
        let stored = warehouse.snapshot().unwrap().days.len();
        assert_eq!(crate::Warehouse(warehouse).sql(sums).unwrap().num_rows(), stored);
        let asked = asked.into_inner().unwrap();
        Vec::from_iter((0..DAYS).filter(|day| asked.contains(&date(*day))))
    };
    [0, 2, 3].into_iter().for_each(|day| deliver(day, day as u64));
    assert_eq!(computed_days(), [0, 2, 3]);
    assert_eq!(computed_days(), [0; 0]);
    deliver(1, 1);
    assert_eq!(computed_days(), [1, 2]);
    deliver(0, 10);
    assert_eq!(computed_days(), [0, 1]);
    deliver(3, 13);
    assert_eq!(computed_days(), [3]);
}
