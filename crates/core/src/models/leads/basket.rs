//! A basket's returns on one time axis, and what each series is compared with.

use leadlag_numerics::parallel;

use super::axis::TimeAxis;
use super::returns::{self, Return};
use crate::grid::{Grid, Series};

pub struct Basket {
    pub axis: TimeAxis,
    pub members: Vec<Vec<Return>>,
    /// Without a reference, each member is compared with the sum of the others.
    reference: Option<Vec<Return>>,
}

impl Basket {
    pub fn new(grid: &Grid, reference: Option<&Series>, uses_sides: bool) -> Self {
        let series = Vec::from_iter(grid.series.iter().chain(reference));
        let axis = TimeAxis::new(grid, &series);
        let mut members = parallel::map(series, |series| returns::of(series, &axis, uses_sides));
        let reference = reference.and_then(|_| members.pop());
        Self { axis, members, reference }
    }

    /// The series whose sum a member is compared with, after its own part is taken out.
    pub fn pool(&self) -> &[Vec<Return>] {
        self.reference.as_ref().map_or(&self.members, std::slice::from_ref)
    }

    /// A member's weight in the pool: 1, or 0 if the pool is a reference.
    pub fn own_part(&self) -> f64 {
        f64::from(self.reference.is_none())
    }

    /// The mean over the others of a quantity that is `total` over the pool and `own` for the member.
    pub fn others(&self, total: f64, own: f64) -> f64 {
        (total - self.own_part() * own) / (self.pool().len() as f64 - self.own_part())
    }
}
