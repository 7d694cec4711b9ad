//! Maximum likelihood for a few parameters without an analytic gradient.
//!
//! One forward difference for each parameter gives the score of every term of the likelihood, and so
//! both the gradient and the outer-product (BHHH) estimate of the Hessian. Independent evaluations
//! run in parallel, and are the same on any number of threads.

use nalgebra::{DMatrix, DVector};

use super::linear::Cholesky;
use super::optimise::{self, Objective, Optimum, Point, Preconditioner, Settings, Trial};
use crate::parallel;

const STEP: f64 = 1e-6;
/// The convergence tolerance, in log-likelihood units.
const TOLERANCE: f64 = 5e-3;
const MAX_RESTARTS: usize = 5;
/// The step lengths of the pattern search, which is a compass search: it tries each coordinate both ways.
const PATTERN_STEPS: [f64; 3] = [0.2, 0.04, 0.008];
const PATTERN_ROUNDS: usize = 15 * PATTERN_STEPS.len();

struct Differences<F> {
    terms: F,
    /// The scores' outer product and their sum, at the position evaluated last.
    curvature: DMatrix<f64>,
    gradient: DVector<f64>,
    passes: usize,
    /// The best start and its terms, until the optimiser asks for them.
    known: Option<(DVector<f64>, DVector<f64>)>,
}

/// Maximises the sum of `terms`, which are log-likelihoods of successive stretches of data,
/// from the best of `starts`. The coordinates should be of order one.
/// `Optimum::evaluations` counts the calls.
pub fn maximise(
    terms: impl Fn(&[f64]) -> Option<Vec<f64>> + Sync,
    starts: &[Vec<f64>],
) -> Option<Optimum> {
    let mut objective = Differences {
        terms,
        curvature: DMatrix::zeros(0, 0),
        gradient: DVector::zeros(0),
        passes: 0,
        known: None,
    };
    let starts = Vec::from_iter(starts.iter().map(|start| DVector::from_column_slice(start)));
    let tried = starts.iter().zip(objective.terms_at_each(&starts));
    let tried = tried.filter_map(|(start, terms)| Some((start.clone(), terms?)));
    let (start, terms) = tried.max_by(|a, b| a.1.sum().total_cmp(&b.1.sum()))?;
    objective.known = Some((start.clone(), terms));
    let settings = Settings { tolerance: TOLERANCE, max_evaluations: 150, refresh: 1, memory: 6 };
    let mut optimum = optimise::maximise(&mut objective, start, settings)?;
    // Reject spurious local maxima: probe ±0.2 in each coordinate, and restart from any better point.
    let mut restarts = 0;
    while optimum.converged && objective.poll(&mut optimum.point, PATTERN_STEPS[0]) {
        restarts += 1;
        let again = (restarts <= MAX_RESTARTS)
            .then(|| optimise::maximise(&mut objective, optimum.point.position.clone(), settings));
        optimum = again.flatten().unwrap_or(Optimum { converged: false, ..optimum });
    }
    let is_steep = optimum.point.gradient.amax() * STEP >= TOLERANCE;
    let is_non_smooth = restarts > 0 || !optimum.converged || is_steep;
    if is_non_smooth && optimum.evaluations < settings.max_evaluations {
        optimum.converged =
            objective.pattern_search(&mut optimum.point) && objective.is_stable(&optimum.point);
    }
    Some(Optimum { evaluations: objective.passes, ..optimum })
}

impl<F: Fn(&[f64]) -> Option<Vec<f64>> + Sync> Differences<F> {
    fn terms_at(&mut self, position: &DVector<f64>) -> Option<DVector<f64>> {
        if let Some((_, terms)) = self.known.take().filter(|known| known.0 == *position) {
            return Some(terms);
        }
        self.terms_at_each(std::slice::from_ref(position)).pop()?
    }

    fn terms_at_each(&mut self, positions: &[DVector<f64>]) -> Vec<Option<DVector<f64>>> {
        self.passes += positions.len();
        parallel::map(positions, |position| {
            let terms = DVector::from_vec((self.terms)(position.as_slice())?);
            terms.sum().is_finite().then_some(terms)
        })
    }

    /// The terms one forward difference away, in each coordinate.
    fn terms_near(&mut self, position: &DVector<f64>) -> Vec<Option<DVector<f64>>> {
        let near = Vec::from_iter((0..position.len()).map(|index| moved(position, index, STEP)));
        self.terms_at_each(&near)
    }

    /// Sets the curvature and returns the gradient, from the terms at `position`.
    fn differentiate(
        &mut self,
        position: &DVector<f64>,
        centre: &DVector<f64>,
    ) -> Option<DVector<f64>> {
        let mut scores = DMatrix::zeros(centre.len(), position.len());
        for (index, terms) in self.terms_near(position).into_iter().enumerate() {
            scores.set_column(index, &((terms? - centre) / STEP));
        }
        (self.curvature, self.gradient) = (scores.tr_mul(&scores), scores.row_sum_tr());
        Some(self.gradient.clone())
    }

    /// Moves each coordinate in turn by `length`, if that raises the likelihood, and returns
    /// whether any moved.
    fn poll(&mut self, point: &mut Point, length: f64) -> bool {
        let before = point.value;
        for index in 0..point.position.len() {
            let sides = [length, -length].map(|step| moved(&point.position, index, step));
            for (terms, position) in self.terms_at_each(&sides).into_iter().zip(sides) {
                let value = terms.map(|terms| terms.sum());
                if let Some(value) = value.filter(|value| *value > point.value + TOLERANCE) {
                    (point.position, point.value) = (position, value);
                    break;
                }
            }
        }
        point.value > before
    }

    /// Where a filter meets its limits the likelihood has kinks, and the gradient misleads. This
    /// search needs none. It returns whether it reached a point that no step improves.
    fn pattern_search(&mut self, point: &mut Point) -> bool {
        let mut lengths = &PATTERN_STEPS[..];
        for _ in 0..PATTERN_ROUNDS {
            lengths = &lengths[usize::from(!self.poll(point, lengths[0]))..];
            if lengths.is_empty() {
                return true;
            }
        }
        false
    }

    /// Whether the likelihood hardly changes over one finite difference. That of a chaotic filter is
    /// noise, in which a lucky value passes the pattern search.
    fn is_stable(&mut self, point: &Point) -> bool {
        let is_unchanged = |terms: DVector<f64>| (terms.sum() - point.value).abs() < TOLERANCE;
        self.terms_near(&point.position).into_iter().all(|terms| terms.is_some_and(is_unchanged))
    }
}

impl<F: Fn(&[f64]) -> Option<Vec<f64>> + Sync> Objective for Differences<F> {
    fn evaluate(&mut self, position: &DVector<f64>) -> Option<(f64, DVector<f64>)> {
        let centre = self.terms_at(position)?;
        Some((centre.sum(), self.differentiate(position, &centre)?))
    }

    fn try_above(&mut self, position: DVector<f64>, threshold: f64) -> Option<Trial> {
        let centre = self.terms_at(&position)?;
        let value = centre.sum();
        if value <= threshold {
            return Some(Trial::Below(value));
        }
        Some(Trial::Above(Point {
            gradient: self.differentiate(&position, &centre)?,
            position,
            value,
        }))
    }

    /// A filter's likelihood can be non-smooth at small scales, and far out it has plateaus that a long
    /// step would land on and never leave.
    fn step_limits(&self) -> [f64; 2] {
        [5e-4, 1.5]
    }

    fn preconditioner(&mut self, _position: &DVector<f64>) -> Preconditioner {
        // With the gradient added, no step goes much beyond one unit.
        let damping = self.gradient.abs().add_scalar(1e-2);
        match Cholesky::new(&self.curvature + DMatrix::from_diagonal(&damping)) {
            Some(factor) => Preconditioner::Dense(factor),
            None => Preconditioner::Diagonal(self.curvature.diagonal() + damping),
        }
    }
}

fn moved(position: &DVector<f64>, index: usize, step: f64) -> DVector<f64> {
    let mut moved = position.clone();
    moved[index] += step;
    moved
}

/// Maps the real line onto (0, 1).
pub fn logistic(value: f64) -> f64 {
    1.0 / (1.0 + (-value).exp())
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::AtomicUsize;
    use std::sync::atomic::Ordering::Relaxed;

    use leadlag_testing::{assert_close, on_threads};

    use super::*;

    #[test]
    fn the_search_begins_at_the_best_start() {
        // There are two maxima, of which that at 2 is higher, and the domain ends at 5.
        let bimodal = |at: &[f64]| {
            let value = (-(at[0] + 2.0).powi(2)).max(3.0 - (at[0] - 2.0).powi(2));
            (at[0] < 5.0).then(|| vec![value])
        };
        let optimum = maximise(bimodal, &[vec![-1.5], vec![9.0], vec![1.0], vec![-2.5]]).unwrap();
        assert_close(optimum.point.value, 3.0, 0.01);
        assert!(maximise(bimodal, &[vec![9.0]]).is_none());
    }

    #[test]
    fn threads_change_neither_the_maximum_nor_the_count_of_calls() {
        let [alone, shared] = [1, 4].map(|threads| {
            let calls = AtomicUsize::new(0);
            let bowl = |at: &[f64]| {
                calls.fetch_add(1, Relaxed);
                Some(at.iter().zip([1.0, -2.0, 0.5]).map(|(x, mode)| -(x - mode).cosh()).collect())
            };
            let starts = [vec![0.0; 3], vec![2.0; 3]];
            let optimum = on_threads(threads, || maximise(bowl, &starts)).unwrap();
            assert_eq!(optimum.evaluations, calls.into_inner());
            (optimum.point.position, optimum.evaluations)
        });
        assert_eq!(alone, shared);
        assert_close(alone.0[1], -2.0, 0.1);
    }

    #[test]
    fn a_narrow_spike_is_not_taken_for_the_maximum() {
        let spiked = |at: &[f64]| {
            let quadratic = -20.0 * (at[0] - 1.0).powi(2);
            Some(vec![quadratic, 3.0 * (-(100.0 * at[0]).powi(2)).exp()])
        };
        let optimum = maximise(spiked, &[vec![0.0007]]).unwrap();
        assert!(optimum.converged);
        assert_close(optimum.point.position[0], 1.0, 0.04);
    }

    #[test]
    fn small_oscillations_do_not_hide_the_maximum() {
        let oscillating = |position: &[f64]| {
            let term = |(value, mode): (&f64, f64)| {
                1e-3 * (1e5 * value).sin() - 20.0 * (value - mode).powi(2)
            };
            Some(position.iter().zip([1.0, -2.0]).map(term).collect())
        };
        let optimum = maximise(oscillating, &[vec![0.0, 0.0]]).unwrap();
        assert!(optimum.converged);
        assert_close(optimum.point.position[0], 1.0, 0.04);
        assert_close(optimum.point.position[1], -2.0, 0.04);
    }

    #[test]
    fn a_maximum_at_a_kink_is_found_to_a_hundredth() {
        let kinked = |at: &[f64]| {
            let term = |(x, mode): (&f64, f64)| 1e-3 * (1e5 * x).sin() - 20.0 * (x - mode).abs();
            Some(at.iter().zip([1.0, -2.0]).map(term).collect())
        };
        for start in (0..20).map(|step| 0.013 * f64::from(step)) {
            let optimum = maximise(kinked, &[vec![start; 2]]).unwrap();
            assert!(optimum.converged);
            assert_close(optimum.point.position[0], 1.0, 0.005);
            assert_close(optimum.point.position[1], -2.0, 0.005);
        }
    }

    #[test]
    fn a_chaotic_likelihood_does_not_converge() {
        let chaotic = |at: &[f64]| Some(vec![5.0 * (1e9 * at[0]).sin(), -at[0].powi(2)]);
        for start in (0..20).map(|step| 0.013 * f64::from(step)) {
            assert!(!maximise(chaotic, &[vec![start]]).unwrap().converged);
        }
    }
}
