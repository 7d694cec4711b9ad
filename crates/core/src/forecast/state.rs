//! What a forecaster carries from one day to the next. Its size does not grow with the days.

use nalgebra::{DMatrix, DVector};

use super::factors::{Factors, Group};

/// Up to this many symbols, a matrix is carried whole.
const LARGEST_WHOLE: usize = 400;
/// A larger matrix is carried as factors, with about this many exposures to the common ones.
const COMMON_EXPOSURES: usize = 72_000;
const MOST_FACTORS: usize = 64;

/// Takes in a basket's days in order, and forecasts after each.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Forecaster {
    pub(super) symbols: Vec<String>,
    pub(super) members: Vec<Member>,
    pub(super) basket: Basket,
    /// The weighted mean of the sessions' matrices, each over the slow variances of its day.
    pub(super) intraday: Carried,
    /// The weighted mean of the outer products of standardised close-to-close returns.
    pub(super) daily: Carried,
    /// The plain EWMA of close-to-close returns, which only the backtests use.
    pub(super) benchmark: Carried,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Member {
    /// The fast, medium and slow means of its session's variance.
    pub variances: [f64; 3],
    /// The deviation by which its next return is standardised.
    pub deviation: f64,
    /// Its weight in the minimum-variance portfolio.
    pub weight: f64,
    /// The days with a row in the matrix or a return, those with a row, and those with a return.
    pub days: usize,
    pub matrices: usize,
    pub returns: usize,
    pub stale_days: usize,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Basket {
    /// The days with a matrix, and those with returns.
    pub matrices: usize,
    pub returns: usize,
    /// The close-to-close variance over the session's, for the market and for the residuals.
    pub market_ratio: f64,
    pub residual_ratio: f64,
    /// The minimum-variance portfolio's variance before it is corrected.
    pub least_variance: f64,
    /// The mean of that portfolio's squared return over that variance.
    pub optimism: f64,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Carried {
    Whole(DMatrix<f64>),
    Factored(Factors),
}

impl Default for Carried {
    fn default() -> Self {
        Self::Whole(DMatrix::zeros(0, 0))
    }
}

/// Reads stored numbers from the front.
struct Numbers<'a>(&'a [f64]);

impl Numbers<'_> {
    fn array<const N: usize>(&mut self) -> Option<[f64; N]> {
        self.0.split_off(..N)?.try_into().ok()
    }

    fn count(&mut self) -> Option<usize> {
        self.array().map(|[count]| count as usize)
    }

    fn matrix(&mut self, rows: usize, columns: usize) -> Option<DMatrix<f64>> {
        let numbers = self.0.split_off(..rows.checked_mul(columns)?)?;
        Some(DMatrix::from_column_slice(rows, columns, numbers))
    }
}

impl Carried {
    pub fn of(mut matrix: DMatrix<f64>) -> Option<Self> {
        let size = matrix.nrows();
        if size > LARGEST_WHOLE {
            let count = (COMMON_EXPOSURES / size).clamp(1, MOST_FACTORS);
            return Factors::of(&matrix, count).map(Self::Factored);
        }
        // Only the lower triangle is stored.
        matrix.fill_upper_triangle_with_lower_triangle();
        Some(Self::Whole(matrix))
    }

    pub fn dense(&self) -> DMatrix<f64> {
        match self {
            Self::Whole(matrix) => matrix.clone(),
            Self::Factored(factors) => factors.dense(),
        }
    }

    fn write(&self, numbers: &mut Vec<f64>) {
        match self {
            Self::Whole(matrix) => {
                for (place, column) in matrix.column_iter().enumerate() {
                    numbers.extend(column.iter().skip(place));
                }
            }
            Self::Factored(Factors { common, groups, specific }) => {
                numbers.extend([common.ncols() as f64, groups.len() as f64]);
                numbers.extend(common.iter().chain(specific));
                for Group { members, exposures } in groups {
                    numbers.push(members.len() as f64);
                    numbers.extend(members.iter().map(|&member| member as f64));
                    numbers.extend(exposures);
                }
            }
        }
    }

    fn read(numbers: &mut Numbers<'_>, size: usize) -> Option<Self> {
        if size <= LARGEST_WHOLE {
            let mut matrix = DMatrix::zeros(size, size);
            for place in 0..size {
                let column = numbers.matrix(size - place, 1)?;
                matrix.view_mut((place, place), column.shape()).copy_from(&column);
            }
            return Self::of(matrix);
        }
        let (factors, groups) = (numbers.count()?, numbers.count()?);
        let common = numbers.matrix(size, factors)?;
        let specific = DVector::from_column_slice(numbers.0.split_off(..size)?);
        let group = |_| {
            let size = numbers.count()?;
            let members = (0..size).map(|_| numbers.count()).collect::<Option<_>>()?;
            Some(Group { members, exposures: numbers.matrix(size, size.checked_sub(1)?)? })
        };
        let groups = (0..groups).map(group).collect::<Option<_>>()?;
        Some(Self::Factored(Factors { common, groups, specific }))
    }
}

impl Forecaster {
    /// The members of the last forecast.
    pub fn symbols(&self) -> &[String] {
        &self.symbols
    }

    /// Each member's days since it last had a row in the matrix.
    pub fn stale_days(&self) -> impl Iterator<Item = usize> {
        self.members.iter().map(|member| member.stale_days)
    }

    /// The forecast of RiskMetrics' EWMA, to compare with.
    pub fn benchmark(&self) -> DMatrix<f64> {
        self.benchmark.dense()
    }

    /// All of it but the symbols, to the last bit.
    pub fn to_numbers(&self) -> Vec<f64> {
        let Basket { matrices, returns, market_ratio, residual_ratio, least_variance, optimism } =
            self.basket;
        let mut numbers = vec![matrices as f64, returns as f64];
        numbers.extend([market_ratio, residual_ratio, least_variance, optimism]);
        for member in &self.members {
            let Member { variances, deviation, weight, days, matrices, returns, stale_days } =
                *member;
            numbers.extend(variances.into_iter().chain([deviation, weight]));
            numbers.extend([days, matrices, returns, stale_days].map(|count| count as f64));
        }
        [&self.intraday, &self.daily, &self.benchmark].iter().for_each(|x| x.write(&mut numbers));
        numbers
    }

    /// The inverse of `to_numbers`; `None` if the numbers are not those of so many symbols.
    pub fn from_numbers(symbols: Vec<String>, numbers: &[f64]) -> Option<Self> {
        let numbers = &mut Numbers(numbers);
        let (matrices, returns) = (numbers.count()?, numbers.count()?);
        let [market_ratio, residual_ratio, least_variance, optimism] = numbers.array()?;
        let basket =
            Basket { matrices, returns, market_ratio, residual_ratio, least_variance, optimism };
        let member = |_| {
            let (variances, [deviation, weight]) = (numbers.array()?, numbers.array()?);
            let [days, matrices, returns, stale_days] = numbers.array()?.map(|x| x as usize);
            Some(Member { variances, deviation, weight, days, matrices, returns, stale_days })
        };
        let members = symbols.iter().map(member).collect::<Option<_>>()?;
        let mut matrix = || Carried::read(numbers, symbols.len());
        let (intraday, daily, benchmark) = (matrix()?, matrix()?, matrix()?);
        numbers.0.is_empty().then_some(Self {
            symbols,
            members,
            basket,
            intraday,
            daily,
            benchmark,
        })
    }
}
