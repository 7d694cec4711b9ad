//! Preconditioned limited-memory BFGS (L-BFGS), for maximisation.
//!
//! The objective supplies the initial Hessian approximation, such as its Fisher information.

use nalgebra::{DMatrix, DVector};

use super::linear::Cholesky;

/// A positive definite approximation of the negative Hessian.
#[derive(Clone)]
pub enum Preconditioner {
    Dense(Cholesky),
    Diagonal(DVector<f64>),
}

impl Preconditioner {
    /// Solves for several gradients at once, since a large factor takes long to read.
    pub fn solve(&self, gradients: DMatrix<f64>) -> DMatrix<f64> {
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

    /// Evaluates a trial point, which needs no gradient unless its value is above `threshold`.
    fn try_above(&mut self, position: DVector<f64>, threshold: f64) -> Option<Trial> {
        let (value, gradient) = self.evaluate(&position)?;
        Some(if value > threshold {
            Trial::Above(Point { position, value, gradient })
        } else {
            Trial::Below(value)
        })
    }

    /// The preconditioner at `position`, which was the last to be evaluated.
    fn preconditioner(&mut self, position: &DVector<f64>) -> Preconditioner;

    /// Replaces an `old` preconditioner, whose memory may be reused: for fifty symbols it is over 100 MB.
    /// `secants` are the latest steps, which show where it was wrong.
    fn update_preconditioner(
        &mut self,
        position: &DVector<f64>,
        _old: Preconditioner,
        _secants: &[Secant],
    ) -> Preconditioner {
        self.preconditioner(position)
    }

    /// The lower and upper bounds on a step's largest coordinate.
    fn step_limits(&self) -> [f64; 2] {
        [0.0, f64::INFINITY]
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Settings {
    /// The search stops when the predicted rise in the objective is below this.
    pub tolerance: f64,
    pub max_evaluations: usize,
    /// The number of steps between updates of the preconditioner.
    pub refresh: usize,
    /// The number of correction pairs that L-BFGS keeps.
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

/// One of L-BFGS's correction pairs: the step s, the decrease y of the gradient over it, and s′y.
pub struct Secant {
    pub step: DVector<f64>,
    pub gradient_change: DVector<f64>,
    pub curvature: f64,
}

struct Optimiser<'a, O> {
    objective: &'a mut O,
    evaluations: usize,
}

/// Searches for a local maximum from `start`. Returns `None` if that lies outside the domain.
pub fn maximise<O: Objective>(
    objective: &mut O,
    start: DVector<f64>,
    settings: Settings,
) -> Option<Optimum> {
    let mut optimiser = Optimiser { objective, evaluations: 0 };
    let Trial::Above(mut point) = optimiser.try_point(start, f64::NEG_INFINITY)? else {
        return None;
    };
    let mut preconditioner = optimiser.objective.preconditioner(&point.position);
    let mut secants = Vec::new();
    let mut age = 0;
    let mut last_gain = f64::INFINITY;
    let converged = loop {
        let (direction, preconditioned_gain) =
            direction(&point.gradient, &secants, &preconditioner);
        let predicted_gain = 0.5 * direction.dot(&point.gradient);
        // The correction pairs can mislead, so the preconditioner alone has to agree.
        let flat =
            predicted_gain < settings.tolerance && preconditioned_gain < 10.0 * settings.tolerance;
        if flat && last_gain < 10.0 * settings.tolerance {
            break true;
        }
        if optimiser.evaluations >= settings.max_evaluations {
            break false;
        }
        let Some(next) = optimiser.line_search(&point, &direction) else {
            if flat || secants.is_empty() {
                // Rounding hides any further gain, or the domain ends here.
                break preconditioned_gain < 100.0 * settings.tolerance;
            }
            secants.clear();
            continue;
        };
        let step = &next.position - &point.position;
        let gradient_change = &point.gradient - &next.gradient;
        let curvature = step.dot(&gradient_change);
        if curvature > 0.01 * step.dot(&point.gradient) {
            secants.push(Secant { step, gradient_change, curvature });
            if secants.len() > settings.memory {
                secants.remove(0);
            }
        }
        last_gain = next.value - point.value;
        point = next;
        age += 1;
        if age >= settings.refresh && last_gain > 100.0 * settings.tolerance {
            let latest = &secants[secants.len().saturating_sub(age)..];
            preconditioner =
                optimiser.objective.update_preconditioner(&point.position, preconditioner, latest);
            age = 0;
        }
    };
    Some(Optimum { point, converged, evaluations: optimiser.evaluations })
}

/// The two-loop recursion's direction, and the rise that the preconditioner alone predicts.
fn direction(
    gradient: &DVector<f64>,
    secants: &[Secant],
    preconditioner: &Preconditioner,
) -> (DVector<f64>, f64) {
    let mut rest = gradient.clone();
    let mut alphas = Vec::with_capacity(secants.len());
    for secant in secants.iter().rev() {
        let alpha = secant.step.dot(&rest) / secant.curvature;
        rest.axpy(-alpha, &secant.gradient_change, 1.0);
        alphas.push(alpha);
    }
    let last_change = secants.last().map_or(gradient, |last| &last.gradient_change);
    let solved = preconditioner
        .solve(DMatrix::from_columns(&[&rest, gradient, last_change].map(|x| x.column(0))));
    let mut direction = solved.column(0).into_owned();
    if let Some(last) = secants.last() {
        direction *= last.curvature / last.gradient_change.dot(&solved.column(2));
    }
    for (secant, alpha) in secants.iter().zip(alphas.iter().rev()) {
        let correction = alpha - secant.gradient_change.dot(&direction) / secant.curvature;
        direction.axpy(correction, &secant.step, 1.0);
    }
    (direction, 0.5 * gradient.dot(&solved.column(1)))
}

impl<O: Objective> Optimiser<'_, O> {
    fn try_point(&mut self, position: DVector<f64>, threshold: f64) -> Option<Trial> {
        self.evaluations += 1;
        self.objective.try_above(position, threshold)
    }

    /// A backtracking line search for a point along `direction` that meets Armijo's condition.
    fn line_search(&mut self, from: &Point, direction: &DVector<f64>) -> Option<Point> {
        let derivative = direction.dot(&from.gradient);
        let [shortest, longest] =
            self.objective.step_limits().map(|limit| limit / direction.amax());
        let mut length = longest.min(1.0);
        let mut shortened = false;
        let mut best: Option<Point> = None;
        for _ in 0..25 {
            let is_visible = length * derivative > 1e-14 * from.value.abs() && length >= shortest;
            if !((length * derivative).is_finite() && is_visible) {
                break;
            }

            let threshold =
                best.as_ref().map_or(from.value + 1e-4 * length * derivative, |best| best.value);
            match self.try_point(&from.position + direction * length, threshold) {
                Some(Trial::Above(trial)) => {
                    if shortened
                        || length >= longest
                        || trial.gradient.dot(direction) < 0.9 * derivative
                    {
                        return Some(trial);
                    }
                    // The slope is nearly as steep as at the start, so the step was far too short.
                    best = Some(trial);
                    length = longest.min(4.0 * length);
                    continue;
                }
                _ if best.is_some() => break,
                Some(Trial::Below(value)) => {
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

    /// Rosenbrock's function, negated, and undefined beyond `edge`.
    struct Rosenbrock {
        edge: f64,
    }

    impl Objective for Rosenbrock {
        fn evaluate(&mut self, at: &DVector<f64>) -> Option<(f64, DVector<f64>)> {
            let along = 1.0 - at[0];
            let across = at[1] - at[0] * at[0];
            let gradient = vector(&[2.0 * along + 400.0 * across * at[0], -200.0 * across]);
            (at[0] < self.edge).then_some((-along * along - 100.0 * across * across, gradient))
        }

        fn preconditioner(&mut self, _: &DVector<f64>) -> Preconditioner {
            Preconditioner::Diagonal(vector(&[1.0, 1.0]))
        }
    }

    fn solve(edge: f64, max_evaluations: usize) -> Optimum {
        let settings = Settings { tolerance: 1e-12, max_evaluations, refresh: 5, memory: 10 };
        maximise(&mut Rosenbrock { edge }, vector(&[-1.2, 1.0]), settings).unwrap()
    }

    #[test]
    fn finds_the_maximum_of_rosenbrocks_function() {
        let optimum = solve(2.0, 200);
        assert!(optimum.converged);
        assert_close((optimum.point.position - vector(&[1.0, 1.0])).amax(), 0.0, 1e-5);
    }

    #[test]
    fn stopping_early_is_not_convergence() {
        assert!(!solve(2.0, 10).converged);
        assert!(!solve(0.5, 500).converged);
    }
}
