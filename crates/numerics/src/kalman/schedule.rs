//! A grid's prices, merged into the order in which the filter takes them.

use nalgebra::DVector;

use super::jumps;

/// One observed price.
#[derive(Clone, Copy, Debug)]
pub struct Observation {
    pub value: f64,
    pub cell: u32,
    pub series: u16,
    /// A series' first price sets its diffuse level and adds nothing to the likelihood.
    pub first: bool,
    /// Twice its side, since a median may be a half.
    pub twice_side: i8,
}

impl Observation {
    pub fn side(self) -> f64 {
        0.5 * f64::from(self.twice_side)
    }
}

/// A price in continuous time.
#[derive(Clone, Copy, Debug)]
pub struct Timed {
    pub time: f64,
    pub value: f64,
    /// The variance that the series' level has gained since its last price, beyond Σ.
    pub extra_variance: f64,
}

/// A move through time, then the observations `start..end`.
#[derive(Clone, Copy, Debug)]
pub(super) struct Step {
    /// An index into the table of jumps.
    pub jump: usize,
    /// The time that passes, in cells.
    pub span: f64,
    pub start: u32,
    pub end: u32,
}

/// Prices in time order, with each run of empty cells turned into jumps.
#[derive(Clone, Debug)]
pub struct Schedule {
    pub(super) series: usize,
    pub(super) steps: Vec<Step>,
    pub(super) observations: Vec<Observation>,
    /// In continuous time, each observation's `Timed::extra_variance`. It is empty otherwise.
    pub(super) extra_variances: Vec<f64>,
}

impl Schedule {
    /// Merges series, each a list of (cell, value) in increasing cells.
    pub fn new<S: IntoIterator<Item = (u32, f64)>>(series: impl IntoIterator<Item = S>) -> Self {
        let mut observations = Vec::new();
        let mut count = 0;
        for prices in series {
            observations.extend(prices.into_iter().enumerate().map(|(index, (cell, value))| {
                Observation { value, cell, series: count, first: index == 0, twice_side: 0 }
            }));
            count += 1;
        }
        observations.sort_by_key(|observation| observation.cell);

        let mut steps: Vec<Step> = Vec::new();
        let mut previous = None;
        let mut start = 0;
        for group in observations.chunk_by(|a, b| a.cell == b.cell) {
            let step = |jump| Step { jump, span: jumps::span(jump), start, end: start };
            match previous.replace(group[0].cell) {
                None => steps.push(step(jumps::START)),
                Some(cell) => steps.extend(jumps::covering(group[0].cell - cell).map(step)),
            }
            start += group.len() as u32;
            if let Some(last) = steps.last_mut() {
                last.end = start;
            }
        }
        Self { series: usize::from(count), steps, observations, extra_variances: Vec::new() }
    }

    /// Merges series in continuous time, for systems without an F. One series may have
    /// several prices at one instant.
    pub fn continuous(series: &[&[Timed]]) -> Self {
        let mut merged: Vec<(Timed, Observation)> = Vec::new();
        for (series, prices) in (0..).zip(series) {
            merged.extend(prices.iter().enumerate().map(|(index, price)| {
                (
                    *price,
                    Observation {
                        value: price.value,
                        cell: 0,
                        series,
                        first: index == 0,
                        twice_side: 0,
                    },
                )
            }));
        }
        merged.sort_by(|a, b| a.0.time.total_cmp(&b.0.time));
        let mut steps = Vec::new();
        let mut start = 0;
        let mut previous = None;
        for group in merged.chunk_by(|a, b| a.0.time == b.0.time) {
            let time = group[0].0.time;
            let end = start + group.len() as u32;
            let span = time - previous.replace(time).unwrap_or(time);
            steps.push(Step { jump: jumps::START, span, start, end });
            start = end;
        }
        let (extra_variances, observations) = merged
            .into_iter()
            .map(|(price, observation)| (price.extra_variance, observation))
            .unzip();
        Self { series: series.len(), steps, observations, extra_variances }
    }

    /// Whether its prices have times instead of cells.
    pub(super) fn is_continuous(&self) -> bool {
        !self.extra_variances.is_empty()
    }

    /// Gives the prices sides, from −1 to 1: each series' in order, or none.
    pub fn with_sides<'a>(mut self, sides: impl Iterator<Item = &'a [f64]>) -> Self {
        let mut sides: Vec<_> = sides.map(<[f64]>::iter).collect();
        for observation in &mut self.observations {
            let side = sides[usize::from(observation.series)].next();
            observation.twice_side = side.map_or(0, |side| (2.0 * side) as i8);
        }
        self
    }

    /// The prices less `bounce` times their sides.
    pub fn less(&self, bounce: Option<&DVector<f64>>) -> Self {
        let mut schedule = self.clone();
        for observation in &mut schedule.observations {
            let bounce = bounce.map_or(0.0, |bounce| bounce[usize::from(observation.series)]);
            observation.value -= bounce * observation.side();
        }
        schedule
    }

    /// Each price but its series' first, with the one before it.
    pub fn successive(&self) -> impl Iterator<Item = [Observation; 2]> + '_ {
        let mut last = vec![None; self.series];
        self.observations.iter().filter_map(move |price| {
            Some([last[usize::from(price.series)].replace(*price)?, *price])
        })
    }

    /// The number of moves through time.
    pub fn moves(&self) -> usize {
        self.steps.len().saturating_sub(1)
    }

    /// The time from the first price to the last.
    pub fn duration(&self) -> f64 {
        self.steps.iter().map(|step| step.span).sum()
    }

    pub fn series(&self) -> usize {
        self.series
    }

    pub fn observations(&self) -> &[Observation] {
        &self.observations
    }

    /// The number of cells from the first price to the last, both included.
    pub fn span(&self) -> usize {
        match (self.observations.first(), self.observations.last()) {
            (Some(first), Some(last)) => (last.cell - first.cell) as usize + 1,
            _ => 0,
        }
    }

    /// The number of prices of each series.
    pub fn counts(&self) -> Vec<usize> {
        let mut counts = vec![0; self.series];
        for observation in &self.observations {
            counts[usize::from(observation.series)] += 1;
        }
        counts
    }
}
