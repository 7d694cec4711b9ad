//! A day cut into overlapping stripes of cells, one in each lane of a vector.

use crate::kalman::rows::Rows;
use crate::kalman::schedule::Schedule;

/// The number of cells between two checkpoints. Their history stays in the L1 cache.
pub(super) const CHUNK: usize = 16;

pub(super) struct Layout {
    /// The number of cells with which each stripe but the first begins. They are the last of the stripe
    /// before, and serve only to find its state.
    pub burn_in: usize,
    /// The length of a stripe, with its burn-in.
    pub cells: usize,
    /// For each cell and series: a vector of prices, and one that is 1 where there is a price which
    /// is not the first in its stripe.
    pub prices: Rows,
    /// For each cell and series, a vector of the prices' sides; `None` if none has one.
    pub sides: Option<Rows>,
    /// For each cell and series, a vector with a 1 for a series' first price in a stripe; and whether
    /// a cell has any.
    pub firsts: Rows,
    pub has_first: Vec<bool>,
    /// For each stripe, the series whose level it must take over from the one before.
    pub inherited: Vec<Vec<usize>>,
}

impl Layout {
    /// Returns `None` if a stripe would be shorter than its burn-in, or a burn-in misses a level that is needed.
    /// `burn_in` is a multiple of `CHUNK`.
    pub fn new(schedule: &Schedule, lanes: usize, burn_in: usize) -> Option<Self> {
        let size = schedule.series;
        let origin = schedule.observations.first()?.cell;
        let own = schedule.span().checked_sub(burn_in)?.div_ceil(lanes).next_multiple_of(CHUNK);
        let cells = Some(burn_in + own).filter(|_| own >= burn_in)?;
        let has_sides = schedule.observations.iter().any(|price| price.twice_side != 0);
        let mut layout = Self {
            burn_in,
            cells,
            prices: Rows::new(cells * size, 2 * lanes),
            sides: has_sides.then(|| Rows::new(cells * size, lanes)),
            firsts: Rows::new(cells * size, lanes),
            has_first: vec![false; cells],
            inherited: vec![Vec::new(); lanes],
        };
        for lane in 0..lanes {
            let before = |cell: usize| {
                schedule
                    .observations
                    .partition_point(|price| ((price.cell - origin) as usize) < cell)
            };
            let mut has_begun = vec![false; size];
            let mut is_counted = vec![lane == 0; size];
            for price in &schedule.observations[before(lane * own)..before(lane * own + cells)] {
                let cell = (price.cell - origin) as usize - lane * own;
                let series = usize::from(price.series);
                let row = cell * size + series;
                if cell >= burn_in
                    && !std::mem::replace(&mut is_counted[series], true)
                    && !price.first
                {
                    layout.inherited[lane].push(has_begun[series].then_some(series)?);
                }
                layout.prices.row_mut(row)[lane] = price.value;
                if let Some(sides) = &mut layout.sides {
                    sides.row_mut(row)[lane] = price.side();
                }
                if std::mem::replace(&mut has_begun[series], true) {
                    layout.prices.row_mut(row)[lanes + lane] = 1.0;
                } else {
                    layout.firsts.row_mut(row)[lane] = 1.0;
                    layout.has_first[cell] = true;
                }
            }
        }
        Some(layout)
    }
}
