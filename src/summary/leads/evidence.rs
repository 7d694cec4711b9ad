//! Weighs all of a basket's fits and horizons, and gives each symbol one verdict.

use std::collections::BTreeMap;

use leadlag_core::text::counted;
use leadlag_numerics::student::student_critical;

use super::allowance::Allowance;
use super::verdict::{LAGS, LEADS, UNCLEAR, Verdict};
use super::wording::{ahead_or_behind, q_text, seconds};
use crate::summary::mean_test::{LEVEL, MeanTest, q_values};
use crate::summary::tested::Quantity;

/// What a verdict has to know of a fit.
pub struct LeadFit {
    pub name: String,
    pub model: String,
    /// The symbol that it is `against`, unless that is an index.
    pub reference: Option<String>,
    pub takes_mids: bool,
    pub has_window: bool,
}

impl LeadFit {
    pub fn has_curves(&self) -> bool {
        self.model == "leads"
    }

    /// Stale prices put the busier symbol ahead in `previous_tick`, so it cannot speak against another fit.
    fn is_biased(&self) -> bool {
        self.model == "previous_tick"
    }

    /// The fit that sorts first is the least easily fooled, and is the one that is quoted.
    fn preference(&self) -> impl Ord {
        let doubts = [
            self.reference.is_some(),
            self.is_biased(),
            self.has_window,
            !self.has_curves(),
            !self.takes_mids,
        ];
        (doubts, self.name != self.model, &self.name)
    }
}

/// One fit's lead of one symbol, over all horizons or at one.
struct Evidence<'a> {
    of: &'a Quantity,
    allowance: Allowance,
    test: MeanTest,
    /// Its q-value against chance, against coarse clocks too, and against unequal trading too.
    q_values: [f64; 3],
}

impl Evidence<'_> {
    fn is_beyond(&self, hurdle: Hurdle) -> bool {
        self.q_values[hurdle as usize] <= LEVEL
    }

    /// As in "ahead by 0.3 s at a horizon of 3 s".
    fn describe(&self, names_fit: bool) -> String {
        let mut text = ahead_or_behind(self.test.mean);
        if self.of.lag.is_some() {
            text += &format!(" at a horizon of {}", seconds(self.of.lag_seconds()));
        }
        if names_fit {
            text += &format!(" in fit `{}`", self.of.fit);
        }
        text
    }
}

#[derive(Clone, Copy)]
enum Hurdle {
    Chance,
    Clock,
    Sampling,
}

/// One period's verdicts, with each basket's symbols in the order of their leads.
pub fn judge(
    fits: &[LeadFit],
    delays: &BTreeMap<Quantity, MeanTest>,
    curves: &BTreeMap<Quantity, MeanTest>,
    allowances: &BTreeMap<Quantity, Allowance>,
) -> Vec<Verdict> {
    let mut fits = Vec::from_iter(fits);
    fits.sort_by(|a, b| a.preference().cmp(&b.preference()));
    let index =
        |of: &Quantity| fits.iter().position(|fit| fit.name == of.fit).filter(|_| !of.is_of_pair());
    // A symbol that moves with no other has only its diagnostics.
    let unmeasured = allowances.keys().map(|of| (of, MeanTest::plain(&[], Default::default())));
    let all = delays.iter().chain(curves).map(|(of, test)| (of, *test)).chain(unmeasured);
    let mut baskets: BTreeMap<&str, Vec<(usize, Evidence<'_>)>> = BTreeMap::new();
    for (of, test) in all {
        if let Some(index) = index(of) {
            let allowance = allowances.get(&of.of_symbol()).copied().unwrap_or_default();
            let evidence = Evidence { of, allowance, test, q_values: [f64::NAN; 3] };
            baskets.entry(&of.basket).or_default().push((index, evidence));
        }
    }
    let of_basket = |mut evidence: Vec<(usize, Evidence<'_>)>| {
        evidence.sort_by_key(|(index, one)| (one.test.days == 0, *index));
        let first = fits[evidence[0].0];
        // A lead over one reference says nothing of the lead over another, or over the others.
        evidence.retain(|(index, _)| {
            fits[*index].reference == first.reference
                && (first.is_biased() || !fits[*index].is_biased())
        });
        judge_basket(evidence.into_iter().map(|(_, one)| one).collect())
    };
    baskets.into_values().flat_map(of_basket).collect()
}

/// `evidence` has the preferred fit's first.
fn judge_basket(mut evidence: Vec<Evidence<'_>>) -> Vec<Verdict> {
    // All fits and horizons share one false discovery rate, since any of them can decide.
    for hurdle in [Hurdle::Chance, Hurdle::Clock, Hurdle::Sampling] {
        let p_value = |one: &Evidence<'_>| match hurdle {
            Hurdle::Chance => one.test.p_value(),
            Hurdle::Clock => one.allowance.of_clock(one.test).p_value(),
            Hurdle::Sampling => one.allowance.applied_to(one.test).p_value(),
        };
        let adjusted = q_values(&Vec::from_iter(evidence.iter().map(p_value)));
        evidence.iter_mut().zip(adjusted).for_each(|(one, q)| one.q_values[hurdle as usize] = q);
    }
    evidence.sort_by_key(|one| one.of.symbol());
    let mut verdicts =
        Vec::from_iter(evidence.chunk_by(|a, b| a.of.symbol() == b.of.symbol()).map(judge_symbol));
    let lead = |verdict: &Verdict| verdict.seconds_ahead.max(f64::MIN);
    verdicts.sort_by(|a, b| lead(b).total_cmp(&lead(a)));
    verdicts
}

fn judge_symbol(evidence: &[Evidence<'_>]) -> Verdict {
    let delays = || evidence.iter().filter(|one| one.of.lag.is_none());
    let preferred = delays().next().unwrap_or(&evidence[0]);
    let conflict = conflict(evidence);
    // Another fit may settle what the preferred one leaves open, but may not overturn its sign.
    let is_clear = |one: &&Evidence<'_>| {
        one.is_beyond(Hurdle::Sampling) && one.test.mean * preferred.test.mean > 0.0
    };
    let clear = delays().find(is_clear).filter(|_| conflict.is_none());
    let quoted = clear.unwrap_or(preferred);
    let (verdict, reason) = match clear {
        Some(clear) => (if clear.test.mean > 0.0 { LEADS } else { LAGS }, support(clear)),
        None => (UNCLEAR, conflict.unwrap_or_else(|| doubt(preferred, evidence))),
    };
    let test = quoted.allowance.applied_to(quoted.test);
    let columns = test.columns(student_critical(test.days as f64 - 1.0), f64::NAN, f64::NAN);
    Verdict {
        basket: quoted.of.basket.clone(),
        symbol: quoted.of.symbol().to_owned(),
        verdict: verdict.to_owned(),
        seconds_ahead: test.mean,
        ci_low: columns.ci_low,
        ci_high: columns.ci_high,
        reason,
        fit: quoted.of.fit.clone(),
        days: test.days,
    }
}

/// The reason, if two horizons or fits disagree beyond chance. Those of one fit are named first.
fn conflict(evidence: &[Evidence<'_>]) -> Option<String> {
    let strongest = |sign: f64, is_among: &dyn Fn(&Quantity) -> bool| {
        let sided = evidence.iter().filter(|one| {
            is_among(one.of) && one.is_beyond(Hurdle::Clock) && one.test.mean * sign > 0.0
        });
        sided.min_by(|a, b| {
            a.q_values[Hurdle::Clock as usize].total_cmp(&b.q_values[Hurdle::Clock as usize])
        })
    };
    let pair = |is_among: &dyn Fn(&Quantity) -> bool| {
        strongest(1.0, is_among).zip(strongest(-1.0, is_among))
    };
    let of_curve = |one: &Evidence<'_>| pair(&|of| of.lag.is_some() && of.fit == one.of.fit);
    let (ahead, behind) = evidence.iter().find_map(of_curve).or_else(|| pair(&|_| true))?;
    let differ = ahead.of.fit != behind.of.fit;
    let subject = if differ { "fits" } else { "horizons" };
    Some(format!(
        "The {subject} disagree: it is {}, but {}.",
        ahead.describe(differ),
        behind.describe(differ)
    ))
}

fn support(clear: &Evidence<'_>) -> String {
    format!(
        "It is {} over {} ({}). Unequal trading and coarse clocks cannot explain that, and no horizon or fit disagrees.",
        clear.describe(false),
        counted(clear.test.days, "day"),
        q_text(clear.q_values[Hurdle::Sampling as usize])
    )
}

/// The first hurdle that the preferred fit does not clear.
fn doubt(preferred: &Evidence<'_>, evidence: &[Evidence<'_>]) -> String {
    let Evidence { test, allowance, q_values, .. } = preferred;
    let found = preferred.describe(false);
    let at_one_horizon =
        evidence.iter().find(|one| one.of.lag.is_some() && one.is_beyond(Hurdle::Sampling));
    if test.days == 0 {
        "It moves too little with the others for a lead to be measured.".to_owned()
    } else if test.days == 1 {
        format!("It is {found}, but one day cannot show that this repeats.")
    } else if !preferred.is_beyond(Hurdle::Chance) {
        let chance =
            format!("could be chance ({} over {})", q_text(q_values[0]), counted(test.days, "day"));
        match at_one_horizon {
            Some(one) => {
                format!("It is {}, but its delay over all horizons {chance}.", one.describe(false))
            }
            None => format!("It is {found}, but that {chance}."),
        }
    } else if allowance.applied_to(*test).bias == allowance.of_clock(*test).bias {
        format!(
            "It is {found}, which is not clearly more than the {} that coarse timestamps could explain.",
            seconds(allowance.clock)
        )
    } else if allowance.sampling.is_finite() {
        format!(
            "It is {found}, but unequal trading could explain that, and returns that do not overlap do not confirm it."
        )
    } else {
        format!(
            "It is {found}, but these days were fitted without the check for unequal trading; run them with --force."
        )
    }
}
