//! What the whole process shares: threads, the log, signals and the memory watchdog.

use std::backtrace::{Backtrace, BacktraceStatus};
use std::io::IsTerminal;
use std::panic::PanicHookInfo;
use std::path::{Path, PathBuf};
use std::sync::atomic::Ordering;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use leadlag_core::error::{Error, Result};
use leadlag_warehouse::sql::Limits;
use tracing::{Event, Level, Subscriber};
use tracing_subscriber::filter::Targets;
use tracing_subscriber::fmt::format::Writer;
use tracing_subscriber::fmt::{FmtContext, FormatEvent, FormatFields};
use tracing_subscriber::layer::SubscriberExt;
use tracing_subscriber::registry::LookupSpan;
use tracing_subscriber::util::SubscriberInitExt;

use super::shared::Style;
use crate::progress::{DRAW_BARS, LogWriter};

/// The temporary files and folders in use, which an exit that runs no destructors has to remove.
static TEMPORARY: Mutex<Vec<PathBuf>> = Mutex::new(Vec::new());

/// While this lives, a signal or the watchdog removes a temporary path before it ends the process.
pub struct RemovedOnExit(PathBuf);

impl RemovedOnExit {
    pub fn new(path: &Path) -> Self {
        TEMPORARY.lock().unwrap_or_else(PoisonError::into_inner).push(path.to_owned());
        Self(path.to_owned())
    }
}

impl Drop for RemovedOnExit {
    fn drop(&mut self) {
        TEMPORARY.lock().unwrap_or_else(PoisonError::into_inner).retain(|path| *path != self.0);
    }
}

fn exit_now(code: i32) -> ! {
    // The lock is held to the end, so that the main thread cannot exit first with another code.
    let paths = TEMPORARY.lock().unwrap_or_else(PoisonError::into_inner);
    for path in &*paths {
        let _ = std::fs::remove_file(path).or_else(|_| std::fs::remove_dir_all(path));
    }
    signal_hook::low_level::exit(code)
}

/// The log as text: "warning: …", "error: …", and other lines without a prefix.
struct Plain;

impl<S: Subscriber + for<'a> LookupSpan<'a>, N: for<'a> FormatFields<'a> + 'static>
    FormatEvent<S, N> for Plain
{
    fn format_event(
        &self,
        context: &FmtContext<'_, S, N>,
        mut out: Writer<'_>,
        event: &Event<'_>,
    ) -> std::fmt::Result {
        match *event.metadata().level() {
            Level::ERROR => out.write_str("error: ")?,
            Level::WARN => out.write_str("warning: ")?,
            _ => {}
        }
        context.format_fields(out.by_ref(), event)?;
        writeln!(out)
    }
}

pub(super) fn start(jobs: Option<u16>, style: Style) -> Result<()> {
    // Only our own events are logged: a library's could quote a request, credentials and all.
    let ours =
        tracing_subscriber::registry().with(Targets::new().with_target("leadlag", Level::INFO));
    let layer = tracing_subscriber::fmt::layer().with_writer(|| LogWriter);
    match style {
        Style::Text => ours.with(layer.event_format(Plain)).try_init(),
        Style::Json => ours.with(layer.json().flatten_event(true).with_target(false)).try_init(),
    }
    .map_err(Error::internal)?;
    DRAW_BARS.store(style == Style::Text && std::io::stderr().is_terminal(), Ordering::Relaxed);
    std::panic::set_hook(Box::new(log_panic));
    #[cfg(unix)]
    stop_on_signals()?;
    let pool = rayon::ThreadPoolBuilder::new()
        .num_threads(jobs.map_or(0, usize::from))
        .stack_size(leadlag_core::stop::STACK_BYTES);
    pool.build_global().map_err(|cause| {
        Error::usage(format!("the threads could not be started ({cause}); lower --jobs"))
    })
}

/// Logs where a panic happened. The code that catches it then names the file or the fit that fails.
fn log_panic(panic: &PanicHookInfo<'_>) {
    let location = panic.location().map(ToString::to_string).unwrap_or_default();
    tracing::warn!("panic at {location}: {}", panic.payload_as_str().unwrap_or_default());
    let backtrace = Backtrace::capture();
    if backtrace.status() == BacktraceStatus::Captured {
        backtrace.to_string().lines().for_each(|line| tracing::info!("{line}"));
    }
}

/// The process's resident memory that no file backs, where the system tells it as Linux does.
fn resident_bytes() -> Option<usize> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let line = status.lines().find_map(|line| line.strip_prefix("RssAnon:"))?;
    Some(line.split_whitespace().next()?.parse::<usize>().ok()? << 10)
}

/// Ends the process if a query takes far more than its memory limit, in ways that its pool cannot see.
pub(super) fn watch_memory(limits: Arc<Limits>) {
    /// The room for files that are being decoded, and for batches between operators.
    const HEADROOM_BYTES: usize = 512 << 20;
    std::thread::spawn(move || {
        while let Some(bytes) = resident_bytes() {
            let limit = limits.memory_bytes();
            if bytes > limit.saturating_add(limit / 8 + HEADROOM_BYTES) {
                tracing::error!("{}", limits.out_of_memory());
                exit_now(2);
            }
            std::thread::sleep(Duration::from_millis(10));
        }
    });
}

/// Ctrl-C and SIGTERM let the days being written finish, and drop those being fitted.
#[cfg(unix)]
fn stop_on_signals() -> Result<()> {
    use signal_hook::consts::{SIGINT, SIGTERM, SIGXFSZ};

    // With SIGXFSZ caught, a file size limit is an error like a full disk.
    let mut signals =
        signal_hook::iterator::Signals::new([SIGINT, SIGTERM, SIGXFSZ]).map_err(Error::internal)?;
    std::thread::spawn(move || {
        let Some(signal) = signals.forever().find(|signal| *signal != SIGXFSZ) else { return };
        // A commit that hangs is not waited for; the next run finishes it.
        std::thread::spawn(move || {
            std::thread::sleep(Duration::from_secs(3));
            exit_now(128 + signal)
        });
        let _paused = leadlag_warehouse::pause_commits();
        tracing::warn!("stopped; finished days are kept, and the next run does the rest");
        exit_now(128 + signal)
    });
    Ok(())
}
