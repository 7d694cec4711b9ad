//! The binary, as users run it.

mod analyses;
mod bad_input;
mod calendar;
mod cross_day;
mod damage;
mod databento;
mod docs;
mod failures;
mod five;
mod layouts;
mod leaders;
mod main_job;
mod members;
mod misreadings;
mod nightly;
mod provenance;
mod queries;
mod quote_layouts;
mod quotes;
mod real_data;
mod recognition;
mod report;
mod risk;
mod saved_text;
mod support;
mod whole_market;
