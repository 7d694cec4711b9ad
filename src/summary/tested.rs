//! What a table of tests holds: quantities, each with its rank and its test across days.

use std::collections::{BTreeMap, HashMap};

use arrow::array::RecordBatch;
use leadlag_core::error::Result;
use leadlag_numerics::student::student_critical;
use leadlag_warehouse::manifest::whole_basket;
use leadlag_warehouse::records::{Field, values};
use leadlag_warehouse::tables::MeanColumns;

use super::mean_test::{MeanTest, q_values, stars};
use super::ranking;

/// A number that is estimated each day. A field that its table lacks is empty.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Quantity {
    pub basket: String,
    pub fit: String,
    /// In a comparison, the fit that is subtracted.
    pub other_fit: String,
    /// The parameter's name, or in a ranking of venues their security.
    pub parameter: String,
    /// The lag or the horizon in seconds as `f64::to_bits`, which keeps the order of non-negative numbers.
    pub lag: Option<u64>,
    /// The symbol that is acted on, or the follower.
    pub row: Option<String>,
    /// The symbol that acts, the leader, or the symbol that is ranked.
    pub column: Option<String>,
}

impl Quantity {
    /// Each row's quantity, from the columns of a table of tests or of a query that names them so.
    pub fn read(batch: &RecordBatch) -> impl Iterator<Item = Self> {
        let find = |names: &[&str]| names.iter().find_map(|name| batch.column_by_name(name));
        let texts = [
            &["basket"][..],
            &["fit"],
            &["other_fit"],
            &["parameter", "security"],
            &["row_symbol", "follower"],
            &["column_symbol", "leader", "symbol"],
        ]
        .map(find);
        let lags = find(&["lag_seconds", "horizon_seconds"]);
        (0..batch.num_rows()).map(move |index| {
            let [basket, fit, other_fit, parameter, row, column] =
                texts.map(|column| <Option<&str>>::at(column?, index).map(str::to_owned));
            let [basket, fit, other_fit, parameter] =
                [basket, fit, other_fit, parameter].map(Option::unwrap_or_default);
            let lag = lags.and_then(|column| <Option<f64>>::at(column, index)).map(f64::to_bits);
            Self { basket, fit, other_fit, parameter, lag, row, column }
        })
    }

    /// Each row's quantity and its list `days` of daily values.
    pub fn read_days(batch: &RecordBatch) -> Result<Vec<(Self, Vec<f64>)>> {
        let days = values(batch, "days")?.into_iter().map(<[f64]>::to_vec);
        Ok(Self::read(batch).zip(days).collect())
    }

    pub fn symbol(&self) -> &str {
        self.column.as_deref().unwrap_or_default()
    }

    pub fn row_symbol(&self) -> &str {
        self.row.as_deref().unwrap_or_default()
    }

    pub fn lag_seconds(&self) -> f64 {
        self.lag.map_or(f64::NAN, f64::from_bits)
    }

    /// The same symbol of the same fit, at no lag and of no parameter.
    pub fn of_symbol(&self) -> Self {
        Self { parameter: String::new(), lag: None, ..self.clone() }
    }

    /// Whether its basket is one pair of a pairwise fit.
    pub fn is_of_pair(&self) -> bool {
        self.basket.contains('/')
    }

    /// What the quantities that share a false discovery rate have in common. The pairs of a
    /// pairwise fit count as one basket, since a user scans them all.
    fn family(&self) -> ([&str; 4], Option<u64>, bool) {
        (
            [whole_basket(&self.basket), &self.fit, &self.other_fit, &self.parameter],
            self.lag,
            self.is_of_pair(),
        )
    }

    fn is_ranked_with(&self, other: &Self) -> bool {
        self.basket == other.basket && self.family() == other.family()
    }
}

/// One row of a table of tests, without its period.
#[derive(Clone, Debug)]
pub struct Tested {
    pub of: Quantity,
    /// The position in its ranking, from 1. Outside a ranking it means nothing.
    pub rank: usize,
    pub test: MeanColumns<'static>,
}

impl Tested {
    /// The rows of a stored table of tests.
    pub fn read(batch: &RecordBatch) -> Result<Vec<Self>> {
        let ranks = batch.column_by_name("rank");
        let rows = Quantity::read(batch).zip(MeanColumns::read(batch)?).enumerate();
        let tested = |(index, (of, stored)): (usize, (Quantity, MeanColumns<'_>))| {
            let MeanColumns {
                days,
                mean,
                std_error,
                ci_low,
                ci_high,
                t_statistic,
                p_value,
                q_value,
                ..
            } = stored;
            let stars = stars(q_value);
            let test = MeanColumns {
                days,
                mean,
                std_error,
                ci_low,
                ci_high,
                t_statistic,
                p_value,
                q_value,
                stars,
            };
            Self { of, rank: ranks.map_or(0, |column| usize::at(column, index)), test }
        };
        Ok(rows.map(tested).collect())
    }

    /// Completes one period's tests with their q-values, and with `is_ranking` puts each basket's
    /// symbols in order.
    pub fn jointly(tests: BTreeMap<Quantity, MeanTest>, is_ranking: bool) -> Vec<Self> {
        let mut tests = Vec::from_iter(tests);
        let mut ranks = Vec::with_capacity(tests.len());
        for group in tests.chunk_by_mut(|(first, _), (second, _)| first.is_ranked_with(second)) {
            if is_ranking {
                ranking::sort(group);
            }
            ranks.extend(1..=group.len());
        }

        let p: Vec<f64> = tests.iter().map(|(_, test)| test.p_value()).collect();
        let mut q = p.clone();
        let mut families: BTreeMap<_, Vec<usize>> = BTreeMap::new();
        for (index, (quantity, _)) in tests.iter().enumerate() {
            families.entry(quantity.family()).or_default().push(index);
        }
        for family in families.into_values() {
            let adjusted = q_values(&Vec::from_iter(family.iter().map(|&index| p[index])));
            family.into_iter().zip(adjusted).for_each(|(index, value)| q[index] = value);
        }

        // Student's quantile is found by a search, which is too slow to repeat for every row.
        let mut criticals = HashMap::new();
        let tested = |(index, (of, test)): (usize, (Quantity, MeanTest))| {
            let degrees = test.days as f64 - 1.0;
            let critical = criticals.entry(test.days).or_insert_with(|| student_critical(degrees));
            Self { of, rank: ranks[index], test: test.columns(*critical, p[index], q[index]) }
        };
        tests.into_iter().enumerate().map(tested).collect()
    }
}
