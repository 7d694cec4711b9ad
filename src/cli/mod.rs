//! The command line. Results go to standard output; progress and warnings to standard error.

mod completions;
mod demo;
mod init;
mod inspect;
mod process;
mod real_markets;
mod report;
mod run;
mod simulate;
mod sql;
mod status;
mod study;
mod summarise;

use std::io::Write;
use std::path::Path;
use std::process::ExitCode;

use clap::{Parser, Subcommand, ValueEnum};

use crate::error::{Error, Result};
use crate::guard::guarded;
use crate::storage::Location;
use crate::warehouse::Warehouse;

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
    Report(report::Report),
    Simulate(simulate::Simulate),
    Study(study::Study),
    Completions(completions::Completions),
}

/// For people or for programs.
#[derive(Clone, Copy, Debug, Default, PartialEq, ValueEnum)]
enum Style {
    #[default]
    #[value(alias = "table")]
    Text,
    Json,
}

/// How a command that could start has ended.
#[derive(Clone, Copy, PartialEq)]
enum Ending {
    Done,
    PartlyFailed,
}

/// Runs the `leadlag` binary.
pub fn main() -> ExitCode {
    let Arguments { command, jobs, log_format } = Arguments::parse();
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
            Command::Report(command) => command.run(),
            Command::Simulate(command) => command.run(),
            Command::Study(command) => command.run(),
            Command::Completions(command) => command.run(),
        }
    });
    match ending.unwrap_or_else(|cause| Err(Error::internal(cause))) {
        Ok(ending) => ExitCode::from(u8::from(ending == Ending::PartlyFailed)),
        Err(error) => {
            tracing::error!("{error}");
            ExitCode::from(2)
        }
    }
}

/// Copies to standard output. A reader that has gone, such as `head`, is no error.
fn emit(mut source: impl std::io::Read) -> Result<()> {
    let mut out = std::io::stdout().lock();
    match std::io::copy(&mut source, &mut out).and_then(|_| out.flush()) {
        Err(cause) if cause.kind() != std::io::ErrorKind::BrokenPipe => {
            Err(Error::storage("standard output", cause))
        }
        _ => Ok(()),
    }
}

fn say(text: impl std::fmt::Display) -> Result<()> {
    emit(format!("{text}\n").as_bytes())
}

fn say_json(value: &impl serde::Serialize) -> Result<()> {
    say(serde_json::to_string_pretty(value).map_err(Error::internal)?)
}

/// The warehouse at a place, or the one that `demo` and `simulate` put inside their folder.
fn open_warehouse(place: &str) -> Result<Warehouse> {
    let open = |place: &str| Warehouse::open(Location::parse(place, Path::new(""))?.store()?);
    let has_inner = Path::new(place).join("warehouse/_state").exists()
        && !Path::new(place).join("_state").exists();
    if has_inner { open(&format!("{place}/warehouse")) } else { open(place) }
}

/// A path or a name as one word of a shell command.
fn shell_word(text: impl std::fmt::Display) -> String {
    let text = text.to_string();
    let is_plain =
        text.chars().all(|letter| letter.is_alphanumeric() || "/._-:=@,".contains(letter));
    if is_plain { text } else { format!("'{}'", text.replace('\'', "'\\''")) }
}

/// Writes a file beside `path` and renames it into place, so that no reader sees a part of it.
fn write_whole<T>(path: &Path, write: impl FnOnce(&std::fs::File) -> Result<T>) -> Result<T> {
    let fail = |cause| Error::storage(path.display(), cause);
    if path.exists() && !path.is_file() || path.is_symlink() {
        // A device or a link must not be replaced.
        return write(&std::fs::File::create(path).map_err(fail)?);
    }
    let folder =
        path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    std::fs::create_dir_all(folder).map_err(fail)?;
    let aside = tempfile::Builder::new()
        .make_in(folder, |path| std::fs::File::create_new(path))
        .map_err(fail)?;
    let result = write(aside.as_file())?;
    aside.persist(path).map_err(|error| fail(error.error))?;
    Ok(result)
}
