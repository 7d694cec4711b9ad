//! The bias of F by a parametric bootstrap with one replication a day, for `calibrate = true`.
//!
//! A symbol's own lag looks much like its noise, so the data hardly tell F from F + DΣ⁻¹ for a diagonal
//! D, and the estimator spreads a diagonal F over its rows. The day is therefore simulated from the F
//! that fits it with the smallest cross effects. The error on that copy is as noisy as the day's own,
//! but its mean over the days is the bias at such an F.

use leadlag_numerics::Random;
use leadlag_numerics::kalman::{self, Filter, System};

use super::inference::Inference;
use super::likelihood::{self, Search};
use super::procedure::{Method, Procedure};
use crate::models::estimates::Parameter;

/// The standard deviation of the prior on the cross effects.
const SHRINKAGE: f64 = 0.03;
/// The copy's random stream, which none of the bootstrap's replications uses.
const STREAM: u64 = 1 << 40;

/// The errors of F and Ψ on the copy; `None` if its fit did not converge.
pub(super) fn errors(inference: &Inference<'_>, seed: u64) -> Option<Vec<Parameter>> {
    let Inference { procedure, schedule, restriction, fitted, .. } = *inference;
    let start = System { lead_lag: None, ..fitted.system.clone() };
    let search = Search {
        shrinkage: Some(SHRINKAGE),
        spares_diagonal: true,
        tolerance: 0.01,
        ..procedure.search()
    };
    let truth =
        likelihood::maximise(&mut Filter::new(schedule), restriction, &start, search)?.system;
    let copy = kalman::resample(schedule, &truth, &mut Random::new(seed, STREAM));
    let tolerance =
        procedure.search().tolerance.max(if procedure.method == Method::Ml { 1e-3 } else { 0.0 });
    let procedure = Procedure { tolerance: Some(tolerance), ..procedure.clone() };
    let refitted = procedure
        .fit_system(&mut Filter::new(&copy), restriction)
        .filter(|refitted| refitted.converged)?;
    let errors = refitted.system.lead_lag? - truth.lead_lag?;
    let rows = [("lead_lag", 1.0), ("adjustment", -1.0)].into_iter().flat_map(|(name, sign)| {
        let errors = &errors;
        restriction.free.iter().map(move |&(row, column)| Parameter {
            name,
            row: Some(row),
            column: Some(column),
            estimate: sign * errors[(row, column)],
            std_error: f64::NAN,
        })
    });
    Some(rows.collect())
}
