//! Intervals for the elements of F and Σ from their profile likelihoods.
//!
//! An own lag of 0.4 with much noise looks like one of −0.2 with none, so the likelihood can have two
//! local maxima with zero between them. The curvature at one says nothing of the other.

mod confidence_set;
mod trace;

use leadlag_numerics::kalman::Filter;
use leadlag_numerics::parallel;

use self::confidence_set::{ConfidenceSet, Point, likelihood_root};
use self::trace::{Candidate, Element, Matrix, Trace};
use super::inference::Inference;
use super::likelihood::{self, Search};
use super::procedure::{level_fit, random_start};
use crate::models::estimates::{Estimates, elements};

/// The critical value of the likelihood root, √(2(ℓ̂ − ℓ)), for a 95% interval.
const CRITICAL: f64 = 1.96;
/// The critical value where two local maxima disagree. The wrong one can be the higher by
/// D ~ N(−λ, 4λ), and χ²₁ + max(D, 0) exceeds this square at most 5% of the time, whatever λ is.
const MULTIMODAL_CRITICAL: f64 = 2.24;
/// The likelihood root at which a trace in search of further maxima ends.
const MAX_ROOT: f64 = 3.5;
/// Two maxima disagree on an element if they are further apart than this, in `Element::unit`s.
const MIN_SEPARATION: f64 = 0.1;
/// The tolerance of each search, in log-likelihood units.
const TOLERANCE: f64 = 0.01;
/// The number of random starting values in search of other maxima.
const STARTS: usize = 16;
/// Each element's profile is traced from at most this many maxima.
const MAX_MODES: usize = 4;
/// One element's trace can reach values of another that the other's own did not, from which the
/// other is traced again. This is repeated so many times.
const ROUNDS: usize = 3;

/// What is known of one element's profile.
struct Profile {
    element: Element,
    critical: f64,
    traces: Vec<Vec<Point>>,
}

/// Adds each element's `_low` and `_high`, and `_gap_low` and `_gap_high` where the data rule out values
/// between them. An end that was not reached is unknown.
pub(super) fn add_intervals(inference: &Inference<'_>, estimates: &mut Estimates) {
    let fit = Candidate { system: inference.fitted.system.clone(), gain: 0.0 };
    let of_lead_lag = inference.restriction.free.iter().enumerate();
    let of_covariance = elements(fit.system.noise_variance.len()).filter(|at| at.0 <= at.1);
    let elements: Vec<Element> = (of_lead_lag
        .map(|(index, at)| Element::lead_lag(index, *at, &fit.system)))
    .chain(of_covariance.map(|at| Element::covariance(at, &fit.system)))
    .collect();

    let mut allowed = vec![fit.clone()];
    admit(&mut allowed, other_maxima(inference));
    let modes = distinct(&allowed, &elements);
    let (mut profiles, candidates): (Vec<_>, Vec<_>) =
        parallel::map(elements, |element| Profile::new(inference, element, &modes))
            .into_iter()
            .unzip();
    let mut best = admit(&mut allowed, candidates.concat());
    for _ in 0..ROUNDS {
        let extend = |profile: &mut Profile| profile.extend(inference, &allowed, best);
        let candidates = parallel::map(&mut profiles, extend).concat();
        best = admit(&mut allowed, candidates);
    }

    let open: usize =
        profiles.iter().map(|profile| profile.report(&fit, &allowed, best, estimates)).sum();
    if open > 0 {
        estimates
            .notes
            .push(format!("the likelihood does not bound {open} of the intervals' ends"));
    }
    if best > 0.5 {
        estimates.notes.push(format!(
            "the intervals found a maximum whose log-likelihood is {best:.1} above the fit's; raise `starts`"
        ));
    }
}

/// Keeps the candidates that the data may allow, best first, and returns the best one's gain.
fn admit(allowed: &mut Vec<Candidate>, candidates: Vec<Candidate>) -> f64 {
    allowed.extend(candidates);
    allowed.sort_by(|first, second| second.gain.total_cmp(&first.gain));
    let best = allowed[0].gain;
    allowed.retain(|candidate| likelihood_root(best, candidate.gain) <= MULTIMODAL_CRITICAL);
    best
}

/// Searches from random starting values. On a long day the likelihood between two maxima is too low
/// for a trace to cross.
fn other_maxima(inference: &Inference<'_>) -> Vec<Candidate> {
    let Inference { schedule, restriction, procedure, .. } = *inference;
    let search = Search { tolerance: TOLERANCE, ..procedure.search() };
    let Some(level) = level_fit(&mut Filter::new(schedule), restriction, search) else {
        return Vec::new();
    };
    let search_from = |attempt| {
        let start = random_start(&level.system, attempt);
        Some(Candidate::of(
            likelihood::maximise(&mut Filter::new(schedule), restriction, &start, search)?,
            inference,
        ))
    };
    parallel::map(1..=STARTS, search_from).into_iter().flatten().collect()
}

fn disagree(element: &Element, first: &Candidate, second: &Candidate) -> bool {
    (element.point(first).value - element.point(second).value).abs() > MIN_SEPARATION * element.unit
}

/// The maxima that differ from all earlier ones.
fn distinct(found: &[Candidate], elements: &[Element]) -> Vec<Candidate> {
    let mut modes: Vec<Candidate> = Vec::new();
    for next in found {
        if modes.iter().all(|mode| elements.iter().any(|element| disagree(element, mode, next))) {
            modes.push(next.clone());
        }
    }
    modes
}

impl Profile {
    /// Traces the profile from the `modes`, of which the highest is first. Also returns the systems
    /// on the way.
    fn new(
        inference: &Inference<'_>,
        element: Element,
        modes: &[Candidate],
    ) -> (Self, Vec<Candidate>) {
        let is_multimodal = modes.iter().any(|other| disagree(&element, &modes[0], other));
        let critical = if is_multimodal { MULTIMODAL_CRITICAL } else { CRITICAL };
        let mut profile = Self { element, critical, traces: Vec::new() };
        let best = modes[0].gain;
        let starts = modes.iter().filter(|start| likelihood_root(best, start.gain) <= critical);
        let mut candidates = Vec::new();
        for (rank, start) in starts.take(MAX_MODES).enumerate() {
            let max_root = if rank == 0 { profile.max_root() } else { critical };
            let trace =
                Trace { inference, element, best, max_root, known: &ConfidenceSet::default() };
            candidates.extend(profile.follow(&trace, start));
        }
        (profile, candidates)
    }

    /// The likelihood root at which a trace ends. Local maxima differ in F, and hardly in Σ.
    fn max_root(&self) -> f64 {
        match self.element.matrix {
            Matrix::LeadLag { .. } => MAX_ROOT,
            Matrix::Covariance => self.critical,
        }
    }

    fn follow(&mut self, trace: &Trace<'_>, start: &Candidate) -> Vec<Candidate> {
        let (points, candidates) = trace.both_ways(start);
        self.traces.push(points);
        candidates
    }

    fn confidence_set(&self, best: f64) -> ConfidenceSet {
        ConfidenceSet::of(&self.traces, best, self.critical)
    }

    fn allowed<'a>(
        &self,
        candidates: &'a [Candidate],
        best: f64,
    ) -> impl Iterator<Item = &'a Candidate> {
        candidates
            .iter()
            .filter(move |candidate| likelihood_root(best, candidate.gain) <= self.critical)
    }

    /// Traces from the allowed candidate that is furthest outside the confidence set, if there is one.
    fn extend(
        &mut self,
        inference: &Inference<'_>,
        candidates: &[Candidate],
        best: f64,
    ) -> Vec<Candidate> {
        let known = self.confidence_set(best);
        let distance = |candidate: &Candidate| known.distance(self.element.point(candidate).value);
        let start = (self.allowed(candidates, best))
            .reduce(|far, next| if distance(next) > distance(far) { next } else { far })
            .filter(|start| distance(start) >= 0.0)
            .cloned();
        let trace = Trace {
            inference,
            element: self.element,
            best,
            max_root: self.max_root(),
            known: &known,
        };
        start.map_or_else(Vec::new, |start| self.follow(&trace, &start))
    }

    /// Adds the element's rows, and returns how many of its ends are open.
    fn report(
        &self,
        fit: &Candidate,
        candidates: &[Candidate],
        best: f64,
        estimates: &mut Estimates,
    ) -> usize {
        let value = |candidate| self.element.point(candidate).value;
        let loose: Vec<f64> = self.allowed(candidates, best).map(value).collect();
        // The estimate belongs in its interval even if it is not the global maximum.
        let (ends, gap) = self.confidence_set(best).interval(value(fit), &loose);
        self.element.add_rows(estimates, ends, gap);
        ends.iter().filter(|end| !end.is_finite()).count()
    }
}

#[cfg(test)]
mod tests {
    use leadlag_numerics::Random;

    use super::*;

    #[test]
    fn the_multimodal_critical_value_covers_whatever_the_distance_between_two_maxima() {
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
        assert!((worst_miss(MULTIMODAL_CRITICAL) - 0.05).abs() < 0.002);
        assert!(worst_miss(CRITICAL) > 0.09);
    }
}
