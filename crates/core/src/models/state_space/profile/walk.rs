//! One element is moved step by step, and the rest is fitted again at each.

use leadlag_numerics::kalman::System;
use leadlag_numerics::linear::deviations;

use super::TOLERANCE;
use super::spans::{Point, Spans, depth};
use crate::models::estimates::Estimates;
use crate::models::state_space::inference::Inference;
use crate::models::state_space::likelihood::{self, Fitted, Search, Tether};
use crate::models::state_space::units::BASIS_POINTS;

/// The change of depth at which the steps aim.
const STRIDE: f64 = 0.6;
/// The first step, and the longest but for a tenth of the way so far, in units of the element.
const STEPS: [f64; 2] = [0.02, 0.1];
const MOST_STEPS: usize = 60;
/// A tether's slack, as a share of the step.
const SLACK: f64 = 0.1;

/// A system that a climb or a walk came to.
#[derive(Clone)]
pub struct Visit {
    pub system: System,
    /// In nats above the fit.
    pub height: f64,
}

impl Visit {
    pub fn of(found: Fitted, inference: &Inference<'_>) -> Self {
        let height = found.log_likelihood - inference.fitted.log_likelihood;
        Self { system: found.system, height }
    }
}

#[derive(Clone, Copy)]
pub enum Matrix {
    /// F, with the element's place among the free ones.
    LeadLag { place: usize },
    /// Σ.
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
    pub fn lead_lag(place: usize, at: (usize, usize), system: &System) -> Self {
        let deviations = deviations(&system.efficient_covariance);
        Self { matrix: Matrix::LeadLag { place }, at, unit: deviations[at.0] / deviations[at.1] }
    }

    pub fn covariance(at: (usize, usize), system: &System) -> Self {
        let deviations = deviations(&system.efficient_covariance);
        Self { matrix: Matrix::Covariance, at, unit: deviations[at.0] * deviations[at.1] }
    }

    pub fn point(&self, visit: &Visit) -> Point {
        let value = match self.matrix {
            Matrix::LeadLag { .. } => {
                visit.system.lead_lag.as_ref().map_or(0.0, |matrix| matrix[self.at])
            }
            Matrix::Covariance => visit.system.efficient_covariance[self.at],
        };
        Point { value, height: visit.height }
    }

    /// The best system near `from` in which it has moved by `step`; for Σ, by nearly that.
    fn moved(&self, inference: &Inference<'_>, from: &Visit, step: f64) -> Option<Visit> {
        let value = self.point(from).value + step;
        let mut restriction = inference.restriction.clone();
        let mut search = Search { tolerance: TOLERANCE, ..inference.procedure.search() };
        let mut start = from.system.clone();
        match self.matrix {
            Matrix::LeadLag { place } => {
                restriction.held = Some(place);
                start.lead_lag.as_mut()?[self.at] = value;
            }
            Matrix::Covariance => {
                search.tether = Some(Tether { element: self.at, value, slack: SLACK * step.abs() });
            }
        }
        let found = likelihood::maximise(inference.schedule, &restriction, &start, search)?;
        Some(Visit::of(found, inference))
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

/// It ends below `deepest`, or on a value that is `known` to be allowed.
pub struct Walk<'a> {
    pub inference: &'a Inference<'a>,
    pub element: Element,
    pub top: f64,
    pub deepest: f64,
    pub known: &'a Spans,
}

impl Walk<'_> {
    /// The profile through `start`, from low values to high, and the systems on the way.
    pub fn both_ways(&self, start: &Visit) -> (Vec<Point>, Vec<Visit>) {
        let mut visits = Vec::new();
        let mut points = self.one_way(start, -1.0, &mut visits);
        points.reverse();
        points.push(self.element.point(start));
        points.extend(self.one_way(start, 1.0, &mut visits));
        (points, visits)
    }

    /// If it does not end, its last point is at infinity.
    fn one_way(&self, start: &Visit, direction: f64, visits: &mut Vec<Visit>) -> Vec<Point> {
        let Self { inference, element, mut top, .. } = *self;
        let mut points = Vec::new();
        let mut last = start.clone();
        let mut step = STEPS[0] * element.unit;
        for _ in 0..MOST_STEPS {
            leadlag_numerics::checkpoint::checkpoint();
            let Some(next) = element.moved(inference, &last, direction * step) else {
                // F has left the unit circle.
                step *= 0.25;
                continue;
            };
            let point = element.point(&next);
            points.push(point);
            visits.push(next.clone());
            top = point.height.max(top);
            if depth(top, point.height) > self.deepest || self.known.distance(point.value) < 0.0 {
                return points;
            }
            let change = (depth(top, point.height) - depth(top, last.height)).abs();
            let way = (point.value - element.point(start).value).abs();
            let longest = (STEPS[1] * element.unit).max(0.1 * way);
            step = (step * (STRIDE / change).clamp(0.5, 2.0)).min(longest);
            last = next;
        }
        points.push(Point { value: direction * f64::INFINITY, height: last.height });
        points
    }
}
