//! Maximum likelihood for a few parameters without an analytic gradient.
//!
//! One forward difference for each parameter gives the score of every term of the likelihood, and so
//! both the gradient and the outer-product (BHHH) estimate of the Hessian. Independent evaluations
//! run in parallel, and are the same on any number of threads.
//!
//! A filter's likelihood can be non-smooth, or even chaotic. Two rules keep rounding errors from
//! choosing the maximum. Every trial point lies on a lattice, so such an error cannot grow from step
//! to step. And a point is accepted only if the filter is stable there, so a value that is itself
//! rounding noise decides nothing.

use nalgebra::{DMatrix, DVector};

use super::linear::Cholesky;
use super::optimise::{self, Objective, Optimum, Point, Preconditioner, Settings, Trial};
use crate::parallel;

const STEP: f64 = 1e-5;
/// The spacing of the lattice.
const LATTICE: f64 = 1.0 / 1024.0;
/// A filter is unstable where one term's derivative is larger than this.
const MAX_SCORE: f64 = 1e4;
/// Oscillations of the likelihood inflate the scores' outer product. Below the first of these, a
/// maximum needs no probe. From the second on, the gradient is of no use.
const SMOOTH_CURVATURE: f64 = 1e3;
const NON_SMOOTH_CURVATURE: f64 = 1e5;
/// How far from a maximum each coordinate is probed for a higher value.
const PROBE: f64 = 0.2;
const MAX_RESTARTS: usize = 2;
/// The step lengths of the pattern search, which is a compass search: it tries each coordinate both ways.
const PATTERN_STEPS: [f64; 4] = [1.0, PROBE, 0.04, 0.008];
/// Along a ridge each round gains little, and nine parameters can need this many.
const PATTERN_ROUNDS: usize = 100;

struct Differences<F> {
    terms: F,
    tolerance: f64,
    /// The scores' outer product and their sum, at the position evaluated last.
    curvature: DMatrix<f64>,
    gradient: DVector<f64>,
    passes: usize,
    /// A start and its terms, until the optimiser asks for them.
    known: Option<(DVector<f64>, DVector<f64>)>,
}

/// Maximises the sum of `terms`, which are log-likelihoods of successive stretches of data, from the
/// best of `starts` at which they are stable. The coordinates should be of order one. `tolerance` is
/// the least rise that counts, and `Optimum::evaluations` counts the calls.
pub fn maximise(
    terms: impl Fn(&[f64]) -> Option<Vec<f64>> + Sync,
    starts: &[Vec<f64>],
    tolerance: f64,
) -> Option<Optimum> {
    let mut objective = Differences {
        terms,
        tolerance,
        curvature: DMatrix::zeros(0, 0),
        gradient: DVector::zeros(0),
        passes: 0,
        known: None,
    };
    let starts = Vec::from_iter(starts.iter().map(|start| on_lattice(start.clone().into())));
    let tried = starts.iter().zip(objective.terms_at_each(&starts));
    let mut tried =
        Vec::from_iter(tried.filter_map(|(start, terms)| Some((start.clone(), terms?))));
    tried.sort_by(|a, b| b.1.sum().total_cmp(&a.1.sum()));
    let max_evaluations = 10 * (1 + starts.first()?.len());
    let settings = Settings { tolerance, max_evaluations, refresh: 1, memory: 6 };
    let mut optimum = tried.into_iter().find_map(|(start, terms)| {
        objective.known = Some((start.clone(), terms));
        optimise::maximise(&mut objective, start, settings)
    })?;
    // Reject spurious local maxima: probe ±0.2 in each coordinate, and restart from any better point.
    let mut restarts = 0;
    while optimum.converged
        && (SMOOTH_CURVATURE..NON_SMOOTH_CURVATURE).contains(&objective.largest_curvature())
        && objective.poll(&mut optimum.point, PROBE)
    {
        restarts += 1;
        let again = (restarts <= MAX_RESTARTS)
            .then(|| optimise::maximise(&mut objective, optimum.point.position.clone(), settings));
        optimum = again.flatten().unwrap_or(Optimum { converged: false, ..optimum });
    }
    let is_non_smooth = restarts > 0 || objective.largest_curvature() >= NON_SMOOTH_CURVATURE;
    // A line search also ends at a kink, or at the edge of the stable region.
    if is_non_smooth || !optimum.converged || objective.predicted_rise() > 10.0 * tolerance {
        optimum.converged = objective.pattern_search(&mut optimum.point);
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

    /// Sets the curvature and returns the gradient, from the terms at `position`. Returns `None` if
    /// they are unstable there.
    fn differentiate(
        &mut self,
        position: &DVector<f64>,
        centre: &DVector<f64>,
    ) -> Option<DVector<f64>> {
        let near = Vec::from_iter((0..position.len()).map(|index| moved(position, index, STEP)));
        let mut scores = DMatrix::zeros(centre.len(), position.len());
        for (index, terms) in self.terms_at_each(&near).into_iter().enumerate() {
            scores.set_column(index, &stable_scores(centre, terms?)?);
        }
        (self.curvature, self.gradient) = (scores.tr_mul(&scores), scores.row_sum_tr());
        if self.largest_curvature() >= NON_SMOOTH_CURVATURE {
            // This ends the quasi-Newton search.
            self.gradient.fill(0.0);
        }
        Some(self.gradient.clone())
    }

    /// The rise that a Newton step in each coordinate alone would bring, at the last gradient.
    fn predicted_rise(&self) -> f64 {
        let curvatures = self.curvature.diagonal() + self.damping();
        0.5 * self.gradient.dot(&self.gradient.component_div(&curvatures))
    }

    /// With this added to the curvature, no step goes much beyond one unit.
    fn damping(&self) -> DVector<f64> {
        self.gradient.abs().add_scalar(1e-2)
    }

    fn largest_curvature(&self) -> f64 {
        self.curvature.diagonal().amax()
    }

    /// Moves each coordinate in turn by `length`, if that raises the likelihood and the terms are stable
    /// there. Returns whether any moved.
    fn poll(&mut self, point: &mut Point, length: f64) -> bool {
        let before = point.value;
        for index in 0..point.position.len() {
            let sides =
                [length, -length].map(|step| on_lattice(moved(&point.position, index, step)));
            for (terms, position) in self.terms_at_each(&sides).into_iter().zip(sides) {
                if let Some(terms) =
                    terms.filter(|terms| terms.sum() > point.value + self.tolerance)
                    && let Some(near) = self.terms_at(&position.add_scalar(STEP))
                    && stable_scores(&terms, near).is_some()
                {
                    (point.position, point.value) = (position, terms.sum());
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
}

impl<F: Fn(&[f64]) -> Option<Vec<f64>> + Sync> Objective for Differences<F> {
    fn evaluate(&mut self, position: &DVector<f64>) -> Option<(f64, DVector<f64>)> {
        let centre = self.terms_at(position)?;
        Some((centre.sum(), self.differentiate(position, &centre)?))
    }

    fn try_above(&mut self, position: DVector<f64>, threshold: f64) -> Option<Trial> {
        let position = on_lattice(position);
        // The value of a rejected point may be noise, so the line search is not given it.
        let centre = self.terms_at(&position).filter(|terms| terms.sum() > threshold)?;
        let gradient = self.differentiate(&position, &centre)?;
        Some(Trial::Above(Point { position, value: centre.sum(), gradient }))
    }

    /// A filter's likelihood can be non-smooth at small scales, and far out it has plateaus that a long
    /// step would land on and never leave.
    fn step_limits(&self) -> [f64; 2] {
        [0.02, 1.5]
    }

    fn preconditioner(&mut self, _position: &DVector<f64>) -> Preconditioner {
        let damping = self.damping();
        match Cholesky::new(&self.curvature + DMatrix::from_diagonal(&damping)) {
            Some(factor) => Preconditioner::Dense(factor),
            None => Preconditioner::Diagonal(self.curvature.diagonal() + damping),
        }
    }
}

/// Each term's derivative, from the terms one `STEP` away; `None` if the filter is unstable.
fn stable_scores(centre: &DVector<f64>, near: DVector<f64>) -> Option<DVector<f64>> {
    Some((near - centre) / STEP).filter(|scores| scores.amax() < MAX_SCORE)
}

/// The nearest point of the lattice.
pub fn on_lattice(position: DVector<f64>) -> DVector<f64> {
    position.map(|coordinate| (coordinate / LATTICE).round() * LATTICE)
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

    fn maximise(
        terms: impl Fn(&[f64]) -> Option<Vec<f64>> + Sync,
        starts: &[Vec<f64>],
    ) -> Option<Optimum> {
        super::maximise(terms, starts, 5e-3)
    }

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
    fn a_chaotic_region_is_avoided_whatever_its_noise() {
        // The smooth part rises up to 2, but the terms are noise beyond 1.
        let search = |phase: f64, start: f64| {
            let terms = |at: &[f64]| {
                let noise = |term| {
                    if at[0] > 1.0 {
                        5.0 * (1e9 * at[0] * f64::from(term) + phase).sin()
                    } else {
                        0.0
                    }
                };
                Some((1..20).map(noise).chain([-(at[0] - 2.0).powi(2)]).collect())
            };
            maximise(terms, &[vec![1.5], vec![start]]).unwrap().point.position[0]
        };
        for start in (0..20).map(|step| 0.013 * f64::from(step)) {
            assert!((0.99..=1.0).contains(&search(0.0, start)));
            assert_eq!(search(0.0, start), search(1.0, start));
        }
    }

    #[test]
    fn the_pattern_search_follows_a_long_ridge_to_its_end() {
        // Two terms oscillate against each other, so the search gives up on the gradient.
        let terms = |at: &[f64]| {
            let oscillation = 0.2 * (at[0] / LATTICE * std::f64::consts::PI).sin();
            let ridge = -2.0 * (at[0] - at[1]).powi(2) - 0.1 * (at[1] - 30.0).powi(2);
            Some(vec![ridge + oscillation, -oscillation])
        };
        let optimum = super::maximise(terms, &[vec![0.0, 0.0]], 0.04).unwrap();
        assert!(optimum.converged && optimum.point.value > -3.0, "{optimum:?}");
    }
}
