//! What the Hessian's and the bootstrap's errors and tests share.

use leadlag_numerics::kalman::{Schedule, System};

use super::coordinates::Restriction;
use super::describe::Describe;
use super::likelihood::Fitted;
use super::procedure::Procedure;

/// A finished fit, and what is needed to repeat it.
pub struct Inference<'a> {
    pub procedure: &'a Procedure,
    pub schedule: &'a Schedule,
    pub restriction: &'a Restriction,
    pub fitted: &'a Fitted,
    pub describe: Describe<'a>,
}

impl Inference<'_> {
    /// The numbers that `describe` derives from a system.
    pub fn values(&self, system: &System) -> Option<Vec<f64>> {
        Some((self.describe)(system)?.uncertain().map(|(value, _)| value).collect())
    }

    /// The free off-diagonal elements of F, with their indices among the coordinates.
    pub fn cross_elements(&self) -> impl Iterator<Item = (usize, (usize, usize))> + '_ {
        let tested = self.restriction.free.iter().copied().enumerate();
        tested.filter(|(_, (row, column))| self.procedure.tests && row != column)
    }

    /// The null models of the tests of the whole basket, with their degrees of freedom.
    pub fn nulls(&self) -> Vec<(&'static str, Restriction, usize)> {
        let diagonal = ("cross_effects", self.restriction.narrowed(|row, column| row == column));
        let level = ("lagged_adjustment", self.restriction.narrowed(|_, _| false));
        let degrees = |null: &Restriction| self.restriction.free.len() - null.free.len();
        let nulls = [diagonal, level]
            .into_iter()
            .filter(|(_, null)| self.procedure.tests && degrees(null) > 0);
        nulls.map(|(name, null)| (name, null.clone(), degrees(&null))).collect()
    }
}

/// The likelihood-ratio statistic. The two searches are separate, so it has to be floored at 0.
pub fn likelihood_ratio(fitted: &Fitted, null: &Fitted) -> f64 {
    (2.0 * (fitted.log_likelihood - null.log_likelihood)).max(0.0)
}
