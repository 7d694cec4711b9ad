//! The chart of who leads whom.

use leadlag_core::error::Result;
use plotters::prelude::*;
use plotters::style::text_anchor::HPos;

use super::{COLOURS, Drawing, label, range, shortened, svg};
use crate::output::aligned;
use crate::report::table::Column;

/// A dot plot of each symbol's seconds ahead of the others, with their confidence interval.
pub fn timeline(rows: &[(&str, [f64; 3])]) -> Result<Drawing> {
    const ROW: i32 = 26;
    let span = range(rows.iter().flat_map(|row| row.1).chain([0.0]), 0.04);
    let longest = rows.iter().map(|row| shortened(row.0).chars().count()).max().unwrap_or(0) as i32;
    let left = 16 + 11 * longest;
    let right = left + 380;
    let bottom = 8 + ROW * rows.len() as i32;
    let x = |seconds: f64| left + (380.0 * (seconds - span.start) / (span.end - span.start)) as i32;
    let amounts = aligned(rows.iter().map(|row| row.1[0]), 2);
    let drawing = svg((right as u32 + 90, bottom as u32 + 32), |area| {
        area.draw(&PathElement::new([(x(0.0), 4), (x(0.0), bottom)], RGBColor(150, 150, 150)))?;
        for ((y, (symbol, [mean, low, high])), amount) in
            (8 + ROW / 2..).step_by(ROW as usize).zip(rows).zip(amounts)
        {
            let colour = COLOURS[usize::from(*mean < 0.0)];
            area.draw(&PathElement::new([(left, y), (right, y)], RGBColor(232, 232, 232)))?;
            if (low + high).is_finite() {
                area.draw(&Rectangle::new(
                    [(x(*low), y - 3), (x(*high), y + 3)],
                    colour.mix(0.4).filled(),
                ))?;
            }
            area.draw(&Circle::new((x(*mean), y), 5, colour.filled()))?;
            area.draw_text(&shortened(symbol), &label(15, HPos::Right, &BLACK), (left - 8, y))?;
            area.draw_text(
                &format!("{amount} s"),
                &label(15, HPos::Right, &BLACK),
                (right + 84, y),
            )?;
        }
        area.draw_text("← behind", &label(14, HPos::Left, &BLACK), (left, bottom + 16))?;
        Ok(area.draw_text("ahead →", &label(14, HPos::Right, &BLACK), (right, bottom + 16))?)
    })?;
    let mut data = vec![Column::text("symbol", rows.iter().map(|row| row.0))];
    data.extend(Column::with_interval("seconds ahead", rows.iter().map(|row| row.1)));
    Ok(Drawing { data, ..drawing })
}
