//! Zones, calendars and sessions.

pub mod calendar;
pub mod market;
pub mod nyse;
mod session;
mod tzdata;
pub mod zone;
