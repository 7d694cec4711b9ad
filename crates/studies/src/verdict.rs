//! Whether a study recovers the truth, and whether it matches the paper, by one rule for all studies.

use std::fmt;

use leadlag_numerics::student::student_tails;

use super::measure::Figure;

/// With fewer replications, a Monte Carlo standard error is itself too uncertain.
const FEWEST_REPLICATIONS: usize = 20;
/// The family-wise error rate over a verdict's figures, by Bonferroni's correction.
const LEVEL: f64 = 0.05;

/// What the figures are compared with.
#[derive(Clone, Copy, PartialEq)]
enum Target {
    Truth,
    Published,
}

impl Target {
    fn of(self, figure: &Figure) -> f64 {
        if self == Self::Truth { figure.truth } else { figure.published }
    }

    fn name(self) -> &'static str {
        if self == Self::Truth { "the truth" } else { "the published table" }
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Outcome {
    Agrees,
    /// It differs from the published figure, and is the better of the two.
    Improves,
    Misses,
    /// It is too noisy to reveal an error that would matter.
    Inconclusive,
}

/// The comparison of a study's judged figures with the truth, or with the published table.
pub struct Verdict<'a> {
    target: Target,
    outcomes: Vec<(&'a Figure, Outcome)>,
}

/// Whether a figure is nearer to the truth than the published one. A judged figure without a true
/// value is the size of an error, so its ideal is zero.
fn is_better_than_published(figure: &Figure) -> bool {
    let ideal = if figure.truth.is_nan() { 0.0 } else { figure.truth };
    (figure.measured - ideal).abs() < (figure.published - ideal).abs()
}

impl<'a> Verdict<'a> {
    /// The verdict on the truth and then that on the published table, where the study has such figures.
    pub fn all(figures: &'a [Figure]) -> Vec<Self> {
        let verdicts = [Target::Truth, Target::Published].map(|target| Self::of(figures, target));
        verdicts.into_iter().filter(|verdict| !verdict.outcomes.is_empty()).collect()
    }

    fn of(figures: &'a [Figure], target: Target) -> Self {
        let comparable = figures.iter().filter(|figure| !target.of(figure).is_nan());
        let judged = comparable.filter_map(|figure| Some((figure, figure.resolution?)));
        let level = LEVEL / judged.clone().count() as f64;
        let outcome = |(figure, resolution): (&'a Figure, f64)| {
            let is_significant = |distance: f64| {
                let statistic = (distance.abs() / figure.std_error).min(f64::MAX);
                distance != 0.0
                    && student_tails(statistic, figure.replications as f64 - 1.0) < level
            };
            let outcome = if figure.replications < FEWEST_REPLICATIONS || figure.measured.is_nan() {
                Outcome::Inconclusive
            } else if !is_significant(figure.measured - target.of(figure)) {
                if is_significant(resolution) { Outcome::Agrees } else { Outcome::Inconclusive }
            } else if target == Target::Published && is_better_than_published(figure) {
                Outcome::Improves
            } else {
                Outcome::Misses
            };
            (figure, outcome)
        };
        Self { target, outcomes: judged.map(outcome).collect() }
    }

    fn with(&self, wanted: Outcome) -> impl Iterator<Item = &'a Figure> {
        self.outcomes.iter().filter(move |(_, outcome)| *outcome == wanted).map(|pair| pair.0)
    }

    pub fn word(&self) -> &'static str {
        let has = |outcome| self.with(outcome).next().is_some();
        match self.target {
            Target::Truth if has(Outcome::Misses) => "missed",
            Target::Published if has(Outcome::Misses) => "not matched",
            _ if has(Outcome::Inconclusive) => "too few replications to tell",
            _ if has(Outcome::Improves) => "matched or bettered",
            Target::Truth => "recovered",
            Target::Published => "matched",
        }
    }

    /// The number of figures with each outcome, after the words for it.
    fn counts(&self) -> Vec<(&'static str, usize)> {
        let mut outcomes = vec![("agree", Outcome::Agrees)];
        outcomes.extend(match self.target {
            Target::Truth => &[("miss", Outcome::Misses)][..],
            Target::Published => {
                &[("are better", Outcome::Improves), ("are worse", Outcome::Misses)]
            }
        });
        outcomes.push(("are too noisy to tell", Outcome::Inconclusive));
        outcomes.into_iter().map(|(words, outcome)| (words, self.with(outcome).count())).collect()
    }

    /// Its rows in the table `study`.
    pub fn figures(&self) -> Vec<Figure> {
        let scenario = format!("verdict on {}", self.target.name());
        let replications = self.outcomes.iter().map(|(figure, _)| figure.replications).max();
        let row = |(words, count)| {
            let quantity = format!("figures that {words}");
            Figure::count([&scenario, self.word(), &quantity], count, replications.unwrap_or(0))
        };
        self.counts().into_iter().map(row).collect()
    }
}

impl fmt::Display for Verdict<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        const MOST_NAMED: usize = 10;
        let counts = self.counts().into_iter().map(|(words, count)| format!("{count} {words}"));
        write!(
            formatter,
            "Verdict on {}: {} (of {} figures, {})",
            self.target.name(),
            self.word(),
            self.outcomes.len(),
            Vec::from_iter(counts).join(", ")
        )?;
        let label = if self.target == Target::Truth { "misses" } else { "is worse" };
        for Figure { scenario, estimator, quantity, .. } in
            self.with(Outcome::Misses).take(MOST_NAMED)
        {
            write!(formatter, "\n  {label}: {scenario}; {estimator}; {quantity}")?;
        }
        match self.with(Outcome::Misses).count().saturating_sub(MOST_NAMED) {
            0 => Ok(()),
            more => write!(formatter, "\n  and {more} more"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A figure whose true value is 0.4, and in which an error of 0.02 matters.
    fn figure(measured: f64, std_error: f64, replications: usize) -> Figure {
        let resolution = Some(0.02);
        Figure {
            truth: 0.4,
            measured,
            std_error,
            resolution,
            ..Figure::count([""; 3], 0, replications)
        }
    }

    fn words(figures: &[Figure]) -> String {
        Vec::from_iter(Verdict::all(figures).iter().map(Verdict::word)).join("; ")
    }

    #[test]
    fn the_truth_is_recovered_only_if_it_could_have_been_missed_and_was_not() {
        let sound = figure(0.401, 0.001, 250);
        assert_eq!(words(&[sound.clone(), figure(0.4, 0.0, 20)]), "recovered");
        assert_eq!(words(&[sound.clone(), figure(0.434, 0.003, 250)]), "missed");
        assert_eq!(words(&[figure(0.41, 0.0, 20), figure(0.4, 0.1, 20)]), "missed");
        for noisy in
            [figure(0.4, 0.012, 250), figure(0.4, 0.001, 19), figure(f64::NAN, f64::NAN, 30)]
        {
            assert_eq!(words(&[sound.clone(), noisy]), "too few replications to tell");
        }
        assert_eq!(words(&[Figure { resolution: None, ..sound }]), "");
    }

    #[test]
    fn the_paper_is_judged_apart_and_many_figures_widen_the_error() {
        let off = figure(0.4025, 0.001, 250);
        let beside = |published| words(&[Figure { published, ..off.clone() }]);
        assert_eq!(beside(0.402), "missed; matched");
        assert_eq!(beside(0.3), "missed; matched or bettered");
        assert_eq!(beside(0.399), "missed; not matched");
        let error = |published| words(&[Figure { truth: f64::NAN, published, ..off.clone() }]);
        assert_eq!([error(0.5), error(0.3)], ["matched or bettered", "not matched"]);
        assert_eq!(words(&vec![off; 10]), "recovered");
    }
}
