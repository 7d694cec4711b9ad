//! Whether a study's figures agree with the truth or the paper, by one rule for all studies.

use std::fmt;

use leadlag_numerics::student::student_tails;

use super::measure::Figure;

/// With fewer replications, a Monte Carlo standard error is itself too uncertain.
const FEWEST_REPLICATIONS: usize = 20;
/// The family-wise error rate over a study's figures, by Bonferroni's correction.
const LEVEL: f64 = 0.05;

/// A study's judged figures, by outcome.
#[derive(Default)]
pub struct Verdict<'a> {
    agreeing: Vec<&'a Figure>,
    rejected: Vec<&'a Figure>,
    /// The figures that are too noisy to reveal an error that would matter.
    inconclusive: Vec<&'a Figure>,
}

impl<'a> Verdict<'a> {
    /// `None` if no figure is judged.
    pub fn of(figures: &'a [Figure]) -> Option<Self> {
        let judged = figures.iter().filter_map(|figure| Some((figure, figure.resolution?)));
        let level = LEVEL / judged.clone().count() as f64;
        let mut verdict = Self::default();
        for (figure, resolution) in judged.clone() {
            let is_significant = |distance: f64| {
                let statistic = (distance.abs() / figure.std_error).min(f64::MAX);
                distance != 0.0
                    && student_tails(statistic, figure.replications as f64 - 1.0) < level
            };
            let mut targets =
                [figure.truth, figure.published].into_iter().filter(|target| !target.is_nan());
            let list = if figure.replications < FEWEST_REPLICATIONS {
                &mut verdict.inconclusive
            } else if targets.all(|target| is_significant(figure.measured - target)) {
                &mut verdict.rejected
            } else if is_significant(resolution) {
                &mut verdict.agreeing
            } else {
                &mut verdict.inconclusive
            };
            list.push(figure);
        }
        (judged.count() > 0).then_some(verdict)
    }

    pub fn word(&self) -> &'static str {
        match (self.rejected.len(), self.inconclusive.len()) {
            (0, 0) => "reproduced",
            (0, _) => "too few replications to tell",
            _ => "not reproduced",
        }
    }

    /// Its rows in the table `study`.
    pub fn figures(&self) -> [Figure; 3] {
        let lists = [
            ("agree", &self.agreeing),
            ("miss", &self.rejected),
            ("are too noisy to tell", &self.inconclusive),
        ];
        let replications =
            lists.iter().flat_map(|(_, list)| *list).map(|figure| figure.replications);
        let replications = replications.max().unwrap_or(0);
        lists.map(|(outcome, list)| {
            Figure::count(
                ["verdict", self.word(), &format!("figures that {outcome}")],
                list.len(),
                replications,
            )
        })
    }
}

impl fmt::Display for Verdict<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        const MOST_NAMED: usize = 10;
        let judged = self.agreeing.len() + self.rejected.len() + self.inconclusive.len();
        write!(
            formatter,
            "Verdict: {} (of {judged} figures judged: {} within Monte Carlo error, {} beyond it, {} too noisy)",
            self.word(),
            self.agreeing.len(),
            self.rejected.len(),
            self.inconclusive.len()
        )?;
        for Figure { scenario, estimator, quantity, .. } in self.rejected.iter().take(MOST_NAMED) {
            write!(formatter, "\n  misses: {scenario}; {estimator}; {quantity}")?;
        }
        match self.rejected.len().saturating_sub(MOST_NAMED) {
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

    fn word(figures: &[Figure]) -> &'static str {
        Verdict::of(figures).unwrap().word()
    }

    #[test]
    fn a_study_is_reproduced_only_if_it_could_have_missed_and_did_not() {
        let sound = figure(0.401, 0.001, 250);
        assert_eq!(word(&[sound.clone(), figure(0.4, 0.0, 20)]), "reproduced");
        assert_eq!(word(&[sound.clone(), figure(0.434, 0.003, 250)]), "not reproduced");
        assert_eq!(word(&[figure(0.41, 0.0, 20), figure(0.4, 0.1, 20)]), "not reproduced");
        assert_eq!(word(&[sound.clone(), figure(0.4, 0.012, 250)]), "too few replications to tell");
        assert_eq!(word(&[figure(0.4, 0.001, 19)]), "too few replications to tell");
        assert_eq!(word(&[figure(f64::NAN, f64::NAN, 0)]), "too few replications to tell");
        assert!(Verdict::of(&[Figure { resolution: None, ..sound }]).is_none());
    }

    #[test]
    fn the_paper_will_do_for_the_truth_and_many_figures_widen_the_error() {
        let off = figure(0.4025, 0.001, 250);
        assert_eq!(word(&[Figure { published: 0.402, ..off.clone() }]), "reproduced");
        assert_eq!(word(&[Figure { published: 0.3, ..off.clone() }]), "not reproduced");
        assert_eq!(word(&vec![off; 10]), "reproduced");
    }
}
