//! The binary, as users run it.

mod bad_input;
mod cross_day;
mod docs;
mod layouts;
mod main_job;
mod nightly;
mod real_data;
mod report;
mod risk;
mod saved_text;
mod support;
