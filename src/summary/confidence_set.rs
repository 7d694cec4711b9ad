//! Hansen, Lunde and Nason's Model Confidence Set, with the range statistic.

use leadlag_core::models::estimates::elements;
use leadlag_numerics::Random;
use leadlag_numerics::statistics::mean;

/// Each model's p-value, from its losses over the same n periods. The resampling is Politis and
/// Romano's stationary bootstrap, with a mean block length of √n.
pub fn p_values(losses: &[Vec<f64>], replications: usize, random: &mut Random) -> Vec<f64> {
    let models = losses.len();
    let periods = losses.first().map_or(0, Vec::len);
    let mut p_values = vec![1.0; models];
    if models < 2 || periods < 2 {
        return p_values;
    }
    let means: Vec<f64> = losses.iter().map(|losses| mean(losses)).collect();
    let resample = |_| {
        let mut period = random.below(periods);
        let mut sums = vec![0.0; models];
        for _ in 0..periods {
            sums.iter_mut().zip(losses).for_each(|(sum, losses)| *sum += losses[period]);
            period = if random.uniform() * (periods.isqrt() as f64) < 1.0 {
                random.below(periods)
            } else {
                (period + 1) % periods
            };
        }
        sums.iter().zip(&means).map(|(sum, mean)| sum / periods as f64 - mean).collect::<Vec<f64>>()
    };
    let draws: Vec<Vec<f64>> = (0..replications).map(resample).collect();
    let std_error = |(a, b): (usize, usize)| {
        (draws.iter().map(|draw| (draw[a] - draw[b]).powi(2)).sum::<f64>() / replications as f64)
            .sqrt()
    };
    let std_errors: Vec<f64> = elements(models).map(std_error).collect();

    let (mut surviving, mut p_value): (Vec<usize>, f64) = ((0..models).collect(), 0.0);
    while surviving.len() > 1 {
        // The range statistic, and the model that it would eliminate. Equal losses give 0, not 0/0.
        let worst = |values: &[f64]| {
            let standardised = |(a, b): (usize, usize)| match values[surviving[a]]
                - values[surviving[b]]
            {
                0.0 => (0.0, a),
                difference => (difference / std_errors[surviving[a] * models + surviving[b]], a),
            };
            elements(surviving.len()).map(standardised).fold((0.0, 0), |worst, candidate| {
                if candidate.0 > worst.0 { candidate } else { worst }
            })
        };
        let (statistic, eliminated) = worst(&means);
        p_value = p_value.max(
            draws.iter().filter(|draw| worst(draw).0 >= statistic).count() as f64
                / replications as f64,
        );
        p_values[surviving.remove(eliminated)] = p_value;
    }
    p_values
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_worse_model_goes_and_equal_ones_stay_together() {
        let mut random = Random::new(1, 0);
        let [good, bad] = [1.0, 2.0]
            .map(|scale| (0..390).map(|_| scale * random.normal().powi(2)).collect::<Vec<_>>());
        assert_eq!(
            p_values(&[good.clone(), bad.clone(), good.clone(), bad], 500, &mut random),
            [1.0, 0.0, 1.0, 0.0]
        );
        assert_eq!(p_values(&[vec![0.0; 390], vec![0.0; 390]], 500, &mut random), [1.0, 1.0]);
        assert_eq!(p_values(&[good], 500, &mut random), [1.0]);
    }
}
