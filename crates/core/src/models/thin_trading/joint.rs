//! The third stage: EM with the exact smoother, finished on the gradient.

use leadlag_numerics::kalman::{Filter, Schedule, Score, System};
use leadlag_numerics::optimise::{self, Objective, Preconditioner, Settings};
use nalgebra::{DMatrix, DVector};

/// EM converges slowly when nearly every price is missing, so it only makes the first steps.
const EM_STEPS: usize = 5;

/// An inverse-Wishart prior: as if `weight` more returns had been observed, with covariance `target`.
pub struct Prior {
    pub target: DMatrix<f64>,
    pub weight: f64,
}

pub struct Optimum {
    pub system: System,
    pub converged: bool,
    pub passes: usize,
}

impl Prior {
    /// The log prior and its derivative with respect to Q.
    pub fn evaluate(&self, covariance: &DMatrix<f64>) -> Option<(f64, DMatrix<f64>)> {
        let factor = covariance.clone().cholesky()?;
        let inverse = factor.inverse();
        let half = 0.5 * self.weight;
        let value = -half * (factor.ln_determinant() + inverse.dot(&self.target));
        Some((value, (&inverse * &self.target * &inverse - inverse) * half))
    }
}

/// One EM step: the paper's equation (30), and the update of the noise from the smoothed errors. By Fisher's
/// identity the gradient holds the smoothed moments.
pub fn em_step(schedule: &Schedule, system: &System, score: &Score, prior: &Prior) -> System {
    let covariance = &system.efficient_covariance;
    let moves = schedule.moves() as f64;
    let sums =
        covariance * moves + covariance * &score.gradient.efficient_covariance * covariance * 2.0;
    let counts = schedule.counts();
    System {
        lead_lag: None,
        efficient_covariance: (sums.symmetric_part() + &prior.target * prior.weight)
            / (moves + prior.weight),
        noise_variance: system.noise_variance.map_with_location(|stock, _, noise| {
            noise
                + 2.0 * noise * noise * score.gradient.noise_variance[stock] / counts[stock] as f64
        }),
        bounce: None,
    }
}

pub fn fit(schedule: &Schedule, mut system: System, prior: &Prior) -> Option<Optimum> {
    let mut filter = Filter::new(schedule);
    for _ in 0..EM_STEPS {
        system = em_step(schedule, &system, &filter.score(&system)?, prior);
    }
    drop(filter);
    let optimum = maximise(schedule, &system, prior)?;
    Some(Optimum { passes: optimum.passes + EM_STEPS, ..optimum })
}

/// Runs L-BFGS over Q's Cholesky factor and √H. With the most traded stocks first, a row of
/// the factor is one stock's regression on better-known ones, and its elements barely interact.
pub fn maximise(schedule: &Schedule, start: &System, prior: &Prior) -> Option<Optimum> {
    let lower = start.efficient_covariance.clone().cholesky()?.unpack();
    let mut posterior = Posterior::new(schedule, prior);
    let noise = start.noise_variance.sup(&(start.efficient_covariance.diagonal() * 1e-4));
    let position: Vec<f64> = posterior
        .triangle()
        .map(|element| lower[element])
        .chain(noise.iter().map(|noise| noise.sqrt()))
        .collect();
    let settings = Settings { tolerance: 1e-4, max_evaluations: 2000, refresh: 4, memory: 30 };
    let optimum = optimise::maximise(&mut posterior, position.into(), settings)?;
    Some(Optimum {
        system: posterior.unpack(&optimum.point.position).0,
        converged: optimum.converged,
        passes: optimum.evaluations,
    })
}

struct Posterior<'a> {
    filter: Filter<'a>,
    prior: &'a Prior,
    counts: Vec<f64>,
    /// The time from the first trade to the last, in days.
    duration: f64,
    /// ∂ℓ/∂H at the position evaluated last.
    by_noise: DVector<f64>,
}

impl<'a> Posterior<'a> {
    fn new(schedule: &'a Schedule, prior: &'a Prior) -> Self {
        Self {
            filter: Filter::new(schedule),
            prior,
            counts: schedule.counts().into_iter().map(|count| count as f64).collect(),
            duration: schedule.duration(),
            by_noise: DVector::zeros(0),
        }
    }

    fn triangle(&self) -> impl Iterator<Item = (usize, usize)> + use<> {
        (0..self.counts.len()).flat_map(|row| (0..=row).map(move |column| (row, column)))
    }

    /// The system, Q's factor and √H.
    fn unpack(&self, position: &DVector<f64>) -> (System, DMatrix<f64>, DVector<f64>) {
        let size = self.counts.len();
        let mut lower = DMatrix::zeros(size, size);
        self.triangle().zip(position).for_each(|(element, value)| lower[element] = *value);
        let roots: DVector<f64> = position.rows(position.len() - size, size).into();
        let system = System {
            lead_lag: None,
            efficient_covariance: &lower * lower.transpose(),
            noise_variance: roots.component_mul(&roots),
            bounce: None,
        };
        (system, lower, roots)
    }
}

impl Objective for Posterior<'_> {
    fn evaluate(&mut self, position: &DVector<f64>) -> Option<(f64, DVector<f64>)> {
        let (system, lower, roots) = self.unpack(position);
        let (log_prior, by_prior) = self.prior.evaluate(&system.efficient_covariance)?;
        let score = self.filter.score(&system)?;
        let by_lower = (score.gradient.efficient_covariance + by_prior) * lower * 2.0;
        self.by_noise = score.gradient.noise_variance;
        let by_roots = roots.component_mul(&self.by_noise) * 2.0;
        let gradient: Vec<f64> = self
            .triangle()
            .map(|element| by_lower[element])
            .chain(by_roots.iter().copied())
            .collect();
        Some((score.log_likelihood + log_prior, gradient.into()))
    }

    fn preconditioner(&mut self, position: &DVector<f64>) -> Preconditioner {
        let (system, lower, _) = self.unpack(position);
        // Noise and gaps leave about a quarter of a return's worth of information in a trade.
        let returns = |stock: usize| 0.25 * self.counts[stock];
        let by_lower = |(row, column): (usize, usize)| {
            (returns(row) + self.prior.weight) * (1.0 + f64::from(row == column))
                / lower[(row, row)].powi(2)
        };
        let by_root = |stock: usize| {
            // Noise shows against the news between close trades, which are hours apart at most.
            let gap = 0.05 * (self.duration / self.counts[stock]).min(1.0);
            let scale =
                system.noise_variance[stock] + gap * system.efficient_covariance[(stock, stock)];
            2.0 * returns(stock) * system.noise_variance[stock] / (scale * scale)
                + 2.0 * self.by_noise[stock].abs()
                + 1e-6 / scale
        };
        Preconditioner::Diagonal(
            self.triangle()
                .map(by_lower)
                .chain((0..self.counts.len()).map(by_root))
                .collect::<Vec<_>>()
                .into(),
        )
    }
}

#[cfg(test)]
mod tests {
    use leadlag_numerics::Random;
    use leadlag_numerics::kalman::Timed;
    use leadlag_testing::{square, vector};

    use super::*;

    /// A preconditioner that is far too small predicts gains at the maximum, so the fit never converges.
    #[test]
    fn the_preconditioner_has_the_curvature_in_the_noise_of_thin_and_of_busy_stocks() {
        for (gap, variance, noise) in [(2.0_f64, 2.0_f64, 1.0_f64), (2e-5, 30.0, 4e-4)] {
            let mut random = Random::new(1, 0);
            let mut level = 0.0;
            let trade = |number: i32| {
                level += (variance * gap).sqrt() * random.normal();
                let value = level + noise.sqrt() * random.normal();
                Timed { time: gap * f64::from(number), value, extra_variance: 0.0 }
            };
            let schedule = Schedule::continuous(&[&Vec::from_iter((0..2000).map(trade))]);
            let prior = Prior { target: square(&[variance]), weight: 1.0 };
            let mut posterior = Posterior::new(&schedule, &prior);
            let at = |share: f64| vector(&[variance.sqrt(), share * noise.sqrt()]);
            let [below, above] =
                [0.99, 1.01].map(|share| posterior.evaluate(&at(share)).unwrap().1[1]);
            let curvature = (below - above) / (0.02 * noise.sqrt());
            let Preconditioner::Diagonal(preconditioner) = posterior.preconditioner(&at(1.01))
            else {
                panic!("it is diagonal")
            };
            assert!(
                (0.2..5.0).contains(&(preconditioner[1] / curvature)),
                "{} and {curvature}",
                preconditioner[1]
            );
        }
    }
}
