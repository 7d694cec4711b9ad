//! Dates, times and numbers, as text and as bare numbers. Nothing here guesses: what a whole
//! file has to settle comes in as an argument.

mod number;
mod numeric_time;
mod time;
mod time_pattern;

pub use number::{DecimalMark, is_blank, number, scaled};
pub use numeric_time::{EpochClock, NumericTime, SERIAL_1970, SERIALS, TimeUnit, split_decimal};
pub use time::{DateOrder, Moment, clock, date_in_name, moment, order_shown_by};
pub use time_pattern::TimePattern;
