//! Read-only SQL for leadlag, with DataFusion.
//!
//! DataFusion's planner is generic and `async`, so whichever crate calls it, or drops one of its plans,
//! compiles it. This crate does so without optimising for speed. None of DataFusion's types may
//! show in its API, or leadlag would compile them again.
#![warn(missing_docs)]

mod checked_call;
mod complexity;
mod conditions;
mod date_checks;
mod date_subqueries;
mod failure;
mod guards;
mod interrupt;
mod join_order;
mod limits;
mod session;
mod table;

pub use conditions::Conditions;
pub use failure::{Cause, Failure};
pub use limits::Limits;
pub use session::{Session, session};
pub use table::{Batches, Table};
