//! Limited-memory BFGS that starts each step from the problem's own curvature.

use std::collections::VecDeque;

use nalgebra::{DMatrix, DVector};

use super::linear::Cholesky;

/// So many trials in a row that fall short show that a rough gradient points the wrong way.
const MOST_ROUGH_MISSES: usize = 3;

/// A positive definite stand-in for minus the Hessian.
#[derive(Clone)]
pub enum Metric {
    Dense(Cholesky),
    Diagonal(DVector<f64>),
}

impl Metric {
    /// For several gradients at once, since a large factor takes long to read.
    fn solve(&self, gradients: DMatrix<f64>) -> DMatrix<f64> {
        match self {
            Self::Dense(factor) => factor.solve_all(gradients),
            Self::Diagonal(diagonal) => {
                gradients.map_with_location(|row, _, element| element / diagonal[row])
            }
        }
    }
}

/// A function to maximise.
pub trait Objective {
    /// The value and the gradient; `None` outside the domain.
    fn evaluate(&mut self, position: &DVector<f64>) -> Option<(f64, DVector<f64>)>;

    /// The same for a trial, which needs no gradient unless its value is above the bar.
    fn try_above(&mut self, position: DVector<f64>, bar: f64) -> Option<Trial> {
        let (value, gradient) = self.evaluate(&position)?;
        Some(if value > bar {
            Trial::Above(Point { position, value, gradient })
        } else {
            Trial::Below(value)
        })
    }

    /// The curvature at the position evaluated last.
    fn metric(&mut self, position: &DVector<f64>) -> Metric;

    /// The same, in place of an `old` one. That of fifty symbols takes over 100 MB.
    fn renew_metric(&mut self, position: &DVector<f64>, _old: Metric) -> Metric {
        self.metric(position)
    }

    /// Whether `sharpen` would make the last gradient better.
    fn is_rough(&self) -> bool {
        false
    }

    /// Makes gradients exact from now on, and says whether the last one was only rough.
    fn sharpen(&mut self) -> bool {
        false
    }

    /// The least and the most that a step's largest coordinate may be.
    fn step_limits(&self) -> [f64; 2] {
        [0.0, f64::INFINITY]
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Settings {
    /// Stop when the gain that is still expected is below this.
    pub tolerance: f64,
    pub max_evaluations: usize,
    /// Steps between new metrics.
    pub refresh: usize,
    /// Steps that are remembered.
    pub memory: usize,
}

#[derive(Clone, Debug)]
pub struct Point {
    pub position: DVector<f64>,
    pub value: f64,
    pub gradient: DVector<f64>,
}

pub enum Trial {
    Above(Point),
    Below(f64),
}

#[derive(Clone, Debug)]
pub struct Optimum {
    pub point: Point,
    pub converged: bool,
    pub evaluations: usize,
}

/// A step, and how much the gradient fell over it.
struct Secant {
    step: DVector<f64>,
    fall: DVector<f64>,
    curvature: f64,
}

struct Climb<'a, O> {
    objective: &'a mut O,
    evaluations: usize,
}

/// Climbs from `start`; `None` if that lies outside the domain.
pub fn maximise<O: Objective>(
    objective: &mut O,
    start: DVector<f64>,
    settings: Settings,
) -> Option<Optimum> {
    let mut climb = Climb { objective, evaluations: 0 };
    let Trial::Above(mut point) = climb.visit(start, f64::NEG_INFINITY)? else { return None };
    let mut metric = climb.objective.metric(&point.position);
    let mut secants = VecDeque::new();
    let mut age = 0;
    let mut last_gain = f64::INFINITY;
    let converged = loop {
        let (direction, by_metric) = direction(&point.gradient, &secants, &metric);
        let expected = 0.5 * direction.dot(&point.gradient);
        // The secants can be misled, so the metric alone has to agree.
        let flat = expected < settings.tolerance && by_metric < 10.0 * settings.tolerance;
        let is_at_top = flat && last_gain < 10.0 * settings.tolerance;
        // Only an exact gradient may end the climb, and a rough one may be what holds it up.
        if (is_at_top || last_gain < 0.1 * settings.tolerance) && climb.sharpen(&mut point) {
            continue;
        }
        if is_at_top {
            break true;
        }
        if climb.evaluations >= settings.max_evaluations {
            break false;
        }
        let Some(next) = climb.search(&point, &direction) else {
            if climb.sharpen(&mut point) {
                continue;
            }
            if flat || secants.is_empty() {
                // Rounding hides any further gain, or the domain ends here.
                break by_metric < 100.0 * settings.tolerance;
            }
            secants.clear();
            continue;
        };
        let step = &next.position - &point.position;
        let fall = &point.gradient - &next.gradient;
        let curvature = step.dot(&fall);
        if curvature > 0.01 * step.dot(&point.gradient) {
            secants.push_back(Secant { step, fall, curvature });
            if secants.len() > settings.memory {
                secants.pop_front();
            }
        }
        last_gain = next.value - point.value;
        point = next;
        age += 1;
        if age >= settings.refresh && last_gain > 100.0 * settings.tolerance {
            metric = climb.objective.renew_metric(&point.position, metric);
            age = 0;
        }
    };
    Some(Optimum { point, converged, evaluations: climb.evaluations })
}

/// The two-loop recursion's direction, and the gain that the metric alone expects.
fn direction(
    gradient: &DVector<f64>,
    secants: &VecDeque<Secant>,
    metric: &Metric,
) -> (DVector<f64>, f64) {
    let mut rest = gradient.clone();
    let mut shares = Vec::with_capacity(secants.len());
    for secant in secants.iter().rev() {
        let share = secant.step.dot(&rest) / secant.curvature;
        rest.axpy(-share, &secant.fall, 1.0);
        shares.push(share);
    }
    let last_fall = secants.back().map_or(gradient, |last| &last.fall);
    let solved =
        metric.solve(DMatrix::from_columns(&[&rest, gradient, last_fall].map(|x| x.column(0))));
    let mut direction = solved.column(0).into_owned();
    if let Some(last) = secants.back() {
        direction *= last.curvature / last.fall.dot(&solved.column(2));
    }
    for (secant, share) in secants.iter().zip(shares.iter().rev()) {
        let correction = share - secant.fall.dot(&direction) / secant.curvature;
        direction.axpy(correction, &secant.step, 1.0);
    }
    (direction, 0.5 * gradient.dot(&solved.column(1)))
}

impl<O: Objective> Climb<'_, O> {
    fn visit(&mut self, position: DVector<f64>, bar: f64) -> Option<Trial> {
        self.evaluations += 1;
        self.objective.try_above(position, bar)
    }

    /// Gives `point` its exact gradient, and says whether it had a rough one. That is no new pass to
    /// the count, which thus stays within its limit.
    fn sharpen(&mut self, point: &mut Point) -> bool {
        let was_rough = self.objective.sharpen();
        if was_rough && let Some((_, gradient)) = self.objective.evaluate(&point.position) {
            point.gradient = gradient;
        }
        was_rough
    }

    /// A point along `direction` that is enough of a gain, by Armijo's rule.
    fn search(&mut self, from: &Point, direction: &DVector<f64>) -> Option<Point> {
        let derivative = direction.dot(&from.gradient);
        let [shortest, longest] =
            self.objective.step_limits().map(|limit| limit / direction.amax());
        let mut length = longest.min(1.0);
        let mut shortened = false;
        let mut misses = 0;
        let mut best: Option<Point> = None;
        for _ in 0..25 {
            let is_visible = length * derivative > 1e-14 * from.value.abs() && length >= shortest;
            if !((length * derivative).is_finite() && is_visible) {
                break;
            }

            let bar =
                best.as_ref().map_or(from.value + 1e-4 * length * derivative, |best| best.value);
            match self.visit(&from.position + direction * length, bar) {
                Some(Trial::Above(trial)) => {
                    if shortened
                        || length >= longest
                        || trial.gradient.dot(direction) < 0.9 * derivative
                    {
                        return Some(trial);
                    }
                    // Still as steep as at the start, so the step was far too short.
                    best = Some(trial);
                    length = longest.min(4.0 * length);
                    continue;
                }
                _ if best.is_some() => break,
                Some(Trial::Below(value)) => {
                    misses += 1;
                    if misses == MOST_ROUGH_MISSES && self.objective.is_rough() {
                        break;
                    }
                    let shortfall = from.value + length * derivative - value;
                    length *= (0.5 * length * derivative / shortfall).clamp(0.1, 0.5);
                }
                None => length *= 0.35,
            }
            shortened = true;
        }
        best
    }
}

#[cfg(test)]
mod tests {
    use leadlag_testing::{assert_close, vector};

    use super::*;

    /// Rosenbrock's valley upside down, cut off beyond `edge`.
    struct Ridge {
        edge: f64,
    }

    impl Objective for Ridge {
        fn evaluate(&mut self, at: &DVector<f64>) -> Option<(f64, DVector<f64>)> {
            let along = 1.0 - at[0];
            let across = at[1] - at[0] * at[0];
            let gradient = vector(&[2.0 * along + 400.0 * across * at[0], -200.0 * across]);
            (at[0] < self.edge).then_some((-along * along - 100.0 * across * across, gradient))
        }

        fn metric(&mut self, _: &DVector<f64>) -> Metric {
            Metric::Diagonal(vector(&[1.0, 1.0]))
        }
    }

    fn climb(edge: f64, max_evaluations: usize) -> Optimum {
        let settings = Settings { tolerance: 1e-12, max_evaluations, refresh: 5, memory: 10 };
        maximise(&mut Ridge { edge }, vector(&[-1.2, 1.0]), settings).unwrap()
    }

    #[test]
    fn reaches_the_top_of_a_curved_ridge() {
        let optimum = climb(2.0, 200);
        assert!(optimum.converged);
        assert_close((optimum.point.position - vector(&[1.0, 1.0])).amax(), 0.0, 1e-5);
    }

    /// A bowl whose gradient points beside its top until it is sharpened.
    struct Blurred {
        offset: f64,
    }

    impl Objective for Blurred {
        fn evaluate(&mut self, at: &DVector<f64>) -> Option<(f64, DVector<f64>)> {
            Some((-0.5 * at.norm_squared(), -at.add_scalar(self.offset)))
        }

        fn metric(&mut self, _: &DVector<f64>) -> Metric {
            Metric::Diagonal(vector(&[2.0, 3.0]))
        }

        fn is_rough(&self) -> bool {
            self.offset != 0.0
        }

        fn sharpen(&mut self) -> bool {
            std::mem::take(&mut self.offset) != 0.0
        }
    }

    #[test]
    fn a_rough_gradient_never_ends_the_climb() {
        for offset in [1e-3, -1e-3, 0.5] {
            let settings =
                Settings { tolerance: 1e-12, max_evaluations: 200, refresh: 5, memory: 10 };
            let optimum = maximise(&mut Blurred { offset }, vector(&[3.0, 1.0]), settings).unwrap();
            assert!(optimum.converged);
            assert_close(optimum.point.position.amax(), 0.0, 1e-5);
        }
    }

    #[test]
    fn a_rough_gradient_that_points_downhill_is_soon_given_up() {
        let settings = Settings { tolerance: 1e-12, max_evaluations: 200, refresh: 5, memory: 10 };
        let [exact, misled] = [0.0, -9.0].map(|offset| {
            maximise(&mut Blurred { offset }, vector(&[3.0, 1.0]), settings).unwrap()
        });
        assert_eq!(misled.evaluations, exact.evaluations + MOST_ROUGH_MISSES);
    }

    #[test]
    fn says_so_when_it_stops_short() {
        assert!(!climb(2.0, 10).converged);
        assert!(!climb(0.5, 500).converged);
    }
}
