//! The command line. Results go to standard output; progress and warnings to standard error.

mod completions;
mod demo;
mod export;
mod init;
mod inspect;
mod output_file;
mod placebos;
mod process;
mod real_markets;
mod report;
mod run;
mod shared;
mod simulate;
mod sql;
mod status;
mod study;
mod summarise;
mod user_table;
mod verdicts;
mod verify;

use std::ffi::OsString;
use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};
use leadlag_core::error::Error;
use leadlag_core::guard::guarded;
use shared::{Ending, Style};

#[derive(Parser)]
#[command(
    name = "leadlag",
    version,
    about = "Who leads whom, and how prices move together, from raw trades"
)]
#[command(
    after_help = "Examples:\n  leadlag demo\n  leadlag run --input trades/ --output warehouse/ --symbols C,JPM,GS\n\n\
    Exit codes: 0 done; 1 a file or a fit failed and the rest was written; 2 nothing could start."
)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
    /// Threads to use [default: one for each core]
    #[arg(long, short, global = true, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024))]
    jobs: Option<u16>,
    /// How progress and warnings are written to standard error
    #[arg(long, global = true, value_enum, default_value_t, value_name = "FORMAT")]
    log_format: Style,
}

#[derive(Subcommand)]
enum Command {
    Demo(demo::Demo),
    Init(init::Init),
    Inspect(inspect::Inspect),
    Run(run::Run),
    #[command(visible_alias = "summarize")]
    Summarise(summarise::Summarise),
    Sql(sql::Query),
    Status(status::Status),
    Verify(verify::Verify),
    Report(report::Report),
    Export(export::Export),
    Simulate(simulate::Simulate),
    Study(study::Study),
    Completions(completions::Completions),
}

/// Runs the `leadlag` command on this process's arguments.
pub fn main() -> ExitCode {
    ExitCode::from(run(std::env::args_os()))
}

/// Runs the `leadlag` command, whose name is the first argument, and gives its exit code.
///
/// It takes over the process: its log, its threads and its signals. Call it once, from `main`.
///
/// ```no_run
/// std::process::exit(leadlag::cli::run(["leadlag", "demo"]).into());
/// ```
pub fn run(arguments: impl IntoIterator<Item = impl Into<OsString> + Clone>) -> u8 {
    let Arguments { command, jobs, log_format } = Arguments::parse_from(arguments);
    let ending = guarded(|| {
        process::start(jobs, log_format)?;
        match command {
            Command::Demo(command) => command.run(),
            Command::Init(command) => command.run(),
            Command::Inspect(command) => command.run(),
            Command::Run(command) => command.run(),
            Command::Summarise(command) => command.run(),
            Command::Sql(command) => command.run(),
            Command::Status(command) => command.run(),
            Command::Verify(command) => command.run(),
            Command::Report(command) => command.run(),
            Command::Export(command) => command.run(),
            Command::Simulate(command) => command.run(),
            Command::Study(command) => command.run(),
            Command::Completions(command) => command.run(Arguments::command()),
        }
    });
    match ending.unwrap_or_else(|cause| Err(Error::internal(cause))) {
        Ok(ending) => u8::from(ending == Ending::PartlyFailed),
        Err(error) => {
            tracing::error!("{error}");
            2
        }
    }
}
