//! The recursion for f.

use leadlag_numerics::kalman::{Portable, SimdPath, Vector, Work};
use leadlag_numerics::linear::Cholesky;
use nalgebra::{DMatrix, DVector};

use super::derivatives::Seen;
use super::options::{Constants, Scaling};
use super::shape::{Matrices, Shape};
use super::tangent::Tangent;

/// The weight of the latest cell in the running mean of the Fisher diagonal.
const SMOOTHING: f64 = 0.002;
/// That mean stays above this share of its start, or a halt would take it to zero.
const MIN_INFORMATION: f64 = 0.05;
/// The largest change of each block of f in one cell. Without it, one price jump makes the filter diverge.
const MAX_CHANGES: [f64; 3] = [1.0, 1.0, 0.1];
/// Log variances stay above their start less this, however long a price stands still.
const MAX_LOG_DECREASE: f64 = 9.0;
/// A log variance this far above its start has diverged.
const MAX_LOG_INCREASE: f64 = 25.0;

/// The initial state f₁, and the mean Fisher diagonal there.
#[derive(Clone, Debug)]
pub struct Start {
    pub state: Vec<f64>,
    pub information: Vec<f64>,
}

pub struct ScoreFilter<'a> {
    path: SimdPath,
    shape: Shape,
    scaling: Scaling,
    constants: Constants,
    start: &'a Start,
    /// The time-varying parameters f.
    state: Vec<f64>,
    matrices: Matrices,
    pub(super) tangent: Tangent,
    /// The last cell's score and Fisher diagonal, with respect to f.
    pub(super) score: Vec<f64>,
    pub(super) fisher: Vec<f64>,
    /// The running mean Ī of the Fisher diagonal.
    information: Vec<f64>,
    /// The number of cells whose Q is not in P yet.
    pending: f64,
    /// Each series' latest cell and price.
    latest: Vec<Option<(usize, f64)>>,
    cell: usize,
    seen: Vec<Seen>,
    /// How often a move was cut short or f was held at a limit.
    pub limited: usize,
}

impl<'a> ScoreFilter<'a> {
    pub fn new(shape: Shape, scaling: Scaling, constants: Constants, start: &'a Start) -> Self {
        Self::on(SimdPath::chosen(), shape, scaling, constants, start)
    }

    pub(super) fn on(
        path: SimdPath,
        shape: Shape,
        scaling: Scaling,
        constants: Constants,
        start: &'a Start,
    ) -> Self {
        let mut matrices = shape.matrices();
        shape.decode(Portable, &start.state, &mut matrices);
        Self {
            path,
            shape,
            scaling,
            constants,
            start,
            state: start.state.clone(),
            matrices,
            tangent: Tangent::new(shape, path),
            score: vec![0.0; shape.length()],
            fisher: vec![0.0; shape.length()],
            information: start.information.clone(),
            pending: 0.0,
            latest: vec![None; shape.size],
            cell: 0,
            seen: Vec::with_capacity(shape.size),
            limited: 0,
        }
    }

    /// The covariance Q of one step's returns.
    pub fn covariance(&self) -> DMatrix<f64> {
        let mut covariance = self.matrices.covariance.read(0, self.shape.size);
        covariance.fill_upper_triangle_with_lower_triangle();
        covariance
    }

    /// The noise variances H, which are empty for Student returns.
    pub fn noise_variance(&self) -> &[f64] {
        &self.matrices.levels[self.shape.blocks()[0].clone()]
    }

    /// Takes one cell's prices in and returns their log density; `None` if f diverged.
    pub fn step(&mut self, prices: &[Seen]) -> Option<f64> {
        self.path.run(Step { filter: self, prices })
    }

    /// Updates the Kalman filter, and sets the score and the Fisher diagonal.
    #[inline(always)]
    fn observe<S: Vector>(&mut self, simd: S, prices: &[Seen]) -> f64 {
        let noise = &self.matrices.levels[self.shape.blocks()[0].clone()];
        self.seen.clear();
        for &(series, price) in prices {
            match self.latest[series] {
                Some(_) if self.shape.noisy => self.seen.push((series, price)),
                Some((cell, last)) if cell + 1 == self.cell => {
                    self.seen.push((series, price - last))
                }
                _ => {}
            }
        }
        if self.shape.noisy && !prices.is_empty() {
            if self.pending > 0.0 {
                self.tangent.diffuse(simd, &self.matrices, std::mem::take(&mut self.pending));
            }
        } else if !self.seen.is_empty() {
            self.tangent.restart(&self.matrices, &self.seen);
        }

        let mut density = 0.0;
        if self.seen.is_empty() {
            self.score.fill(0.0);
            self.fisher.fill(0.0);
        } else {
            density =
                self.tangent.observe(simd, &self.seen, noise, self.constants.degrees_of_freedom);
            let group = self.tangent.group_size();
            let targets = self.score.chunks_mut(group).zip(self.fisher.chunks_mut(group));
            let sources = self.tangent.outcomes().zip(self.matrices.levels.chunks(group));
            for ((score, fisher), (outcome, levels)) in targets.zip(sources) {
                for ((target, derivative), level) in score.iter_mut().zip(outcome.0).zip(levels) {
                    *target = derivative * level;
                }
                for ((target, square), level) in fisher.iter_mut().zip(outcome.1).zip(levels) {
                    *target = square * level * level;
                }
            }
        }
        for &(series, price) in prices {
            if self.latest[series].replace((self.cell, price)).is_none() && self.shape.noisy {
                self.tangent.set_level((series, price), noise[series]);
            }
        }
        self.cell += 1;
        self.pending += 1.0;
        density
    }

    /// Moves f on; `None` if it diverged.
    #[inline(always)]
    fn evolve<S: Vector>(&mut self, simd: S) -> Option<()> {
        let floors = self.information.iter_mut().zip(&self.start.information);
        for ((mean, start), fisher) in floors.zip(&self.fisher) {
            *mean = (*mean + SMOOTHING * (fisher - *mean)).max(MIN_INFORMATION * start);
        }
        let Constants { intercepts, loadings, persistence, .. } = self.constants;
        let at_rest = self.seen.is_empty() || loadings == [0.0; 3];
        if at_rest && persistence == [1.0; 3] && intercepts == [0.0; 3] {
            return Some(());
        }
        if self.shape.noisy {
            self.tangent.diffuse(simd, &self.matrices, std::mem::take(&mut self.pending));
        }
        match self.scaling {
            Scaling::Fisher if !at_rest => self.score = self.newton_step()?.data.into(),
            _ => self
                .score
                .iter_mut()
                .zip(&self.information)
                .for_each(|(score, mean)| *score /= mean),
        }

        let mut limited = false;
        let mut diverged = false;
        let (lowest, highest) = self.shape.angle_limits();
        for (block, range) in self.shape.blocks().into_iter().enumerate() {
            let starts = &self.start.state[range.clone()];
            let scores = &self.score[range.clone()];
            for ((state, start), score) in self.state[range].iter_mut().zip(starts).zip(scores) {
                let centre = intercepts[block] + persistence[block] * *state;
                let change = loadings[block] * score;
                let moved = centre + change.max(-MAX_CHANGES[block]).min(MAX_CHANGES[block]);
                *state = if block == 2 {
                    moved.max(lowest).min(highest)
                } else {
                    moved.max(start - MAX_LOG_DECREASE)
                };
                limited |= *state != centre + change;
                diverged |= change.is_nan() | (*state > start + MAX_LOG_INCREASE);
            }
        }
        self.limited += usize::from(limited);
        self.shape.decode(simd, &self.state, &mut self.matrices);
        (!diverged).then_some(())
    }

    /// The paper's I⁺∇. The pseudo-inverse is the limit of a ridge, here a tiny one.
    pub(super) fn newton_step(&self) -> Option<DVector<f64>> {
        let mut columns = Vec::new();
        let mut targets = Vec::new();
        for (derivatives, factor, target) in self.tangent.regression(self.seen.len()) {
            columns.extend(
                derivatives
                    .zip(&self.matrices.levels)
                    .map(|(derivative, level)| derivative * level * factor),
            );
            targets.push(target);
        }
        let design = DMatrix::from_vec(self.shape.length(), targets.len(), columns);
        let gram = design.transpose() * &design;
        let ridge = DMatrix::identity(targets.len(), targets.len()) * (1e-9 * gram.trace());
        Some(design * Cholesky::new(gram + ridge)?.solve(&targets.into()))
    }
}

struct Step<'a, 'b> {
    filter: &'a mut ScoreFilter<'b>,
    prices: &'a [Seen],
}

impl Work for Step<'_, '_> {
    type Output = Option<f64>;

    #[inline(always)]
    fn run<S: Vector>(self, simd: S) -> Option<f64> {
        let density = self.filter.observe(simd, self.prices);
        self.filter.evolve(simd)?;
        density.is_finite().then_some(density)
    }
}
