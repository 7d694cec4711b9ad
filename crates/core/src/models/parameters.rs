//! Every name in the table `parameters`, and whether its value depends on the grid's step.

/// These mean the same at any step, so days with different steps can be pooled.
const STEP_FREE: &[&str] = &[
    "delay_seconds",
    "information_share_high",
    "information_share_low",
    "lead_seconds",
    "net_lead",
    "noise_variance",
    "relative_speed",
    "spread",
];

/// These are per step, or change with it. A new name must be put in one of the two lists.
#[cfg(test)]
const STEP_DEPENDENT: &[&[&str]] = &[
    &["adjustment", "innovation_covariance", "pricing_error", "signal_to_noise"],
    &["lead_lag", "lead_lag_low", "lead_lag_high", "lead_lag_gap_low", "lead_lag_gap_high"],
    &["efficient_covariance", "efficient_covariance_low", "efficient_covariance_high"],
    &["efficient_covariance_gap_low", "efficient_covariance_gap_high"],
    &["component_share", "lead_lag_ratio", "return_covariance"],
    &["covariance_if_open", "covariance_if_close", "net_lead_if_open", "net_lead_if_close"],
    &["covariance_if_volatile", "net_lead_if_volatile"],
    &["covariance_if_falling", "net_lead_if_falling"],
    &["omega_noise", "omega_variance", "omega_correlation", "degrees_of_freedom"],
    &["a_noise", "a_variance", "a_correlation", "b_noise", "b_variance", "b_correlation"],
    &["garch_omega", "garch_alpha", "garch_beta", "dcc_alpha", "dcc_beta", "decay"],
    &["correlation_cholesky", "correlation_information"],
];

/// Whether a parameter's estimates from days with different steps can be pooled.
pub fn is_step_free(name: &str) -> bool {
    STEP_FREE.contains(&name)
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use leadlag_numerics::Random;

    use super::*;
    use crate::models::{AnyModel, Request};
    use crate::simulate::{Scenario, thin_market};

    #[test]
    fn every_parameter_of_every_model_is_listed_once() {
        let random = &mut Random::new(1, 0);
        let symbols = Some(vec!["A@X".to_owned(), "A@Y".to_owned()]);
        let venues = Scenario { symbols, missing: Some(0.3.into()), ..Scenario::default() };
        let grid = venues.day(4000, random).unwrap().grid.with_cells_as_ticks();
        let with_more_rows = [
            ("mla", "intervals = true"),
            ("de_jong_nijman", "spread = 'roll'\nregressors = ['open', 'close']"),
            ("de_jong_nijman", "regressors = ['volatile', 'falling']"),
        ]
        .map(|(name, keys)| {
            AnyModel::read(name, keys.parse::<toml::Table>().unwrap()).unwrap().unwrap()
        });
        let mut found = BTreeSet::new();
        for model in AnyModel::all().into_iter().chain(with_more_rows) {
            let estimates = match &model {
                AnyModel::ThinTrading(model) => {
                    let market =
                        thin_market::simulate(3, 300, 0, &thin_market::weekdays(40), random);
                    model.fit_market(market.stocks, 0).map(|market| market.estimates)
                }
                _ => model.get().fit(&grid, Request::default()),
            };
            let estimates = estimates.unwrap_or_else(|error| panic!("{}: {error:?}", model.name()));
            let rows = model.get().correlogram_lags() * grid.size().pow(2);
            assert_eq!(estimates.correlogram.len(), rows, "{}", model.name());
            found.extend(estimates.parameters.iter().map(|row| row.name));
        }
        let listed = [STEP_FREE, &STEP_DEPENDENT.concat()].concat();
        for name in &found {
            let count = listed.iter().filter(|listed| *listed == name).count();
            assert_eq!(count, 1, "`{name}` must be in either STEP_FREE or STEP_DEPENDENT");
        }
        // A gap has rows only on days whose likelihood has several maxima.
        let unseen = listed.iter().filter(|name| !found.contains(*name) && !name.contains("_gap_"));
        assert_eq!(unseen.count(), 0, "some listed names are not among {found:?}");
    }
}
