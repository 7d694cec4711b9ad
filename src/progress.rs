//! A progress bar with the time left on a terminal, and plain log lines elsewhere.

use std::fmt::Display;
use std::io::{self, Write};
use std::sync::LazyLock;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use indicatif::{MultiProgress, ProgressBar, ProgressStyle};
use tracing::info;

use crate::terminal::printable;

/// Whether bars may be drawn; only the command line turns this on.
pub static DRAW_BARS: AtomicBool = AtomicBool::new(false);
static BARS: LazyLock<MultiProgress> = LazyLock::new(MultiProgress::new);

pub struct Progress {
    bar: Option<ProgressBar>,
    done: AtomicUsize,
    total: usize,
    unit: &'static str,
    started: Instant,
    /// The latest minute after `started` in which an item was finished.
    minute: AtomicU64,
}

impl Progress {
    pub fn new(total: usize, unit: &'static str) -> Self {
        let style = ProgressStyle::with_template("{wide_bar} {pos}/{len} {msg}, {eta} left").ok();
        let style = style.filter(|_| total > 0 && DRAW_BARS.load(Ordering::Relaxed));
        let bar = style.map(|style| {
            BARS.add(ProgressBar::new(total as u64).with_style(style).with_message(unit))
        });
        bar.iter().for_each(|bar| bar.enable_steady_tick(Duration::from_millis(500)));
        Self {
            bar,
            done: AtomicUsize::new(0),
            total,
            unit,
            started: Instant::now(),
            minute: AtomicU64::new(0),
        }
    }

    /// Counts one more item. A log gets a line for each tenth, and one a minute while the work is slow.
    pub fn advance(&self, what: impl Display) {
        let done = self.done.fetch_add(1, Ordering::Relaxed) + 1;
        let minute = self.started.elapsed().as_secs() / 60;
        let is_new_minute = self.minute.fetch_max(minute, Ordering::Relaxed) < minute;
        match &self.bar {
            Some(bar) => bar.inc(1),
            None if self.total == 1 => info!("{what} done"),
            None if is_new_minute || ends_a_tenth(done, self.total) => {
                info!("{what} done ({done} of {} {})", self.total, self.unit)
            }
            None => {}
        }
    }
}

fn ends_a_tenth(done: usize, total: usize) -> bool {
    10 * done % total.max(1) < 10
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.bar.iter().for_each(ProgressBar::finish_and_clear);
    }
}

/// Standard error, written above any bar. Each write is one event, and becomes one printable line.
pub struct LogWriter;

impl Write for LogWriter {
    fn write(&mut self, event: &[u8]) -> io::Result<usize> {
        let text = String::from_utf8_lossy(event);
        let line = format!("{}\n", printable(text.strip_suffix('\n').unwrap_or(&text)));
        // A log that nobody reads any more is no reason to stop.
        let _ = BARS.suspend(|| io::stderr().write_all(line.as_bytes()));
        Ok(event.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_log_has_ten_lines_at_the_most_and_ends_with_the_last() {
        for total in [2, 10, 11, 19, 1000, 2519] {
            let lines: Vec<_> = (1..=total).filter(|done| ends_a_tenth(*done, total)).collect();
            assert_eq!((lines.len(), lines.last()), (total.min(10), Some(&total)));
        }
    }
}
