//! What a forecaster carries from one day to the next. Its size does not grow with the days.

use crate::factored::{Factored, Numbers};

/// Takes in a basket's days in order, and forecasts after each.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Forecaster {
    pub(super) symbols: Vec<String>,
    pub(super) members: Vec<Member>,
    pub(super) basket: Basket,
    /// The weighted mean of the sessions' matrices, each over the slow variances of its day.
    pub(super) intraday: Factored,
    /// The weighted mean of the outer products of standardised close-to-close returns.
    pub(super) daily: Factored,
    /// The plain EWMA of close-to-close returns, which only the backtests use.
    pub(super) benchmark: Factored,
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
    pub fn benchmark(&self) -> &Factored {
        &self.benchmark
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
        let mut matrix = || numbers.factored(symbols.len());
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
