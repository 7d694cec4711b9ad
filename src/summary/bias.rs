//! The range of the bias in the daily estimates of F, which the tests across days must allow for.
//!
//! A symbol's own lag Fᵢᵢ looks much like its noise, so the likelihood has a ridge along which Fᵢᵢ
//! trades off against the rest of its row. Maximum likelihood is biased along that ridge: it moves
//! part of each own lag into the cross effects. The daily estimates scatter along the same ridge,
//! so their correlations give its direction at no cost.
//!
//! Let zᵢⱼ be the mean of the daily Fᵢⱼ over their standard deviation, and ρᵢⱼ their correlation with
//! Fᵢᵢ. A bias of κᵢ standard deviations in Fᵢᵢ shifts zᵢⱼ by κᵢρᵢⱼ. We take the κᵢ that explains the
//! most of the row's cross effects, by least squares, and count as an effect only what lies
//! outside the range from 0 to that shift.

use std::collections::BTreeMap;

use arrow::array::RecordBatch;
use leadlag_core::error::Result;
use leadlag_warehouse::records::record;

use super::mean_test::MeanTest;
use super::tested::Quantity;

/// The largest bias of an own lag, in standard deviations of its daily estimates. Simulated markets
/// with own lags from −0.3 to 0.7 showed up to about this much.
pub const OWN_LAG_BIAS: f64 = 1.25;
/// A simulated copy starts from estimated own lags, which are too small already. So on F's
/// diagonal its error falls short of the bias, by up to this factor.
const COPY_SHORTFALL: f64 = 2.0;

record! {
    /// Sums over days of an element of F, x, and of its row's own lag, y.
    #[derive(Default)]
    pub struct Moments { days: f64, x: f64, y: f64, xx: f64, xy: f64, yy: f64 }
}

impl Moments {
    /// The query for them. `source` has the columns date, `owners`, parameter, row_symbol,
    /// column_symbol and value.
    pub fn query(owners: &[&str], source: &str) -> String {
        let keys = owners.iter().map(|key| format!("x.{key}, ")).collect::<String>()
            + "x.parameter, x.row_symbol, x.column_symbol";
        let same: String = owners.iter().map(|key| format!(" AND x.{key} = y.{key}")).collect();
        format!(
            "SELECT {keys}, count(*) AS days, sum(x.value) AS x, sum(y.value) AS y,\n  \
            sum(x.value * x.value) AS xx, sum(x.value * y.value) AS xy, sum(y.value * y.value) AS yy\n\
            FROM {source} x\nJOIN {source} y\nON x.date = y.date AND x.row_symbol = y.row_symbol{same}\n\
            WHERE x.parameter = 'lead_lag' AND y.parameter = 'lead_lag' AND y.row_symbol = y.column_symbol\n  \
            AND x.value IS NOT NULL AND y.value IS NOT NULL\nGROUP BY {keys}"
        )
    }

    pub fn by_element(batch: &RecordBatch) -> Result<Vec<(Quantity, Self)>> {
        Ok(Quantity::read(batch).zip(Self::read(batch)?).collect())
    }

    pub fn add(&mut self, other: &Self) {
        self.days += other.days;
        self.x += other.x;
        self.y += other.y;
        self.xx += other.xx;
        self.xy += other.xy;
        self.yy += other.yy;
    }

    /// The element's standard deviation, z and ρ; `None` if it or the own lag never varies.
    fn standardised(&self) -> Option<[f64; 3]> {
        let covariance = |products: f64, first: f64, second: f64| {
            (products - first * second / self.days) / (self.days - 1.0)
        };
        let deviation = covariance(self.xx, self.x, self.x).sqrt();
        let own_deviation = covariance(self.yy, self.y, self.y).sqrt();
        let correlation = covariance(self.xy, self.x, self.y) / (deviation * own_deviation);
        correlation.is_finite().then(|| [deviation, self.x / self.days / deviation, correlation])
    }
}

/// Gives the tests of F and Ψ the range of their bias along the ridge.
pub fn allow_for_ridge(
    tests: &mut BTreeMap<Quantity, MeanTest>,
    moments: &BTreeMap<Quantity, Moments>,
) {
    let elements: Vec<_> =
        moments.iter().filter_map(|(of, sums)| Some((of, sums.standardised()?))).collect();
    let row_of = |of: &Quantity| Quantity { column: None, ..of.clone() };
    for row in elements.chunk_by(|(first, _), (second, _)| row_of(first) == row_of(second)) {
        let cross = row.iter().filter(|(of, _)| of.row != of.column);
        let (products, squares) = cross.fold((0.0, 0.0), |sums, (_, [_, z, correlation])| {
            (sums.0 + z * correlation, sums.1 + correlation * correlation)
        });
        // With its cross effects held at zero, a row has no ridge.
        if squares == 0.0 {
            continue;
        }
        let own_lag_bias = f64::clamp(products / squares, -OWN_LAG_BIAS, OWN_LAG_BIAS);
        for &(of, [deviation, _, correlation]) in row {
            let shift = own_lag_bias * correlation * deviation;
            let [low, high] = match of.row == of.column {
                true => [-OWN_LAG_BIAS * deviation, OWN_LAG_BIAS * deviation],
                false => [shift.min(0.0), shift.max(0.0)],
            };
            // Ψ = I − F.
            for (parameter, bias) in [("lead_lag", [low, high]), ("adjustment", [-high, -low])] {
                let of = Quantity { parameter: parameter.to_owned(), ..of.clone() };
                tests.entry(of).and_modify(|test| test.bias = bias);
            }
        }
    }
}

/// Makes the tests of F and Ψ allow for the mean `errors` on the days' simulated copies instead,
/// where at least half of the days have one.
pub fn allow_for_copies(
    tests: &mut BTreeMap<Quantity, MeanTest>,
    errors: &BTreeMap<Quantity, MeanTest>,
) {
    for (of, error) in errors {
        if let Some(test) = tests.get_mut(of).filter(|test| 2 * error.days >= test.days.max(4)) {
            // Where there are cross effects the bias can have the other sign, so it is only a bound.
            let bound = error.mean.abs() * if of.row == of.column { COPY_SHORTFALL } else { 1.0 };
            test.bias = [-bound, bound];
            test.std_error = test.std_error.hypot(error.std_error);
        }
    }
}

/// Withholds the tests of F and Ψ of the fits that `is_shrunk`, by a prior or by EM's stop rule.
/// Their bias is many times their scatter, so the scatter cannot bound it.
pub fn withhold(tests: &mut BTreeMap<Quantity, MeanTest>, is_shrunk: impl Fn(&str) -> bool) {
    for (of, test) in tests {
        if ["lead_lag", "adjustment"].contains(&of.parameter.as_str()) && is_shrunk(&of.fit) {
            test.bias = [f64::NEG_INFINITY, f64::INFINITY];
        }
    }
}

#[cfg(test)]
mod tests {
    use leadlag_numerics::Random;

    use super::*;
    use crate::config::pipeline::Errors;

    /// Which of row A's four cross effects are significant over 2,500 days. The own lag scatters by
    /// 0.2 and is biased by −0.2, and a third of its error goes into each cross effect.
    fn significant(effects: [f64; 4], allows_for_bias: bool) -> [bool; 4] {
        let mut random = Random::new(1, 0);
        let own = Vec::from_iter((0..2500).map(|_| -0.2 + 0.2 * random.normal()));
        let element = |column: usize| Quantity {
            parameter: "lead_lag".to_owned(),
            row: Some("A".to_owned()),
            column: Some("ABCDE"[column..=column].to_owned()),
            ..Quantity::default()
        };
        let (mut tests, mut moments) = (BTreeMap::new(), BTreeMap::new());
        for column in 0..5 {
            let estimate = |error: &f64| match column {
                0 => *error,
                _ => effects[column - 1] - error / 3.0 + 0.15 * random.normal(),
            };
            let days = Vec::from_iter(own.iter().map(estimate));
            let sums: &mut Moments = moments.entry(element(column)).or_default();
            for (&x, &y) in days.iter().zip(&own) {
                sums.add(&Moments { days: 1.0, x, y, xx: x * x, xy: x * y, yy: y * y });
            }
            tests.insert(element(column), MeanTest::plain(&days, Errors::Independent));
        }
        if allows_for_bias {
            allow_for_ridge(&mut tests, &moments);
        }
        [1, 2, 3, 4].map(|column| tests[&element(column)].p_value() <= 0.05)
    }

    #[test]
    fn a_shift_along_the_ridge_is_no_effect_and_hides_no_large_one() {
        assert_eq!(significant([0.0; 4], false), [true; 4]);
        assert_eq!(significant([0.0; 4], true), [false; 4]);
        assert_eq!(significant([0.15, 0.0, 0.0, -0.12], true), [true, false, false, true]);
    }
}
