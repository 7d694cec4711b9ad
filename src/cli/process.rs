//! What the whole process shares: threads, the log and signals.

use std::io::IsTerminal;
use std::sync::atomic::Ordering;

use leadlag_core::error::{Error, Result};
use tracing::{Event, Level, Subscriber};
use tracing_subscriber::filter::Targets;
use tracing_subscriber::fmt::format::Writer;
use tracing_subscriber::fmt::{FmtContext, FormatEvent, FormatFields};
use tracing_subscriber::layer::SubscriberExt;
use tracing_subscriber::registry::LookupSpan;
use tracing_subscriber::util::SubscriberInitExt;

use super::shared::Style;
use crate::progress::{DRAW_BARS, LogWriter};

/// "warning: …" and "error: …", and other lines bare.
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
    // Only our own events: a library's could quote a request, credentials and all.
    let ours =
        tracing_subscriber::registry().with(Targets::new().with_target("leadlag", Level::INFO));
    let layer = tracing_subscriber::fmt::layer().with_writer(|| LogWriter);
    match style {
        Style::Text => ours.with(layer.event_format(Plain)).try_init(),
        Style::Json => ours.with(layer.json().flatten_event(true).with_target(false)).try_init(),
    }
    .map_err(Error::internal)?;
    DRAW_BARS.store(style == Style::Text && std::io::stderr().is_terminal(), Ordering::Relaxed);
    // Every panic is caught and reported where it has a file or a day to name.
    if std::env::var_os("LEADLAG_BACKTRACE").is_none() {
        std::panic::set_hook(Box::new(|_| {}));
    }
    #[cfg(unix)]
    stop_on_signals()?;
    let pool = rayon::ThreadPoolBuilder::new()
        .num_threads(jobs.map_or(0, usize::from))
        .stack_size(leadlag_core::stop::STACK_BYTES);
    pool.build_global().map_err(|cause| {
        Error::usage(format!("the threads could not be started ({cause}); lower --jobs"))
    })
}

/// Ctrl-C and SIGTERM let the days being written finish, and drop those being fitted.
#[cfg(unix)]
fn stop_on_signals() -> Result<()> {
    use std::time::Duration;

    use signal_hook::consts::{SIGINT, SIGTERM, SIGXFSZ};

    // With SIGXFSZ caught, a file size limit is an error like a full disk.
    let mut signals =
        signal_hook::iterator::Signals::new([SIGINT, SIGTERM, SIGXFSZ]).map_err(Error::internal)?;
    std::thread::spawn(move || {
        let Some(signal) = signals.forever().find(|signal| *signal != SIGXFSZ) else { return };
        // A commit that hangs is not waited for; the next run finishes it.
        std::thread::spawn(move || {
            std::thread::sleep(Duration::from_secs(3));
            signal_hook::low_level::exit(128 + signal)
        });
        let _paused = leadlag_warehouse::pause_commits();
        tracing::warn!("stopped; finished days are kept, and the next run does the rest");
        signal_hook::low_level::exit(128 + signal)
    });
    Ok(())
}
