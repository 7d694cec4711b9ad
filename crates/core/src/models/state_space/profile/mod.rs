//! Intervals for the elements of F and Σ from their profile likelihoods.
//!
//! An own lag of 0.4 with much noise looks like one of −0.2 with none, so the likelihood can have two
//! tops with zero between them. No curvature or standard error at one top knows of the other.

mod spans;
mod walk;

use leadlag_numerics::parallel;

use self::spans::{Point, Spans, depth};
use self::walk::{Element, Matrix, Visit, Walk};
use super::inference::Inference;
use super::likelihood::{self, Search};
use super::procedure::{level_fit, scattered};
use crate::models::estimates::{Estimates, elements};

/// The root of twice the fall from the top, at the end of a 95% interval.
const CRITICAL: f64 = 1.96;
/// The same where two tops disagree. The wrong one can be the higher by D ~ N(−λ, 4λ), and
/// χ²₁ + max(D, 0) exceeds this square at most 5% of the time, whatever λ is.
const CONTESTED: f64 = 2.24;
/// The same where a walk in search of further tops ends.
const DEEPEST: f64 = 3.5;
/// In an element's units: tops that are further apart disagree on it.
const APART: f64 = 0.1;
/// In nats.
const TOLERANCE: f64 = 0.01;
/// Climbs in search of other tops.
const STARTS: usize = 16;
/// Each element walks from so many of them.
const MOST_TOPS: usize = 4;
/// One element's walk can come on values of another that its own did not, from which that walks again.
const ROUNDS: usize = 3;

/// What is known of one element's profile.
struct Profile {
    element: Element,
    critical: f64,
    walks: Vec<Vec<Point>>,
}

/// Adds each element's `_low` and `_high`, and `_gap_low` and `_gap_high` where the data rule out values
/// between them. An end that was not reached is unknown.
pub(super) fn add_intervals(inference: &Inference<'_>, estimates: &mut Estimates) {
    let fit = Visit { system: inference.fitted.system.clone(), height: 0.0 };
    let of_lead_lag = inference.restriction.free.iter().enumerate();
    let of_covariance = elements(fit.system.noise_variance.len()).filter(|at| at.0 <= at.1);
    let elements: Vec<Element> = (of_lead_lag
        .map(|(place, at)| Element::lead_lag(place, *at, &fit.system)))
    .chain(of_covariance.map(|at| Element::covariance(at, &fit.system)))
    .collect();

    let mut allowed = vec![fit.clone()];
    admit(&mut allowed, other_climbs(inference));
    let tops = distinct(&allowed, &elements);
    let (mut profiles, visits): (Vec<_>, Vec<_>) =
        parallel::map(elements, |element| Profile::new(inference, element, &tops))
            .into_iter()
            .unzip();
    let mut top = admit(&mut allowed, visits.concat());
    for _ in 0..ROUNDS {
        let extend = |profile: &mut Profile| profile.extend(inference, &allowed, top);
        let visits = parallel::map(&mut profiles, extend).concat();
        top = admit(&mut allowed, visits);
    }

    let open: usize =
        profiles.iter().map(|profile| profile.report(&fit, &allowed, top, estimates)).sum();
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

/// Keeps the visits that the data may allow, the highest first, and returns its height.
fn admit(allowed: &mut Vec<Visit>, visits: Vec<Visit>) -> f64 {
    allowed.extend(visits);
    allowed.sort_by(|first, second| second.height.total_cmp(&first.height));
    let top = allowed[0].height;
    allowed.retain(|visit| depth(top, visit.height) <= CONTESTED);
    top
}

/// On a long day the valley between two tops is too deep for a walk.
fn other_climbs(inference: &Inference<'_>) -> Vec<Visit> {
    let Inference { schedule, restriction, procedure, .. } = *inference;
    let search = Search { tolerance: TOLERANCE, ..procedure.search() };
    let Some(level) = level_fit(schedule, restriction, search) else { return Vec::new() };
    let climb = |attempt| {
        let start = scattered(&level.system, attempt);
        Some(Visit::of(likelihood::maximise(schedule, restriction, &start, search)?, inference))
    };
    parallel::map(1..=STARTS, climb).into_iter().flatten().collect()
}

fn disagree(element: &Element, first: &Visit, second: &Visit) -> bool {
    (element.point(first).value - element.point(second).value).abs() > APART * element.unit
}

/// The climbs that did not end where an earlier one did.
fn distinct(climbs: &[Visit], elements: &[Element]) -> Vec<Visit> {
    let mut tops: Vec<Visit> = Vec::new();
    for climb in climbs {
        if tops.iter().all(|top| elements.iter().any(|element| disagree(element, top, climb))) {
            tops.push(climb.clone());
        }
    }
    tops
}

impl Profile {
    /// Walks from the `tops`, of which the highest is first, and also returns the visits.
    fn new(inference: &Inference<'_>, element: Element, tops: &[Visit]) -> (Self, Vec<Visit>) {
        let is_contested = tops.iter().any(|other| disagree(&element, &tops[0], other));
        let critical = if is_contested { CONTESTED } else { CRITICAL };
        let mut profile = Self { element, critical, walks: Vec::new() };
        let top = tops[0].height;
        let starts = tops.iter().filter(|start| depth(top, start.height) <= critical);
        let mut visits = Vec::new();
        for (rank, start) in starts.take(MOST_TOPS).enumerate() {
            let deepest = if rank == 0 { profile.deepest() } else { critical };
            let walk = Walk { inference, element, top, deepest, known: &Spans::default() };
            visits.extend(profile.follow(&walk, start));
        }
        (profile, visits)
    }

    /// Other tops lie along F. They hardly differ in Σ.
    fn deepest(&self) -> f64 {
        match self.element.matrix {
            Matrix::LeadLag { .. } => DEEPEST,
            Matrix::Covariance => self.critical,
        }
    }

    fn follow(&mut self, walk: &Walk<'_>, start: &Visit) -> Vec<Visit> {
        let (points, visits) = walk.both_ways(start);
        self.walks.push(points);
        visits
    }

    fn spans(&self, top: f64) -> Spans {
        Spans::of(&self.walks, top, self.critical)
    }

    fn allowed<'a>(&self, visits: &'a [Visit], top: f64) -> impl Iterator<Item = &'a Visit> {
        visits.iter().filter(move |visit| depth(top, visit.height) <= self.critical)
    }

    /// Walks from the allowed visit that is furthest from the values that it has found, if any is outside.
    fn extend(&mut self, inference: &Inference<'_>, visits: &[Visit], top: f64) -> Vec<Visit> {
        let known = self.spans(top);
        let distance = |visit: &Visit| known.distance(self.element.point(visit).value);
        let start = (self.allowed(visits, top))
            .reduce(|far, next| if distance(next) > distance(far) { next } else { far })
            .filter(|start| distance(start) >= 0.0)
            .cloned();
        let walk =
            Walk { inference, element: self.element, top, deepest: self.deepest(), known: &known };
        start.map_or_else(Vec::new, |start| self.follow(&walk, &start))
    }

    /// Adds the element's rows, and returns how many of its ends are open.
    fn report(&self, fit: &Visit, visits: &[Visit], top: f64, estimates: &mut Estimates) -> usize {
        let value = |visit| self.element.point(visit).value;
        let loose: Vec<f64> = self.allowed(visits, top).map(value).collect();
        // The estimate belongs in its interval even if it is not the highest top.
        let (ends, gap) = self.spans(top).interval(value(fit), &loose);
        self.element.add_rows(estimates, ends, gap);
        ends.iter().filter(|end| !end.is_finite()).count()
    }
}

#[cfg(test)]
mod tests {
    use leadlag_numerics::Random;

    use super::*;

    #[test]
    fn the_contested_depth_holds_the_truth_whatever_the_distance_between_two_tops() {
        const DRAWS: usize = 200_000;
        let mut random = Random::new(1, 0);
        let mut worst_miss = |critical: f64| {
            let mut misses = |distance: f64| {
                let is_miss = |_: &usize| {
                    let lead = 2.0 * distance * random.normal() - distance * distance;
                    random.normal().powi(2) + lead.max(0.0) > critical * critical
                };
                (0..DRAWS).filter(is_miss).count() as f64 / DRAWS as f64
            };
            [0.5, 1.0, 1.5, 2.0, 2.5, 3.0].map(&mut misses).into_iter().fold(0.0, f64::max)
        };
        assert!((worst_miss(CONTESTED) - 0.05).abs() < 0.002);
        assert!(worst_miss(CRITICAL) > 0.09);
    }
}
