//! Intervals for F's elements from their profile likelihoods.
//!
//! An own lag of 0.4 with much noise looks like one of −0.2 with none, so the likelihood can have two
//! tops with zero between them. No curvature or standard error at one top knows of the other.

use rayon::prelude::*;

use super::coordinates::{Coordinates, Restriction};
use super::inference::Inference;
use super::likelihood::{self, Search};
use super::procedure::{level_fit, scattered};
use crate::kalman::System;
use crate::models::estimates::Estimates;

/// The root of twice the fall from the top, at the end of a 95% interval.
const CRITICAL: f64 = 1.96;
/// The same root where a walk ends.
const DEEPEST: f64 = 3.5;
/// The change of that root at which a walk's steps aim.
const STRIDE: f64 = 0.6;
/// The first step, and the longest but for a tenth of the way so far, in units of the element.
const STEPS: [f64; 2] = [0.02, 0.1];
const MOST_STEPS: usize = 60;
/// In nats.
const TOLERANCE: f64 = 0.01;
/// One walk can come on another top, from which the other elements then walk again.
const ROUNDS: usize = 3;
/// Climbs in search of other tops.
const STARTS: usize = 16;

/// An element's value, and the highest likelihood with it, in nats above the fit.
#[derive(Clone, Copy)]
struct Point {
    value: f64,
    height: f64,
}

/// A system that a walk came to.
#[derive(Clone)]
struct Visit {
    system: System,
    height: f64,
}

/// One end of one element's interval.
struct End {
    /// Among the free elements.
    place: usize,
    element: (usize, usize),
    direction: f64,
    /// The latest walk towards it.
    walk: Vec<Point>,
}

fn depth(top: f64, height: f64) -> f64 {
    (2.0 * (top - height)).sqrt()
}

/// Adds `lead_lag_low` and `lead_lag_high`. An end that was not reached is unknown.
pub(super) fn add_intervals(inference: &Inference<'_>, estimates: &mut Estimates) {
    let free = inference.restriction.free.iter().copied().enumerate();
    let mut ends: Vec<End> = free
        .flat_map(|(place, element)| {
            [-1.0, 1.0].map(|direction| End { place, element, direction, walk: Vec::new() })
        })
        .collect();
    let fit = Visit { system: inference.fitted.system.clone(), height: 0.0 };
    let mut allowed = vec![fit.clone()];
    let mut top = admit(&mut allowed, other_tops(inference));
    for _ in 0..ROUNDS {
        let visits =
            ends.par_iter_mut().flat_map_iter(|end| end.extend(inference, &allowed, top)).collect();
        top = admit(&mut allowed, visits);
    }

    let mut open = 0;
    for end in &ends {
        let value = crossing(&end.walk, top).unwrap_or(end.point(end.furthest(&allowed)).value);
        // The estimate belongs in its interval even if it is not the highest top.
        let estimate = end.point(&fit).value;
        let value = if end.direction * (estimate - value) > 0.0 { estimate } else { value };
        open += usize::from(value.is_nan());
        let name = if end.direction < 0.0 { "lead_lag_low" } else { "lead_lag_high" };
        estimates.add(name, Some(end.element), value);
    }
    if open > 0 {
        estimates
            .notes
            .push(format!("the likelihood does not bound {open} of the intervals' ends"));
    }
    if top > 0.5 {
        estimates.notes.push(format!(
            "the intervals met a top that is {top:.1} nats above the fit's; raise `starts`"
        ));
    }
}

/// Keeps the visits that the data allow, and returns the height of the best.
fn admit(allowed: &mut Vec<Visit>, visits: Vec<Visit>) -> f64 {
    allowed.extend(visits);
    let top = allowed.iter().map(|visit| visit.height).fold(0.0, f64::max);
    allowed.retain(|visit| depth(top, visit.height) <= CRITICAL);
    top
}

/// On a long day the valley between two tops is too deep for a walk.
fn other_tops(inference: &Inference<'_>) -> Vec<Visit> {
    let Inference { schedule, restriction, fitted, procedure, .. } = *inference;
    let search = Search { tolerance: TOLERANCE, ..procedure.search() };
    let Some(level) = level_fit(schedule, restriction, search) else { return Vec::new() };
    let climb = |attempt| {
        let start = scattered(&level.system, attempt);
        let found = likelihood::maximise(schedule, restriction, &start, search)?;
        Some(Visit { system: found.system, height: found.log_likelihood - fitted.log_likelihood })
    };
    (1..=STARTS).into_par_iter().filter_map(climb).collect()
}

impl End {
    fn point(&self, visit: &Visit) -> Point {
        let value = visit.system.lead_lag.as_ref().map_or(0.0, |matrix| matrix[self.element]);
        Point { value, height: visit.height }
    }

    /// `allowed` holds the top at least.
    fn furthest<'a>(&self, allowed: &'a [Visit]) -> &'a Visit {
        let reach = |visit: &Visit| self.direction * self.point(visit).value;
        allowed
            .iter()
            .fold(&allowed[0], |far, next| if reach(next) > reach(far) { next } else { far })
    }

    /// Walks on from the furthest of `allowed`, unless its own walk has passed that.
    fn extend(&mut self, inference: &Inference<'_>, allowed: &[Visit], top: f64) -> Vec<Visit> {
        let start = self.furthest(allowed);
        let is_beyond = |end: f64| self.direction * (self.point(start).value - end) > 0.0;
        if !crossing(&self.walk, top).is_none_or(is_beyond) {
            return Vec::new();
        }
        let visits = self.walk_from(inference, start, top);
        self.walk = visits.iter().map(|visit| self.point(visit)).collect();
        visits
    }

    /// The profile from `start` on, until the likelihood has fallen far.
    fn walk_from(&self, inference: &Inference<'_>, start: &Visit, mut top: f64) -> Vec<Visit> {
        let Inference { schedule, restriction, fitted, procedure, .. } = *inference;
        let unit = Coordinates::at(&fitted.system, restriction).0.scales()[self.place];
        let restriction = Restriction { held: Some(self.place), ..restriction.clone() };
        let search = Search { tolerance: TOLERANCE, ..procedure.search() };
        let mut visits = vec![start.clone()];
        let mut step = STEPS[0] * unit;
        for _ in 0..MOST_STEPS {
            crate::stop::checkpoint();
            let last = &visits[visits.len() - 1];
            let value = self.point(last).value + self.direction * step;
            let mut moved = last.system.clone();
            moved.lead_lag.iter_mut().for_each(|matrix| matrix[self.element] = value);
            let Some(found) = likelihood::maximise(schedule, &restriction, &moved, search) else {
                // F has left the unit circle.
                step *= 0.25;
                continue;
            };
            let height = found.log_likelihood - fitted.log_likelihood;
            top = height.max(top);
            let change = (depth(top, height) - depth(top, last.height)).abs();
            visits.push(Visit { system: found.system, height });
            if depth(top, height) > DEEPEST {
                break;
            }
            let longest = (STEPS[1] * unit).max(0.1 * (value - self.point(start).value).abs());
            step = (step * (STRIDE / change).clamp(0.5, 2.0)).min(longest);
        }
        visits
    }
}

/// Where a walk last leaves the values that the data allow: NaN if it ends among them, and `None`
/// if it has none.
fn crossing(walk: &[Point], top: f64) -> Option<f64> {
    let inside = walk.iter().rposition(|point| depth(top, point.height) <= CRITICAL)?;
    let [near, far, ..] = walk[inside..] else { return Some(f64::NAN) };
    let depths = [near, far].map(|point| depth(top, point.height));
    Some(near.value + (CRITICAL - depths[0]) / (depths[1] - depths[0]) * (far.value - near.value))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::assert_close;

    #[test]
    fn an_interval_reaches_over_a_valley_to_the_last_allowed_value() {
        let walk = |depths: &[f64]| -> Vec<Point> {
            let point = |(value, depth): (i32, &f64)| Point {
                value: f64::from(value),
                height: -0.5 * depth * depth,
            };
            (0..).zip(depths).map(point).collect()
        };
        assert_close(crossing(&walk(&[0.0, 1.0, 2.0, 4.0]), 0.0).unwrap(), 1.96, 1e-12);
        assert_close(crossing(&walk(&[0.0, 3.0, 0.96, 2.96]), 0.0).unwrap(), 2.5, 1e-12);
        assert!(crossing(&walk(&[0.0, 1.0]), 0.0).unwrap().is_nan());
        assert_eq!(crossing(&walk(&[0.0, 1.0]), 5.0), None);
    }
}
