//! The rules for trades, and the keys that set them.

use serde::{Deserialize, Serialize};

use super::codes::Conditions;
use super::flags::Flag;

/// Why a trade was dropped. A trade counts under the first rule that it breaks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Rule {
    Unreadable,
    Calendar,
    Hours,
    Price,
    Correction,
    Condition,
    Venue,
    /// The row traded nothing: its size is zero, or its running volume has not risen.
    Size,
    Duplicate,
    Band,
    Spike,
}

impl Rule {
    pub const ALL: [(Self, &'static str); 11] = [
        (Self::Unreadable, "unreadable"),
        (Self::Calendar, "calendar"),
        (Self::Hours, "hours"),
        (Self::Price, "price"),
        (Self::Correction, "correction"),
        (Self::Condition, "condition"),
        (Self::Venue, "venue"),
        (Self::Size, "size"),
        (Self::Duplicate, "duplicate"),
        (Self::Band, "band"),
        (Self::Spike, "spike"),
    ];
}

/// Trades dropped by each rule, in the order of [`Rule::ALL`].
pub type Dropped = [u64; Rule::ALL.len()];

/// What becomes of rows that repeat another.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Duplicates {
    Keep,
    Drop,
}

/// The `[clean]` section.
#[derive(Clone, Debug, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub struct Rules {
    pub conditions: Conditions,
    pub venues: Option<Vec<String>>,
    pub spike_threshold: f64,
    pub duplicates: Duplicates,
    pub quote_band: bool,
    /// The widest spread to keep, as a multiple of the day's median; 0 for no limit.
    pub max_spread: f64,
    /// The quote conditions to keep; `None` for those that the file's layout calls firm.
    pub quote_conditions: Option<Conditions>,
    /// The flags that are never raised.
    pub ignore_flags: Vec<Flag>,
}

impl Default for Rules {
    fn default() -> Self {
        Self {
            conditions: Conditions::Letters("@EFI".to_owned()),
            venues: None,
            spike_threshold: 6.0,
            duplicates: Duplicates::Keep,
            quote_band: false,
            max_spread: 50.0,
            quote_conditions: None,
            ignore_flags: Vec::new(),
        }
    }
}

impl Rules {
    /// Whether a rule is in force. Two of them are off unless a key turns them on, and `size`
    /// depends on the file's columns.
    pub fn is_on(&self, rule: Rule) -> bool {
        match rule {
            Rule::Duplicate => self.duplicates == Duplicates::Drop,
            Rule::Band => self.quote_band,
            Rule::Size => false,
            _ => true,
        }
    }
}
