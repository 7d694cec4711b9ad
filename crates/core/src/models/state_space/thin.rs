//! Series with too few prices to show how they move the others.
//!
//! Between its prices a thin series' state is all but free. The likelihood then uses that state as a
//! hidden factor for the other series' own dynamics, through the thin series' column of F. That distorts
//! their delays, and makes a curved ridge along which the search creeps for hundreds of passes. A
//! normal prior on the column does not stop this, since the state's variance can grow to offset it.
//! So the column is held at zero, and the series' own row stays free.

use super::coordinates::Restriction;
use crate::grid::Grid;
use crate::models::estimates::Estimates;

/// A thin series has less than this share of the other series' mean number of prices.
const MOST_OF_OTHERS: f64 = 0.25;
/// A thin series' column is held from the start with fewer prices than this for each of its elements.
const PRICES_PER_ELEMENT: usize = 40;

/// The indices of some thin series.
pub struct ThinSeries(Vec<usize>);

impl ThinSeries {
    pub fn all(grid: &Grid) -> Self {
        let total = grid.observations();
        let is_thin = |series: &usize| {
            let own = grid.series[*series].cells.len();
            ((own * (grid.size() - 1)) as f64) < MOST_OF_OTHERS * (total - own) as f64
        };
        Self((0..grid.size()).filter(is_thin).collect())
    }

    /// The thin series whose column is not worth trying to estimate.
    pub fn unidentified(grid: &Grid) -> Self {
        let Self(mut thin) = Self::all(grid);
        thin.retain(|series| grid.series[*series].cells.len() < PRICES_PER_ELEMENT * grid.size());
        Self(thin)
    }

    fn holds(&self, row: usize, column: usize) -> bool {
        row != column && self.0.contains(&column)
    }

    pub fn restrict(&self, restriction: &Restriction) -> Restriction {
        restriction.narrowed(|row, column| !self.holds(row, column))
    }

    /// Marks the held elements as unknown, so that no mean across days takes them for zeros.
    pub fn report(&self, grid: &Grid, estimates: &mut Estimates) {
        for parameter in &mut estimates.parameters {
            let element = parameter.row.zip(parameter.column);
            if matches!(parameter.name, "lead_lag" | "adjustment")
                && element.is_some_and(|(row, column)| self.holds(row, column))
            {
                (parameter.estimate, parameter.std_error) = (f64::NAN, f64::NAN);
            }
        }
        for &index in &self.0 {
            let (name, count) = (&grid.series[index].name, grid.series[index].cells.len());
            estimates.notes.push(format!(
                "{name} has too few prices ({count}) to show whether it moves the others, so it is fitted as a follower only"
            ));
        }
    }
}
