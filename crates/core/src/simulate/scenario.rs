//! What to simulate. Without keys it is the five banks of Buccheri, Corsi and Peluso.

use leadlag_numerics::linear::spectral_radius;
use nalgebra::{DMatrix, DVector};
use serde::Deserialize;

use crate::models::dynamic::score::{Correlation, Dynamics};
use crate::models::model::{BadKey, require};

#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Process {
    /// Lagged adjustment to a random walk, seen with Gaussian noise.
    #[default]
    Mla,
    /// Lagged adjustment with square-root (Heston) variances.
    StochasticVolatility,
    /// Venues of one security, where informed traders trade only if it pays.
    InformedTraders,
    /// The local level, with covariances that follow their own score.
    ScoreDriven,
    /// Student returns, with covariances that follow their own score.
    FatTails,
    /// Stocks that trade a few times a week.
    ThinMarket,
}

/// How the correlation moves through the day.
#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Pattern {
    #[default]
    Constant,
    Sine,
    FastSine,
    Step,
    Ramp,
    Autoregressive,
    /// Rising correlation, with volatility that is high at the open and the close.
    TradingDay,
}

/// One number for all symbols, or one for each.
#[derive(Clone, Debug, Deserialize)]
#[serde(untagged, expecting = "expected a number, or a list with one for each symbol")]
pub enum Each {
    All(f64),
    BySymbol(Vec<f64>),
}

impl Each {
    fn values(&self) -> &[f64] {
        match self {
            Self::All(value) => std::slice::from_ref(value),
            Self::BySymbol(values) => values,
        }
    }

    pub fn of(&self, symbol: usize) -> f64 {
        self.values()[symbol % self.values().len()]
    }
}

impl From<f64> for Each {
    fn from(value: f64) -> Self {
        Self::All(value)
    }
}

impl<const N: usize> From<[f64; N]> for Each {
    fn from(values: [f64; N]) -> Self {
        Self::BySymbol(values.to_vec())
    }
}

/// A scenario file's keys. `None` takes the five banks' values if `symbols` is not set, and
/// plain ones otherwise.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Scenario {
    pub process: Process,
    pub symbols: Option<Vec<String>>,
    /// The lead-lag matrix F, by rows.
    pub lead_lag: Option<Vec<Vec<f64>>>,
    /// The standard deviation of the efficient log price over a day.
    pub volatility: Each,
    pub correlation: f64,
    pub pattern: Pattern,
    /// The ratio Σᵢᵢ/Hᵢ, which is infinite for no noise.
    pub signal_to_noise: Option<Each>,
    /// The chance that a second has no trade.
    pub missing: Option<Each>,
    /// The number of whole steps by which a symbol's prices are late.
    pub delay: Each,

    /// For `stochastic_volatility`: k and w of dσ² = k(θ − σ²)dt + wσ dB, with t in days,
    /// and B's correlation with the symbol's own shock.
    pub reversion: Each,
    pub volatility_of_variance: Each,
    pub leverage: Each,

    /// For `informed_traders`: their share, and the cost of a trade in standard deviations of a step.
    pub informed: f64,
    pub cost: f64,

    /// These four keys are for `score_driven` and `fat_tails`.
    pub form: Correlation,
    pub dynamics: Dynamics,
    pub loading: f64,
    pub degrees_of_freedom: f64,
}

impl Default for Scenario {
    fn default() -> Self {
        Self {
            process: Process::Mla,
            symbols: None,
            lead_lag: None,
            volatility: 0.015.into(),
            correlation: 0.6,
            pattern: Pattern::Constant,
            signal_to_noise: None,
            missing: None,
            delay: 0.0.into(),
            reversion: 10.0.into(),
            volatility_of_variance: 0.015.into(),
            leverage: 0.0.into(),
            informed: 0.5,
            // The supplement's c = 0.2 beside a variance of 0.5.
            cost: 0.2 / 0.5f64.sqrt(),
            form: Correlation::Hyperspherical,
            dynamics: Dynamics::RandomWalk,
            loading: 0.002,
            degrees_of_freedom: 3.0,
        }
    }
}

/// The paper's Tables 2 and 3.
const BANKS: [&str; 5] = ["C", "JPM", "BAC", "MS", "GS"];
const BANKS_MISSING: [f64; 5] = [0.837, 0.840, 0.869, 0.897, 0.920];
const BANKS_SIGNAL_TO_NOISE: [f64; 5] = [1.246, 0.999, 0.328, 0.741, 0.630];
const BANKS_LEAD_LAG: [[f64; 5]; 5] = [
    [0.0886, 0.0472, 0.0220, -0.0635, 0.1276],
    [0.0318, 0.1023, 0.0065, -0.0709, 0.1358],
    [0.0518, 0.0657, 0.0863, 0.0201, 0.1040],
    [0.0752, 0.0973, 0.0107, 0.0193, 0.1542],
    [0.0334, 0.0011, -0.0031, -0.0743, 0.1647],
];

impl Scenario {
    /// Plain symbols S01, S02, and so on, with F = 0.
    pub fn of_size(size: usize) -> Self {
        Self {
            symbols: Some((1..=size).map(|number| format!("S{number:02}")).collect()),
            ..Self::default()
        }
    }

    pub fn with_lead_lag(self, lead_lag: &DMatrix<f64>) -> Self {
        Self {
            lead_lag: Some(lead_lag.row_iter().map(|row| row.iter().copied().collect()).collect()),
            ..self
        }
    }

    fn is_banks(&self) -> bool {
        self.symbols.is_none() && self.process != Process::InformedTraders
    }

    pub fn names(&self) -> Vec<String> {
        let default = if self.is_banks() { &BANKS[..] } else { &["XYZ@F", "XYZ@S"] };
        self.symbols
            .clone()
            .unwrap_or_else(|| default.iter().map(|name| (*name).to_owned()).collect())
    }

    pub fn size(&self) -> usize {
        self.names().len()
    }

    /// The lead-lag matrix F.
    pub fn lead_lag(&self) -> DMatrix<f64> {
        DMatrix::from_fn(self.size(), self.size(), |row, column| {
            match (&self.lead_lag, self.process) {
                (Some(rows), _) => rows[row][column],
                (None, Process::InformedTraders) => {
                    f64::from(row == column) * if row == 0 { 0.1 } else { 0.8 }
                }
                (None, Process::Mla | Process::StochasticVolatility) if self.is_banks() => {
                    BANKS_LEAD_LAG[row][column]
                }
                (None, _) => 0.0,
            }
        })
    }

    fn each(&self, given: &Option<Each>, banks: [f64; 5], plain: f64) -> DVector<f64> {
        let each =
            given.clone().unwrap_or(if self.is_banks() { banks.into() } else { plain.into() });
        DVector::from_fn(self.size(), |symbol, _| each.of(symbol))
    }

    pub fn signal_to_noise(&self) -> DVector<f64> {
        self.each(&self.signal_to_noise, BANKS_SIGNAL_TO_NOISE, 1.0)
    }

    pub fn missing(&self) -> DVector<f64> {
        self.each(
            &self.missing,
            BANKS_MISSING,
            if self.process == Process::InformedTraders { 0.0 } else { 0.86 },
        )
    }

    pub fn check(&self) -> Result<(), BadKey> {
        let size = self.size();
        let mut names = self.names();
        names.sort();
        names.dedup();
        require(
            (1..=1000).contains(&size) && names.len() == size && !names[0].is_empty(),
            "symbols",
            "from 1 to 1000 different names",
        )?;
        let each = |key, each: Option<&Each>, holds: fn(f64) -> bool, range: &str| {
            let values = each.map_or(&[][..], Each::values);
            let is_sound = each.is_none()
                || ((values.len() == 1 || values.len() == size)
                    && values.iter().all(|value| holds(*value)));
            require(is_sound, key, &format!("{range}: one number, or a list of {size}"))
        };
        each(
            "volatility",
            Some(&self.volatility),
            |value| value > 0.0 && value <= 1.0,
            "above 0 and at most 1",
        )?;
        each(
            "signal_to_noise",
            self.signal_to_noise.as_ref(),
            |value| value >= 1e-3,
            "0.001 or more",
        )?;
        each(
            "missing",
            self.missing.as_ref(),
            |value| (0.0..=1.0).contains(&value),
            "from 0 to 1",
        )?;
        each(
            "delay",
            Some(&self.delay),
            |value| (0.0..=3600.0).contains(&value) && value.fract() == 0.0,
            "whole steps from 0 to 3600",
        )?;
        each(
            "reversion",
            Some(&self.reversion),
            |value| (0.01..=1000.0).contains(&value),
            "from 0.01 to 1000",
        )?;
        each(
            "volatility_of_variance",
            Some(&self.volatility_of_variance),
            |value| (1e-6..=1.0).contains(&value),
            "above 0 and at most 1",
        )?;
        each("leverage", Some(&self.leverage), |value| value.abs() <= 1.0, "from -1 to 1")?;
        let is_square = self
            .lead_lag
            .as_ref()
            .is_none_or(|rows| rows.len() == size && rows.iter().all(|row| row.len() == size));
        require(is_square, "lead_lag", &format!("{size} rows of {size} numbers"))?;
        require(
            spectral_radius(&self.lead_lag()) < 1.0,
            "lead_lag",
            "stable, with its eigenvalues inside the unit circle",
        )?;
        require(
            self.correlation < 1.0 && self.correlation * (size as f64 - 1.0) > -1.0,
            "correlation",
            "below 1 and above −1/(symbols − 1)",
        )?;
        let goes_negative =
            matches!(self.pattern, Pattern::Sine | Pattern::FastSine | Pattern::Step);
        require(
            size <= 3 || !goes_negative,
            "pattern",
            "one without negative correlations for more than three symbols",
        )?;
        require((0.0..=1.0).contains(&self.informed), "informed", "from 0 to 1")?;
        require((0.0..=100.0).contains(&self.cost), "cost", "from 0 to 100")?;
        require((0.0..=0.1).contains(&self.loading), "loading", "from 0 to 0.1")?;
        require(
            self.degrees_of_freedom > 2.0 && self.degrees_of_freedom <= 1000.0,
            "degrees_of_freedom",
            "above 2 and at most 1000",
        )?;
        require(
            size <= 30 || !matches!(self.process, Process::ScoreDriven | Process::FatTails),
            "symbols",
            "at most 30 for this process",
        )
    }
}
