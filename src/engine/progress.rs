//! A progress bar with the time left on a terminal, and plain log lines elsewhere.

use std::fmt::Display;
use std::io::{self, Write};
use std::sync::LazyLock;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};

use indicatif::{MultiProgress, ProgressBar, ProgressStyle};
use tracing::info;

/// Whether bars may be drawn; only the command line turns this on.
pub static DRAW_BARS: AtomicBool = AtomicBool::new(false);
static BARS: LazyLock<MultiProgress> = LazyLock::new(MultiProgress::new);

pub struct Progress {
    bar: Option<ProgressBar>,
    done: AtomicUsize,
    total: usize,
    unit: &'static str,
}

impl Progress {
    pub fn new(total: usize, unit: &'static str) -> Self {
        let style = ProgressStyle::with_template("{wide_bar} {pos}/{len} {msg}, {eta} left").ok();
        let style = style.filter(|_| total > 0 && DRAW_BARS.load(Ordering::Relaxed));
        let bar = style.map(|style| {
            BARS.add(ProgressBar::new(total as u64).with_style(style).with_message(unit))
        });
        bar.iter().for_each(|bar| bar.enable_steady_tick(std::time::Duration::from_millis(500)));
        Self { bar, done: AtomicUsize::new(0), total, unit }
    }

    /// Counts one more; a log gets about a hundred lines at the most.
    pub fn advance(&self, what: impl Display) {
        let done = self.done.fetch_add(1, Ordering::Relaxed) + 1;
        match &self.bar {
            Some(bar) => bar.inc(1),
            None if done.is_multiple_of(self.total.div_ceil(100)) || done == self.total => {
                info!("{what} done ({done} of {} {})", self.total, self.unit)
            }
            None => {}
        }
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.bar.iter().for_each(ProgressBar::finish_and_clear);
    }
}

/// Standard error, written above any bar.
pub struct LogWriter;

impl Write for LogWriter {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        // A log that nobody reads any more is no reason to stop.
        let _ = BARS.suspend(|| io::stderr().write_all(line));
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
