//! How much of a symbol's lead could come from when it trades and from how its times are stamped.

use leadlag_core::models::leads::sampling::{
    CLOCK_BOUND, DIAGNOSTICS, PREDICTED_BY_OTHERS, PREDICTS_OTHERS, SAMPLING_BOUND,
};
use leadlag_numerics::statistics::{mean, median};

use crate::config::pipeline::Errors;
use crate::summary::mean_test::{LEVEL, MeanTest};
use crate::summary::periods::{ByPeriod, History};
use crate::summary::tested::Quantity;

#[derive(Clone, Copy, Debug)]
pub struct Allowance {
    /// The most that unequal trading can add to or take from a lead, in seconds.
    pub sampling: f64,
    /// The same for coarse timestamps.
    pub clock: f64,
    /// Whether returns that do not overlap show a lead, and whether they show a lag.
    confirms: [bool; 2],
}

/// Without its diagnostics, any lead could be false.
impl Default for Allowance {
    fn default() -> Self {
        Self { sampling: f64::INFINITY, clock: 0.0, confirms: [false; 2] }
    }
}

impl Allowance {
    /// From the daily values of each diagnostic, which are of the same days.
    fn new<'a>(days: impl Fn(&str) -> &'a [f64], errors: Errors) -> Self {
        let confirms = |first: &[f64], second: &[f64]| {
            let test = MeanTest::plain(first, errors);
            test.mean > mean(second).max(0.0) && test.p_value() <= LEVEL
        };
        let [ahead, behind] = [PREDICTS_OTHERS, PREDICTED_BY_OTHERS].map(&days);
        let [sampling, clock] =
            [SAMPLING_BOUND, CLOCK_BOUND].map(|name| median(&mut days(name).to_vec()));
        Self { sampling, clock, confirms: [confirms(ahead, behind), confirms(behind, ahead)] }
    }

    /// The test of a lead, with the bias that coarse timestamps could give it.
    pub fn of_clock(&self, test: MeanTest) -> MeanTest {
        MeanTest { bias: [-self.clock, self.clock], ..test }
    }

    /// The same with the bias of unequal trading too, unless returns that do not overlap rule it out.
    /// The range is no wider than it takes to explain the mean, so that the interval stays of use.
    pub fn applied_to(&self, test: MeanTest) -> MeanTest {
        let MeanTest { bias: [low, high], mean, .. } = self.of_clock(test);
        let is_confirmed = self.confirms[usize::from(mean < 0.0)];
        let explained = if is_confirmed { 0.0 } else { mean.clamp(-self.sampling, self.sampling) };
        MeanTest { bias: [low.min(explained), high.max(explained)], ..test }
    }
}

/// Each symbol's allowance in each period, from the daily diagnostics.
pub fn by_period(diagnostics: &History, errors: Errors) -> ByPeriod<Quantity, Allowance> {
    let of_period = |(period, days): (String, std::collections::BTreeMap<Quantity, Vec<f64>>)| {
        let symbols = days.keys().filter(|of| of.parameter == DIAGNOSTICS[0]);
        let allowance = |of: &Quantity| {
            let named = |name: &str| Quantity { parameter: name.to_owned(), ..of.clone() };
            let days = |name: &str| days.get(&named(name)).map_or(&[][..], Vec::as_slice);
            let is_whole = DIAGNOSTICS.iter().all(|name| !days(name).is_empty());
            is_whole.then(|| (of.of_symbol(), Allowance::new(days, errors)))
        };
        (period, symbols.filter_map(allowance).collect())
    };
    diagnostics.by_period(<[f64]>::to_vec).into_iter().map(of_period).collect()
}
