//! Maximum likelihood for a few parameters without an analytic gradient.
//!
//! One forward difference a parameter gives the score of every term, and so both the
//! gradient and Berndt, Hall, Hall and Hausman's estimate of the curvature. Calls that do not depend on
//! each other go to several threads, and are the same calls on any number of them.

use nalgebra::{DMatrix, DVector};

use super::linear::Cholesky;
use super::optimise::{self, Metric, Objective, Optimum, Point, Settings, Trial};
use crate::parallel;

const STEP: f64 = 1e-6;
/// In nats.
const TOLERANCE: f64 = 5e-3;
const MOST_RESTARTS: usize = 5;
const COMPASS_STEPS: [f64; 3] = [0.2, 0.04, 0.008];
const COMPASS_ROUNDS: usize = 15 * COMPASS_STEPS.len();

struct Differences<F> {
    terms: F,
    /// The scores' outer product and their sum, at the position evaluated last.
    curvature: DMatrix<f64>,
    gradient: DVector<f64>,
    passes: usize,
    /// The best start and its terms, until the climb asks for them.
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
    // A ripple's crest looks like a top from close up, so a top has to survive a long step too.
    let mut restarts = 0;
    while optimum.converged && objective.poll(&mut optimum.point, COMPASS_STEPS[0]) {
        restarts += 1;
        let again = (restarts <= MOST_RESTARTS)
            .then(|| optimise::maximise(&mut objective, optimum.point.position.clone(), settings));
        optimum = again.flatten().unwrap_or(Optimum { converged: false, ..optimum });
    }
    let is_steep = optimum.point.gradient.amax() * STEP >= TOLERANCE;
    let is_rippled = restarts > 0 || !optimum.converged || is_steep;
    if is_rippled && optimum.evaluations < settings.max_evaluations {
        optimum.converged =
            objective.finish_by_compass(&mut optimum.point) && objective.is_steady(&optimum.point);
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

    /// Moves each coordinate in turn by `length`, if that gains; says whether any did.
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
    /// polls instead, and says whether it ends where no move gains.
    fn finish_by_compass(&mut self, point: &mut Point) -> bool {
        let mut lengths = &COMPASS_STEPS[..];
        for _ in 0..COMPASS_ROUNDS {
            lengths = &lengths[usize::from(!self.poll(point, lengths[0]))..];
            if lengths.is_empty() {
                return true;
            }
        }
        false
    }

    /// Where a filter is chaotic its likelihood is noise, and a lucky draw survives any poll.
    fn is_steady(&mut self, point: &Point) -> bool {
        let is_level = |terms: DVector<f64>| (terms.sum() - point.value).abs() < TOLERANCE;
        self.terms_near(&point.position).into_iter().all(|terms| terms.is_some_and(is_level))
    }
}

impl<F: Fn(&[f64]) -> Option<Vec<f64>> + Sync> Objective for Differences<F> {
    fn evaluate(&mut self, position: &DVector<f64>) -> Option<(f64, DVector<f64>)> {
        let centre = self.terms_at(position)?;
        Some((centre.sum(), self.differentiate(position, &centre)?))
    }

    fn try_above(&mut self, position: DVector<f64>, bar: f64) -> Option<Trial> {
        let centre = self.terms_at(&position)?;
        let value = centre.sum();
        if value <= bar {
            return Some(Trial::Below(value));
        }
        Some(Trial::Above(Point {
            gradient: self.differentiate(&position, &centre)?,
            position,
            value,
        }))
    }

    /// A filter's likelihood can be rough close up, and far out it has plateaus that a long
    /// step would land on and never leave.
    fn step_limits(&self) -> [f64; 2] {
        [5e-4, 1.5]
    }

    fn metric(&mut self, _position: &DVector<f64>) -> Metric {
        // With the gradient added, no step goes much beyond one unit.
        let damping = self.gradient.abs().add_scalar(1e-2);
        match Cholesky::new(&self.curvature + DMatrix::from_diagonal(&damping)) {
            Some(factor) => Metric::Dense(factor),
            None => Metric::Diagonal(self.curvature.diagonal() + damping),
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
    fn the_climb_is_from_the_best_start() {
        // Two hills, of which the one at 2 is higher, and nothing beyond 5.
        let hills = |at: &[f64]| {
            let height = (-(at[0] + 2.0).powi(2)).max(3.0 - (at[0] - 2.0).powi(2));
            (at[0] < 5.0).then(|| vec![height])
        };
        let optimum = maximise(hills, &[vec![-1.5], vec![9.0], vec![1.0], vec![-2.5]]).unwrap();
        assert_close(optimum.point.value, 3.0, 0.01);
        assert!(maximise(hills, &[vec![9.0]]).is_none());
    }

    #[test]
    fn threads_change_neither_the_top_nor_the_count_of_calls() {
        let [alone, shared] = [1, 4].map(|threads| {
            let calls = AtomicUsize::new(0);
            let bowl = |at: &[f64]| {
                calls.fetch_add(1, Relaxed);
                Some(at.iter().zip([1.0, -2.0, 0.5]).map(|(x, top)| -(x - top).cosh()).collect())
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
    fn a_narrow_crest_is_not_taken_for_the_top() {
        let crested = |at: &[f64]| {
            let derivative = -20.0 * (at[0] - 1.0).powi(2);
            Some(vec![derivative, 3.0 * (-(100.0 * at[0]).powi(2)).exp()])
        };
        let optimum = maximise(crested, &[vec![0.0007]]).unwrap();
        assert!(optimum.converged);
        assert_close(optimum.point.position[0], 1.0, 0.04);
    }

    #[test]
    fn ripples_do_not_hide_the_top() {
        let rippled = |position: &[f64]| {
            let term = |(value, top): (&f64, f64)| {
                1e-3 * (1e5 * value).sin() - 20.0 * (value - top).powi(2)
            };
            Some(position.iter().zip([1.0, -2.0]).map(term).collect())
        };
        let optimum = maximise(rippled, &[vec![0.0, 0.0]]).unwrap();
        assert!(optimum.converged);
        assert_close(optimum.point.position[0], 1.0, 0.04);
        assert_close(optimum.point.position[1], -2.0, 0.04);
    }

    #[test]
    fn the_top_of_a_kink_is_found_to_a_hundredth() {
        let kinked = |at: &[f64]| {
            let term = |(x, top): (&f64, f64)| 1e-3 * (1e5 * x).sin() - 20.0 * (x - top).abs();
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
    fn a_lucky_draw_of_noise_is_no_top() {
        let chaotic = |at: &[f64]| Some(vec![5.0 * (1e9 * at[0]).sin(), -at[0].powi(2)]);
        for start in (0..20).map(|step| 0.013 * f64::from(step)) {
            assert!(!maximise(chaotic, &[vec![start]]).unwrap().converged);
        }
    }
}
