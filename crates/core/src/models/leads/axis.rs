//! The time axis on which a basket's prices are compared: as fine as its timestamps and its trading allow.

use leadlag_numerics::statistics::median;

use crate::clean::clock::Clock;
use crate::grid::{Grid, SECOND, Series, Trade};

const MILLISECOND: i64 = SECOND / 1000;
/// Prices say next to nothing about times that are this much shorter than the gaps between them.
const CELLS_PER_GAP: f64 = 64.0;
/// The most cells of one series, and of all together, at a step below a second. They bound memory and time.
const MOST_CELLS: [i64; 2] = [4_000_000, 200_000_000];

#[derive(Clone, Copy, Debug)]
pub struct TimeAxis {
    /// A cell's length in nanoseconds.
    pub cell: i64,
    pub cells: usize,
    /// The resolution of the coarsest timestamps in nanoseconds, and the series that has them.
    pub resolution: (i64, usize),
    /// Whether some series have finer timestamps than that.
    pub is_mixed: bool,
}

impl TimeAxis {
    /// The axis for `series`, which lie in `grid`'s window. Series without ticks keep its cells.
    pub fn new(grid: &Grid, series: &[&Series]) -> Self {
        if series.iter().any(|series| series.ticks.is_empty()) {
            let resolution = (grid.step, 0);
            return Self { cell: grid.step, cells: grid.cells, resolution, is_mixed: false };
        }
        let length = grid.step * grid.cells as i64;
        let resolutions = Vec::from_iter(series.iter().map(|series| resolution(&series.ticks)));
        let coarsest = resolutions.iter().copied().zip(0..).max().unwrap_or((SECOND, 0));
        let mut counts = Vec::from_iter(series.iter().map(|series| series.ticks.len() as f64));
        let wanted = match grid.step {
            asked @ ..SECOND => asked,
            SECOND => (length as f64 / median(&mut counts) / CELLS_PER_GAP) as i64,
            _ => SECOND,
        };
        let affordable = length / MOST_CELLS[0].min(MOST_CELLS[1] / series.len() as i64);
        let cells = [1, 10, 100].map(|milliseconds| milliseconds * MILLISECOND);
        let cell = cells.into_iter().find(|cell| *cell >= wanted.max(affordable));
        let cell = cell.unwrap_or(SECOND).max(coarsest.0);
        Self {
            cell,
            cells: (length as u64).div_ceil(cell as u64) as usize,
            resolution: coarsest,
            is_mixed: resolutions.iter().any(|own| *own < coarsest.0),
        }
    }

    /// A cell's length in seconds.
    pub fn seconds(&self) -> f64 {
        self.cell as f64 / SECOND as f64
    }
}

/// The resolution of the ticks' timestamps, or a millisecond if they are finer or too few to tell.
fn resolution(ticks: &[(i64, f64)]) -> i64 {
    let prices = Vec::from_iter(ticks.iter().map(|tick| Trade::new(tick.0, tick.1, 0)));
    Clock::of(&prices).map_or(0, |clock| clock.resolution).max(MILLISECOND)
}
