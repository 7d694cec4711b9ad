//! Quotes become mid-quotes, by the rules of Barndorff-Nielsen, Hansen, Lunde and Shephard.
//!
//! They come as a stream, of which only the result is kept. A `symbol`'s quotes go to a `tape` for
//! each series. That combines the venues in a `book`, and hands each second to `mids`.

mod book;
pub mod mids;
pub mod quote;
mod spreads;
pub mod standing;
pub mod symbol;
mod tape;
#[cfg(test)]
mod tests;
