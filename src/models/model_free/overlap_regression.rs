//! De Jong and Nijman's regression of products of returns on overlap counts.
//!
//! Row (i, j) is the product of the first series' ith return and the second's jth. Its
//! regressor for lag k counts the cells that the two share once the second is moved k
//! later. Rows are worked out when they are needed and never stored.

use std::ops::Range;

use nalgebra::{DMatrix, DVector};

use super::shifted::Return;

/// Two series' returns, in cells.
pub struct Regression<'a> {
    pub first: &'a [Return],
    pub second: &'a [Return],
    pub max_lag: usize,
    /// What multiplies δ², the squared half-spread, in the last column.
    pub bounce: Bounce<'a>,
}

/// The regressor for the spread; it applies to a series with itself.
#[derive(Clone, Copy)]
pub enum Bounce<'a> {
    None,
    Roll,
    /// The change of side over each return.
    Sides(&'a [f64]),
}

/// X′X and X′y. Columns are lags −K to K, then the spread.
#[derive(Clone)]
pub struct Normal {
    pub gram: DMatrix<f64>,
    pub moments: DVector<f64>,
}

impl Normal {
    pub fn zeros(max_lag: usize) -> Self {
        Self {
            gram: DMatrix::zeros(2 * max_lag + 2, 2 * max_lag + 2),
            moments: DVector::zeros(2 * max_lag + 2),
        }
    }
}

/// For each of `own`, the returns of `other` that overlap it at some lag up to `reach`.
pub fn neighbours(own: &[Return], other: &[Return], reach: usize) -> Vec<Range<usize>> {
    let (reach, mut range) = (reach as i64, 0..0);
    let near = |own: &Return| {
        range.start +=
            other[range.start..].iter().take_while(|other| other.end + reach <= own.start).count();
        range.end +=
            other[range.end..].iter().take_while(|other| other.start - reach < own.end).count();
        range.clone()
    };
    own.iter().map(near).collect()
}

/// One row's regressors: a trapezoid over the columns `columns`, and the spread's.
struct Row {
    columns: Range<usize>,
    /// The count is min(column − `rise`, `fall` − column, `height`).
    rise: f64,
    fall: f64,
    height: f64,
    bounce: f64,
}

impl Row {
    /// `target += scale · x`; `numbers` holds each column's number.
    #[inline(always)]
    fn add_to(&self, target: &mut [f64], scale: f64, numbers: &[f64]) {
        for (target, number) in
            target[self.columns.clone()].iter_mut().zip(&numbers[self.columns.clone()])
        {
            *target += scale * self.count(*number);
        }
        target[numbers.len()] += scale * self.bounce;
    }

    #[inline(always)]
    fn count(&self, number: f64) -> f64 {
        let least = |a: f64, b: f64| if a < b { a } else { b };
        least(least(number - self.rise, self.fall - number), self.height)
    }

    /// x′ `values`
    fn dot(&self, values: &[f64]) -> f64 {
        let lags: f64 =
            self.columns.clone().map(|column| self.count(column as f64) * values[column]).sum();
        lags + self.bounce * values[values.len() - 1]
    }

    /// `matrix += vector · x′`, for a vector that is zero outside `rows` and its last element.
    #[inline(always)]
    fn add_outer(&self, matrix: &mut DMatrix<f64>, vector: &[f64], rows: Range<usize>) {
        let last = vector.len() - 1;
        let counts = self.columns.clone().map(|column| (column, self.count(column as f64)));
        for (column, count) in counts.chain((self.bounce != 0.0).then_some((last, self.bounce))) {
            let target = &mut matrix.as_mut_slice()[column * vector.len()..][..vector.len()];
            for (target, value) in target[rows.clone()].iter_mut().zip(&vector[rows.clone()]) {
                *target += count * value;
            }
            target[last] += count * vector[last];
        }
    }
}

impl Regression<'_> {
    #[inline(always)]
    fn row(&self, first: usize, second: usize) -> Row {
        let (own, other, max_lag) = (self.first[first], self.second[second], self.max_lag as i64);
        let (rise, fall) = (own.start - other.end + max_lag, own.end - other.start + max_lag);
        let start = (rise + 1).clamp(0, 2 * max_lag + 1);
        let bounce = match self.bounce {
            Bounce::None => 0.0,
            Bounce::Roll => [2.0, -1.0, 0.0][first.abs_diff(second).min(2)],
            Bounce::Sides(changes) => changes[first] * changes[second],
        };
        Row {
            columns: start as usize..fall.clamp(start, 2 * max_lag + 1) as usize,
            rise: rise as f64,
            fall: fall as f64,
            height: (own.end - own.start).min(other.end - other.start) as f64,
            bounce,
        }
    }

    fn numbers(&self) -> Vec<f64> {
        (0..=2 * self.max_lag).map(|column| column as f64).collect()
    }

    /// The rows in use. Neighbouring returns always are, since they tell the spread.
    pub fn band(&self) -> Vec<Range<usize>> {
        let reach =
            if matches!(self.bounce, Bounce::None) { self.max_lag } else { self.max_lag.max(1) };
        neighbours(self.first, self.second, reach)
    }

    /// The expected product of two returns, given the coefficients.
    pub fn expected(&self, first: usize, second: usize, coefficients: &[f64]) -> f64 {
        self.row(first, second).dot(coefficients)
    }

    /// Adds these returns to the normal equations, in one merge.
    pub fn accumulate(&self, normal: &mut Normal) {
        let numbers = self.numbers();
        let mut regressors = vec![0.0; numbers.len() + 1];
        for (first, near) in self.band().into_iter().enumerate() {
            for second in near {
                let row = self.row(first, second);
                row.add_to(
                    normal.moments.as_mut_slice(),
                    self.first[first].value * self.second[second].value,
                    &numbers,
                );
                row.add_to(&mut regressors, 1.0, &numbers);
                row.add_outer(&mut normal.gram, &regressors, row.columns.clone());
                regressors.fill(0.0);
            }
        }
    }

    /// Adds Σ x x̃′ w to `sum`, over the pairs of rows whose errors can be correlated when
    /// returns are at most `window` lags apart. `weight` gives w from both rows' (i, j, place).
    pub fn accumulate_errors(
        &self,
        window: usize,
        sum: &mut DMatrix<f64>,
        weight: impl Fn([usize; 3], [usize; 3]) -> f64,
    ) {
        let (band, numbers) = (self.band(), self.numbers());
        let starts: Vec<usize> = band
            .iter()
            .scan(0, |next, near| Some(std::mem::replace(next, *next + near.len())))
            .collect();
        let near = |own, other| neighbours(own, other, window);
        let (firsts, seconds) = (near(self.first, self.first), near(self.second, self.second));
        let (across, back) = (near(self.first, self.second), near(self.second, self.first));
        let place = |first: usize, second: usize| {
            [first, second, starts[first] + second - band[first].start]
        };
        let mut total = vec![0.0; numbers.len() + 1];
        for (first, second) in band
            .iter()
            .enumerate()
            .flat_map(|(first, near)| near.clone().map(move |second| (first, second)))
        {
            let (straight, crossed) =
                ((&firsts[first], &seconds[second]), (&back[second], &across[first]));
            let mut touched = numbers.len()..0;
            for (is_crossed, (others, other_seconds)) in [(false, straight), (true, crossed)] {
                for other in others.clone() {
                    for other_second in other_seconds.start.max(band[other].start)
                        ..other_seconds.end.min(band[other].end)
                    {
                        if !(is_crossed
                            && straight.0.contains(&other)
                            && straight.1.contains(&other_second))
                        {
                            let row = self.row(other, other_second);
                            row.add_to(
                                &mut total,
                                weight(place(first, second), place(other, other_second)),
                                &numbers,
                            );
                            touched = touched.start.min(row.columns.start)
                                ..touched.end.max(row.columns.end);
                        }
                    }
                }
            }
            self.row(first, second).add_outer(sum, &total, touched);
            total.fill(0.0);
        }
    }

    /// Each row's residual, in the order of the places.
    pub fn residuals(&self, coefficients: &[f64]) -> Vec<f64> {
        let residual = |first: usize, second: usize| {
            self.first[first].value * self.second[second].value
                - self.expected(first, second, coefficients)
        };
        self.band()
            .into_iter()
            .enumerate()
            .flat_map(|(first, near)| near.map(move |second| residual(first, second)))
            .collect()
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::models::model_free::shifted::returns;
    use crate::numeric::Random;
    use crate::testing::{assert_close, seeded};

    fn series(random: &mut Random, missing: f64) -> Vec<Return> {
        let prices: Vec<_> =
            (0..40).map(|cell| (cell, random.normal(), random.uniform())).collect();
        returns(prices.iter().filter(|price| price.2 > missing).map(|price| (price.0, price.1)))
    }

    /// The paper's (4), counted cell by cell.
    fn count(a: Return, b: Return, lag: i64) -> f64 {
        (a.start + 1..=a.end).filter(|cell| (b.start + 1..=b.end).contains(&(cell - lag))).count()
            as f64
    }

    proptest! {
        #![proptest_config(seeded(32))]

        #[test]
        fn one_merge_equals_the_whole_design_matrix(
            seed in any::<u64>(), missing in 0.0..0.8, max_lag in 0i64..6, window in 0i64..3, own in any::<bool>(),
        ) {
            let mut random = Random::new(seed, 0);
            let first = series(&mut random, missing);
            let second = if own { first.clone() } else { series(&mut random, missing) };
            let bounce = if own { Bounce::Roll } else { Bounce::None };
            let regression = Regression { first: &first, second: &second, max_lag: max_lag as usize, bounce };
            let rows: Vec<_> = (0..first.len()).flat_map(|i| (0..second.len()).map(move |j| (i, j))).collect();
            let width = 2 * max_lag as usize + 2;
            let design = DMatrix::from_fn(rows.len(), width, |row, column| match rows[row] {
                (i, j) if column + 1 < width => count(first[i], second[j], column as i64 - max_lag),
                (i, j) => f64::from(own) * (2.0 * f64::from(i == j) - f64::from(i.abs_diff(j) == 1)),
            });
            let products = DVector::from_fn(rows.len(), |row, _| first[rows[row].0].value * second[rows[row].1].value);
            let mut normal = Normal::zeros(max_lag as usize);
            regression.accumulate(&mut normal);
            assert_close((normal.gram - design.tr_mul(&design)).amax(), 0.0, 1e-9);
            assert_close((normal.moments - design.tr_mul(&products)).amax(), 0.0, 1e-9);

            let coefficients = DVector::from_fn(width, |_, _| random.normal());
            let errors = products - &design * &coefficients;
            let near = |a, b| (-window..=window).any(|lag| count(a, b, lag) > 0.0);
            let used: Vec<usize> = (0..rows.len()).filter(|&row| design.row(row).amax() > 0.0).collect();
            let mut expected = DMatrix::zeros(width, width);
            for (&row, &other) in used.iter().flat_map(|row| used.iter().map(move |other| (row, other))) {
                let [p, q, g, h] = [first[rows[row].0], second[rows[row].1], first[rows[other].0], second[rows[other].1]];
                if (near(p, g) && near(q, h)) || (near(p, h) && near(q, g)) {
                    expected += design.row(row).tr_mul(&design.row(other)) * (errors[row] * errors[other]);
                }
            }
            let (residuals, mut found) = (regression.residuals(coefficients.as_slice()), DMatrix::zeros(width, width));
            regression.accumulate_errors(window as usize, &mut found, |a, b| residuals[a[2]] * residuals[b[2]]);
            assert_close((found - &expected).amax(), 0.0, 1e-9 * (1.0 + expected.amax()));
        }
    }
}
