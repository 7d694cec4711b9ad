//! Whether a fit's correlations stray from the realized ones, over a run, by more than chance.

use std::collections::BTreeMap;

use chrono::NaiveDate;
use leadlag_core::models::AnyModel;
use leadlag_core::models::misfit::Gap;
use leadlag_numerics::statistics::{mean, variance};

use crate::config::fit::FitSettings;

/// Standard errors beyond which a mean gap is not chance.
const CRITICAL: f64 = 3.0;
/// The yardstick has a small bias itself, which enough days would always find.
const SMALLEST_GAP: f64 = 0.03;

/// The gaps of each fit's baskets, by day.
#[derive(Debug, Default)]
pub struct Gaps(BTreeMap<String, BTreeMap<NaiveDate, DaySums>>);

#[derive(Debug, Default)]
struct DaySums {
    baskets: f64,
    values: f64,
    std_errors: f64,
}

impl Gaps {
    pub fn add(&mut self, fit: &str, date: NaiveDate, gap: Gap) {
        let sums = self.0.entry(fit.to_owned()).or_default().entry(date).or_default();
        sums.baskets += 1.0;
        sums.values += gap.value;
        sums.std_errors += gap.std_error;
    }

    /// The fit's mean gap, if it is more than chance. One day's baskets share their market, so
    /// they count as one observation.
    fn beyond_chance(&self, fit: &str) -> Option<f64> {
        let days = self.0.get(fit)?;
        let values: Vec<f64> = days.values().map(|day| day.values / day.baskets).collect();
        let expected: Vec<f64> =
            days.values().map(|day| (day.std_errors / day.baskets).powi(2)).collect();
        let std_error = (mean(&expected).max(variance(&values)) / days.len() as f64).sqrt();
        Some(mean(&values)).filter(|gap| gap.abs() > SMALLEST_GAP.max(CRITICAL * std_error))
    }

    /// One message for all the fits that stray.
    pub fn warning(&self, fits: &[FitSettings]) -> Option<String> {
        let is_risk = |fit: &FitSettings| matches!(fit.model, AnyModel::Risk(_));
        // Where trading is thin the yardstick is too low, and `risk` is meant to lie above it.
        let strays: Vec<(&FitSettings, f64)> = fits
            .iter()
            .filter_map(|fit| Some((fit, self.beyond_chance(&fit.name)?)))
            .filter(|(fit, gap)| !is_risk(fit) || *gap < 0.0)
            .collect();
        let phrase = |(fit, gap): &(&FitSettings, f64)| {
            let side = if *gap < 0.0 { "lower" } else { "higher" };
            format!("{:.2} {side} under `{}`", gap.abs(), fit.name)
        };
        let advice = if strays.iter().any(|(fit, _)| is_risk(fit)) {
            "even model = \"risk\" falls short here, so read the `signatures` of model = \"realized\""
        } else {
            "for a risk system, take the covariances of model = \"risk\""
        };
        let phrases: Vec<String> = strays.iter().map(phrase).collect();
        (!phrases.is_empty()).then(|| {
            format!(
                "correlations differ from those of 15-minute returns by more than chance: on average {}; {advice}",
                phrases.join(", ")
            )
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn warning(model: AnyModel, gaps: &[f64], baskets: usize) -> Option<String> {
        let fit = FitSettings::new(model);
        let mut all = Gaps::default();
        for (date, &value) in NaiveDate::default().iter_days().zip(gaps) {
            (0..baskets).for_each(|_| all.add(&fit.name, date, Gap { value, std_error: 0.06 }));
        }
        all.warning(&[fit])
    }

    #[test]
    fn only_a_gap_that_is_sure_and_large_is_told() {
        let mla = || AnyModel::Mla(Default::default());
        assert!(warning(mla(), &[-0.2], 1).unwrap().contains("0.20 lower under `mla`"));
        assert!(warning(mla(), &[0.05; 20], 1).unwrap().contains("0.05 higher"));
        assert_eq!(warning(mla(), &[-0.1], 50), None);
        assert_eq!(warning(mla(), &[-0.02; 2000], 1), None);
        assert_eq!(warning(mla(), &[-0.7, 0.1, 0.0], 1), None);

        let risk = || AnyModel::Risk(Default::default());
        assert_eq!(warning(risk(), &[0.2], 1), None);
        assert!(warning(risk(), &[-0.2], 1).unwrap().contains("falls short"));
    }
}
