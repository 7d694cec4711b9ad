//! Quotes become mid-quotes, by the rules of Barndorff-Nielsen, Hansen, Lunde and Shephard.
//!
//! Quotes are streamed, and only the mid-quotes are kept. A `symbol`'s quotes go to a `tape` for
//! each series, which combines the venues in a `book` and hands each second to `mids`.

mod book;
pub mod mids;
pub mod quote;
mod spreads;
pub mod standing;
pub mod symbol;
mod tape;
#[cfg(test)]
mod tests;
