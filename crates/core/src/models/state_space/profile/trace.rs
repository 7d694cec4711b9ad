//! Traces a profile likelihood: one element is moved step by step, and the others are refitted.

use leadlag_numerics::kalman::{Filter, System};
use leadlag_numerics::linear::deviations;

use super::TOLERANCE;
use super::confidence_set::{ConfidenceSet, Point, likelihood_root};
use crate::models::estimates::Estimates;
use crate::models::state_space::inference::Inference;
use crate::models::state_space::likelihood::{self, Fitted, QuadraticPenalty, Search};
use crate::models::state_space::units::BASIS_POINTS;

/// The change in the likelihood root at which the steps aim.
const STRIDE: f64 = 0.6;
/// The first and the longest step, in `Element::unit`s. A step may also be a tenth of the distance so far.
const STEPS: [f64; 2] = [0.02, 0.1];
const MAX_STEPS: usize = 60;
/// The scale of the quadratic penalty that holds an element of Σ, as a fraction of the step.
const PENALTY_SCALE: f64 = 0.1;

/// A system that a search or a trace has reached.
#[derive(Clone)]
pub struct Candidate {
    pub system: System,
    /// Its log-likelihood less the fit's.
    pub gain: f64,
}

impl Candidate {
    pub fn of(found: Fitted, inference: &Inference<'_>) -> Self {
        let gain = found.log_likelihood - inference.fitted.log_likelihood;
        Self { system: found.system, gain }
    }
}

#[derive(Clone, Copy)]
pub enum Matrix {
    /// F, with the element's index among the free ones.
    LeadLag { index: usize },
    /// The efficient covariance Σ.
    Covariance,
}

#[derive(Clone, Copy)]
pub struct Element {
    pub matrix: Matrix,
    at: (usize, usize),
    /// The size of a large change.
    pub unit: f64,
}

impl Element {
    pub fn lead_lag(index: usize, at: (usize, usize), system: &System) -> Self {
        let deviations = deviations(&system.efficient_covariance);
        Self { matrix: Matrix::LeadLag { index }, at, unit: deviations[at.0] / deviations[at.1] }
    }

    pub fn covariance(at: (usize, usize), system: &System) -> Self {
        let deviations = deviations(&system.efficient_covariance);
        Self { matrix: Matrix::Covariance, at, unit: deviations[at.0] * deviations[at.1] }
    }

    pub fn point(&self, candidate: &Candidate) -> Point {
        let value = match self.matrix {
            Matrix::LeadLag { .. } => {
                candidate.system.lead_lag.as_ref().map_or(0.0, |matrix| matrix[self.at])
            }
            Matrix::Covariance => candidate.system.efficient_covariance[self.at],
        };
        Point { value, gain: candidate.gain }
    }

    /// The best system near `from` in which this element has moved by `step`; for Σ, by nearly that.
    fn moved(&self, inference: &Inference<'_>, from: &Candidate, step: f64) -> Option<Candidate> {
        let value = self.point(from).value + step;
        let mut restriction = inference.restriction.clone();
        let mut search = Search { tolerance: TOLERANCE, ..inference.procedure.search() };
        let mut start = from.system.clone();
        match self.matrix {
            Matrix::LeadLag { index } => {
                restriction.held = Some(index);
                start.lead_lag.as_mut()?[self.at] = value;
            }
            Matrix::Covariance => {
                search.penalty_on = Some(QuadraticPenalty {
                    element: self.at,
                    value,
                    scale: PENALTY_SCALE * step.abs(),
                });
            }
        }
        let found = likelihood::maximise(
            &mut Filter::new(inference.schedule),
            &restriction,
            &start,
            search,
        )?;
        Some(Candidate::of(found, inference))
    }

    pub fn add_rows(&self, estimates: &mut Estimates, ends: [f64; 2], gap: Option<[f64; 2]>) {
        let (row, column) = self.at;
        let (names, scale, is_mirrored) = match self.matrix {
            Matrix::LeadLag { .. } => (LEAD_LAG_ROWS, 1.0, false),
            Matrix::Covariance => (COVARIANCE_ROWS, BASIS_POINTS.powi(-2), row != column),
        };
        for (name, end) in names.into_iter().zip(ends.into_iter().chain(gap.into_iter().flatten()))
        {
            let end = if end.is_finite() { end * scale } else { f64::NAN };
            estimates.add(name, Some(self.at), end);
            if is_mirrored {
                estimates.add(name, Some((column, row)), end);
            }
        }
    }
}

const LEAD_LAG_ROWS: [&str; 4] =
    ["lead_lag_low", "lead_lag_high", "lead_lag_gap_low", "lead_lag_gap_high"];
const COVARIANCE_ROWS: [&str; 4] = [
    "efficient_covariance_low",
    "efficient_covariance_high",
    "efficient_covariance_gap_low",
    "efficient_covariance_gap_high",
];

/// A trace ends where the likelihood root exceeds `max_root`, or on a value that is `known` to be allowed.
pub struct Trace<'a> {
    pub inference: &'a Inference<'a>,
    pub element: Element,
    pub best: f64,
    pub max_root: f64,
    pub known: &'a ConfidenceSet,
}

impl Trace<'_> {
    /// The profile through `start`, from low values to high, and the systems on the way.
    pub fn both_ways(&self, start: &Candidate) -> (Vec<Point>, Vec<Candidate>) {
        let mut candidates = Vec::new();
        let mut points = self.one_way(start, -1.0, &mut candidates);
        points.reverse();
        points.push(self.element.point(start));
        points.extend(self.one_way(start, 1.0, &mut candidates));
        (points, candidates)
    }

    /// Traces in one direction. If the trace does not end, its last point is at infinity.
    fn one_way(
        &self,
        start: &Candidate,
        direction: f64,
        candidates: &mut Vec<Candidate>,
    ) -> Vec<Point> {
        let Self { inference, element, mut best, .. } = *self;
        let mut points = Vec::new();
        let mut last = start.clone();
        let mut step = STEPS[0] * element.unit;
        for _ in 0..MAX_STEPS {
            leadlag_numerics::checkpoint::checkpoint();
            let Some(next) = element.moved(inference, &last, direction * step) else {
                // F has left the unit circle.
                step *= 0.25;
                continue;
            };
            let point = element.point(&next);
            points.push(point);
            candidates.push(next.clone());
            best = point.gain.max(best);
            if likelihood_root(best, point.gain) > self.max_root
                || self.known.distance(point.value) < 0.0
            {
                return points;
            }
            let change =
                (likelihood_root(best, point.gain) - likelihood_root(best, last.gain)).abs();
            let distance = (point.value - element.point(start).value).abs();
            let longest = (STEPS[1] * element.unit).max(0.1 * distance);
            step = (step * (STRIDE / change).clamp(0.5, 2.0)).min(longest);
            last = next;
        }
        points.push(Point { value: direction * f64::INFINITY, gain: last.gain });
        points
    }
}
