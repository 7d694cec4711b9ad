//! Standard errors and χ² tests from the observed information.

use leadlag_numerics::kalman::Filter;
use leadlag_numerics::linear::Cholesky;
use leadlag_numerics::optimise::Objective;
use leadlag_numerics::statistics::chi_squared_tail;
use nalgebra::{DMatrix, DVector};

use super::coordinates::Coordinates;
use super::inference::{Inference, likelihood_ratio};
use super::likelihood::Likelihood;
use crate::models::estimates::{Estimates, Test};

pub(super) fn infer(inference: &Inference<'_>, estimates: &mut Estimates) {
    let (coordinates, position) = Coordinates::at(&inference.fitted.system, inference.restriction);
    let mut filter = Filter::new(inference.schedule);
    let mut likelihood = Likelihood::new(&mut filter, coordinates, inference.procedure.search());
    let root = covariance_root(&mut likelihood, &position);
    match root
        .as_ref()
        .and_then(|root| delta_method(inference, &likelihood.coordinates, &position, root))
    {
        Some(variances) => {
            estimates
                .uncertain()
                .zip(variances)
                .for_each(|((_, error), variance)| *error = variance.sqrt());
        }
        None => estimates
            .notes
            .push("no standard errors: the Hessian is not positive definite".to_owned()),
    }

    let mut add = |name, pair, statistic, degrees_of_freedom| {
        let p_value = chi_squared_tail(statistic, degrees_of_freedom);
        estimates.tests.push(Test { name, pair, statistic, degrees_of_freedom, p_value });
    };
    for (index, (follower, leader)) in inference.cross_elements() {
        let variance = root.as_ref().map_or(f64::NAN, |root| root.row(index).norm_squared());
        add("granger", Some((leader, follower)), position[index].powi(2) / variance, 1);
    }
    for (name, null, degrees) in inference.nulls() {
        let null = inference.procedure.fit_system(&mut filter, &null).filter(|null| null.converged);
        add(
            name,
            None,
            null.map_or(f64::NAN, |null| likelihood_ratio(inference.fitted, &null)),
            degrees,
        );
    }
}

/// A square root of the coordinates' covariance.
fn covariance_root(
    likelihood: &mut Likelihood<'_, '_>,
    position: &DVector<f64>,
) -> Option<DMatrix<f64>> {
    let mut information = information(likelihood, position)?;
    let held = &likelihood.coordinates.held;
    for &index in held {
        information.fill_row(index, 0.0);
        information.fill_column(index, 0.0);
        information[(index, index)] = 1.0;
    }
    let mut root = Cholesky::new(information)?.inverse_root();
    held.iter().for_each(|index| root.fill_row(*index, 0.0));
    Some(root)
}

/// The observed information, by finite differences of the exact gradient: one pass for each parameter.
fn information(
    likelihood: &mut Likelihood<'_, '_>,
    position: &DVector<f64>,
) -> Option<DMatrix<f64>> {
    let (_, gradient) = likelihood.evaluate(position)?;
    let mut matrix = DMatrix::zeros(position.len(), position.len());
    for (index, scale) in likelihood.coordinates.scales().into_iter().enumerate() {
        let mut moved = position.clone();
        moved[index] += 1e-6 * scale;
        matrix.set_column(index, &((&gradient - likelihood.evaluate(&moved)?.1) / (1e-6 * scale)));
    }
    Some(matrix.symmetric_part())
}

/// The variance of every derived number: the sum of its squared derivatives along the columns of
/// `root`, a square root of the coordinates' covariance.
fn delta_method(
    inference: &Inference<'_>,
    coordinates: &Coordinates,
    position: &DVector<f64>,
    root: &DMatrix<f64>,
) -> Option<Vec<f64>> {
    const STEP: f64 = 1e-6;
    let centre = inference.values(&coordinates.system(position))?;
    let mut variances = vec![0.0; centre.len()];
    for column in root.column_iter() {
        let moved = inference.values(&coordinates.system(&(position + column * STEP)))?;
        for ((variance, moved), centre) in variances.iter_mut().zip(moved).zip(&centre) {
            *variance += ((moved - centre) / STEP).powi(2);
        }
    }
    Some(variances)
}
