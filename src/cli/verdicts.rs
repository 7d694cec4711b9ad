//! The verdicts that are printed at the end of a run.

use crate::output;
use crate::summary::leads::{Verdict, established, headline};
use crate::summary::ranking::ends;

const MOST_BASKETS: usize = 8;
/// The most symbols shown of one basket, from the two ends of its ranking.
const MOST_SYMBOLS: usize = 10;

/// Each basket's headline, over a line for each symbol.
pub(super) fn lines(verdicts: &[Verdict]) -> Vec<String> {
    let mut lines = Vec::new();
    for basket in verdicts.chunk_by(|a, b| a.basket == b.basket).take(MOST_BASKETS) {
        lines.extend([String::new(), format!("{}: {}", basket[0].basket, headline(basket))]);
        let shown = ends(established(basket), MOST_SYMBOLS);
        let values = shown.iter().flat_map(|row| [row.seconds_ahead, row.ci_low, row.ci_high]);
        let texts = output::aligned(values, 2);
        for (row, [ahead, low, high]) in shown.iter().zip(texts.as_chunks().0) {
            let interval =
                if low.is_empty() { String::new() } else { format!("  ({low} to {high})") };
            lines.push(format!(
                "  {:<10} {:<7} {ahead:>8} s ahead{interval}",
                row.symbol, row.verdict
            ));
        }
    }
    lines
}
