//! Tests whether a risk fit's correlations fall short of the realized ones over a run.

use std::collections::BTreeMap;

use chrono::NaiveDate;
use leadlag_core::models::misfit::Gap;
use leadlag_numerics::statistics::{mean, variance};

use crate::config::fit::FitSettings;

/// A mean gap is significant beyond this many standard errors.
const CRITICAL: f64 = 3.0;
/// Smaller gaps are ignored: the realized correlations have a bias too, which enough days would find.
const SMALLEST_GAP: f64 = 0.03;

/// By fit and day, the gaps between the fitted and the realized mean correlations.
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

    /// One message for all the fits that are meant for risk and fall short of the realized
    /// correlations. A higher correlation is expected, since thin trading biases the realized ones down.
    pub fn warning(&self, fits: &[FitSettings]) -> Option<String> {
        let phrases: Vec<String> = (fits.iter())
            .filter(|fit| fit.model.get().capabilities().is_for_risk)
            .filter_map(|fit| Some((fit, self.beyond_chance(&fit.name).filter(|gap| *gap < 0.0)?)))
            .map(|(fit, gap)| format!("{:.2} lower under `{}`", -gap, fit.name))
            .collect();
        (!phrases.is_empty()).then(|| {
            format!(
                "correlations differ from those of 15-minute returns by more than chance: on average {}; the `signatures` of model = \"realized\" show the horizon at which they level off",
                phrases.join(", ")
            )
        })
    }
}

#[cfg(test)]
mod tests {
    use leadlag_core::models::AnyModel;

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
    fn only_a_risk_fit_that_surely_falls_short_is_warned_of() {
        let risk = || AnyModel::Risk(Default::default());
        assert!(warning(risk(), &[-0.2], 1).unwrap().contains("0.20 lower under `risk`"));
        assert!(warning(risk(), &[-0.05; 20], 1).unwrap().contains("0.05 lower"));
        assert_eq!(warning(risk(), &[-0.1], 50), None);
        assert_eq!(warning(risk(), &[-0.02; 2000], 1), None);
        assert_eq!(warning(risk(), &[-0.7, 0.1, 0.0], 1), None);
        assert_eq!(warning(risk(), &[0.2], 1), None);
        assert_eq!(warning(AnyModel::Mla(Default::default()), &[-0.2], 1), None);
    }
}
