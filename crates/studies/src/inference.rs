//! How often the MLA's intervals cover and its tests reject.

use leadlag_core::models::estimates::elements;
use leadlag_core::models::{Estimates, Mla, Model, Request, StandardErrors};
use leadlag_core::simulate::Scenario;
use nalgebra::DMatrix;

use super::DAY;
use super::lead_lag::{paper_pair, rejects};
use super::measure::{Case, Replication, Statistic};

/// The window is short and the draws are few, so that hundreds of bootstraps are affordable.
const STEPS: usize = 2000;
const DRAWS: usize = 39;
/// A diagonal F, which is hard to tell from noise.
const DIAGONAL: [f64; 4] = [0.4, 0.0, 0.0, 0.3];
/// The smallest error that matters in a rate.
const RESOLUTION: f64 = 0.05;

#[derive(Clone, Copy, PartialEq)]
pub enum Method {
    Hessian,
    Bootstrap,
    Profile,
}

impl Method {
    fn name(self) -> &'static str {
        ["hessian", "bootstrap", "profile"][self as usize]
    }

    fn model(self) -> Mla {
        let standard_errors =
            [StandardErrors::Hessian, StandardErrors::Bootstrap, StandardErrors::None]
                [self as usize];
        let intervals = self == Self::Profile;
        options!(Mla { standard_errors, intervals, replications: Some(DRAWS) })
    }

    /// Each element's 95% interval.
    fn intervals(self, estimates: &Estimates, parameter: &str) -> [DMatrix<f64>; 2] {
        if self == Self::Profile {
            return bounds(estimates, parameter);
        }
        let rows = estimates.parameters.iter().filter(|row| row.name == parameter);
        let errors = DMatrix::from_row_iterator(2, 2, rows.map(|row| row.std_error));
        [-1.96, 1.96].map(|times| estimates.matrix(parameter, 2) + &errors * times)
    }

    fn note_coverage(
        self,
        replication: &mut Replication,
        estimates: &Estimates,
        (parameter, truth): (&str, &DMatrix<f64>),
    ) {
        let [low, high] = self.intervals(estimates, parameter);
        let [gap_low, gap_high] = bounds(estimates, &format!("{parameter}_gap"));
        let width = (&high - &low).mean();
        let share = |holds: &dyn Fn((usize, usize)) -> bool| {
            if width.is_nan() {
                f64::NAN
            } else {
                elements(2).filter(|at| holds(*at)).count() as f64 / 4.0
            }
        };
        let is_between = |at| (low[at]..=high[at]).contains(&truth[at]);
        let is_in_gap = |at| gap_low[at] < truth[at] && truth[at] < gap_high[at];
        let covered = share(&|at| is_between(at) && !is_in_gap(at));
        let note = replication.note(self.name(), format!("coverage of {parameter}"), covered);
        note.statistic(Statistic::Rate(4)).truth(0.95);
        if self == Self::Profile {
            note.judged(RESOLUTION);
        }
        if parameter != "lead_lag" {
            return;
        }
        replication.note(self.name(), "width of intervals of lead_lag", width);
        if self == Self::Profile {
            replication.note(self.name(), "share of lead_lag between the ends", share(&is_between));
            replication.note(
                self.name(),
                "share of lead_lag with a gap",
                share(&|at| gap_low[at].is_finite()),
            );
        }
    }

    fn note_tests(
        self,
        replication: &mut Replication,
        estimates: &Estimates,
        truth: &DMatrix<f64>,
    ) {
        let is_diagonal = truth[(0, 1)] == 0.0 && truth[(1, 0)] == 0.0;
        for (test, pair, holds) in [
            ("granger", Some((0, 1)), truth[(1, 0)] == 0.0),
            ("cross_effects", None, is_diagonal),
            ("lagged_adjustment", None, truth.amax() == 0.0),
        ] {
            let quantity = format!("{} of {test}", if holds { "size" } else { "power" });
            let note = replication.note(self.name(), quantity, rejects(estimates, test, pair));
            if holds {
                note.size();
            }
            if holds && self == Self::Bootstrap {
                note.judged(RESOLUTION);
            }
        }
    }
}

fn bounds(estimates: &Estimates, name: &str) -> [DMatrix<f64>; 2] {
    ["low", "high"].map(|end| estimates.matrix(&format!("{name}_{end}"), 2))
}

pub fn cases() -> Vec<Case> {
    let mut cases = by(&[Method::Hessian, Method::Bootstrap, Method::Profile]);
    cases.push(case(
        ("diagonal F, a whole day", DIAGONAL),
        DAY,
        &[Method::Hessian, Method::Profile],
    ));
    cases
}

pub fn by(methods: &'static [Method]) -> Vec<Case> {
    let scenarios = [
        ("both lead", [0.1, 0.5, 0.3, 0.1]),
        ("one leads", [0.1, 0.5, 0.0, 0.1]),
        ("diagonal F", DIAGONAL),
        ("F = 0", [0.0; 4]),
    ];
    scenarios.map(|scenario| case(scenario, STEPS, methods)).into()
}

/// The verdict is on what we recommend: the profile for intervals, and the bootstrap for tests.
fn case((name, rows): (&str, [f64; 4]), steps: usize, methods: &'static [Method]) -> Case {
    let truth = DMatrix::from_row_slice(2, 2, &rows);
    let scenario =
        Scenario { missing: Some(0.3.into()), signal_to_noise: Some(2.0.into()), ..paper_pair() }
            .with_lead_lag(&truth);
    Case::new(name, move |replication, random| {
        let Some(day) = scenario.day(steps, random) else { return };
        let request = Request { seed: random.below(usize::MAX) as u64, ..Request::default() };
        let covariance = &day.covariance / steps as f64;
        for &method in methods {
            let fit = method.model().fit(&day.grid, request).ok();
            let Some(estimates) = replication.attempt(method.name(), fit) else { continue };
            method.note_coverage(replication, &estimates, ("lead_lag", &truth));
            method.note_coverage(replication, &estimates, ("efficient_covariance", &covariance));
            if method != Method::Profile {
                method.note_tests(replication, &estimates, &truth);
            }
        }
    })
}
