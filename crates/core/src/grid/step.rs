//! The step that a day's prices can support.
//!
//! A lead is identified from pairs of prices of two symbols in adjacent cells. A symbol with n prices
//! in a share s of the cells has about n·s such pairs with another like it.

use super::{Grid, SECOND, Series};

/// The steps to choose from, in seconds.
const STEPS: [i64; 13] = [1, 2, 3, 5, 10, 15, 20, 30, 60, 90, 120, 180, 300];
/// A step is long enough with this many adjacent pairs, or with prices in this share of its cells,
/// beyond which a longer one only loses prices.
const ENOUGH: (f64, f64) = (100.0, 0.45);
/// With fewer pairs and a smaller share, the likelihood has no distinct maximum in F.
const TOO_FEW: (f64, f64) = (15.0, 0.1);
/// A series with fewer prices cannot be fitted at any step, and is ignored.
const FEWEST_PRICES: usize = 30;
const FEWEST_CELLS: usize = 40;

impl Grid {
    /// Whether the median series has `pairs` or `share`, in cells `factor` times as long.
    fn reaches(&self, factor: usize, (pairs, share): (f64, f64)) -> bool {
        let count = |series: &Series| {
            series.cells.chunk_by(|a, b| a / factor as u32 == b / factor as u32).count()
        };
        let counted = self.series.iter().filter(|series| series.cells.len() >= FEWEST_PRICES);
        let mut counts: Vec<usize> = counted.map(count).collect();
        counts.sort_unstable();
        let Some(&count) = counts.get(counts.len().saturating_sub(1) / 2) else { return true };
        let observed = count as f64 / (self.cells / factor) as f64;
        count as f64 * observed >= pairs || observed >= share
    }

    /// The shortest multiple of the grid's step that is long enough, in nanoseconds.
    #[doc(hidden)]
    pub fn supported_step(&self) -> i64 {
        let longer = STEPS.iter().map(|step| step * SECOND).filter(|step| step % self.step == 0);
        let mut chosen = self.step;
        for step in longer.filter(|step| self.cells / (step / self.step) as usize >= FEWEST_CELLS) {
            if self.reaches((chosen / self.step) as usize, ENOUGH) {
                break;
            }
            chosen = step;
        }
        chosen
    }

    /// Whether the grid's step is far too short to tell who leads.
    #[doc(hidden)]
    pub fn is_too_fine(&self) -> bool {
        !self.reaches(1, TOO_FEW)
    }
}

#[cfg(test)]
mod tests {
    use leadlag_numerics::Random;

    use super::*;

    #[test]
    fn the_thinner_the_day_the_longer_its_step() {
        let verdict = |share: f64| {
            let mut random = Random::new(0, 0);
            let cells = (0..23_400).filter(|_| random.uniform() < share).map(|cell| (cell, 0.0));
            let grid = Grid { step: SECOND, cells: 23_400, series: vec![Series::new("A", cells)] };
            (grid.supported_step() / SECOND, grid.is_too_fine())
        };
        // Adjacent pairs number about 23,400 · share² · step.
        assert_eq!(
            [0.5, 0.1, 0.04, 0.01].map(verdict),
            [(1, false), (1, false), (3, false), (60, true)]
        );
    }
}
