//! The chart of which symbol is ahead of which.

use std::f64::consts::TAU;

use leadlag_core::error::Result;
use plotters::prelude::*;
use plotters::style::text_anchor::HPos;

use super::{COLOURS, Drawing, label, shortened, svg};
use crate::report::table::Column;

const SIZE: (u32, u32) = (720, 520);
const RADIUS: f64 = 220.0;

/// An arrow from one node to another, by their indices.
pub struct Edge {
    pub ahead: usize,
    pub behind: usize,
    pub seconds: f64,
}

/// Symbols on a circle, from top to bottom in their order, with each one's seconds ahead for its colour.
pub fn network(nodes: &[(&str, f64)], edges: &[Edge]) -> Result<Drawing> {
    // The nodes go down the two sides in turn, so that arrows from leaders point down.
    let angle = |node: usize| {
        let side = if node.is_multiple_of(2) { 1.0 } else { -1.0 };
        side * TAU * ((node / 2) as f64 + 0.5) / nodes.len().next_multiple_of(2) as f64
    };
    let position = |node: usize, radius: f64| {
        let (sine, cosine) = angle(node).sin_cos();
        (f64::from(SIZE.0 / 2) + 1.2 * radius * sine, f64::from(SIZE.1 / 2) - radius * cosine)
    };
    let pixel = |(x, y): (f64, f64)| (x.round() as i32, y.round() as i32);
    let longest = edges.iter().fold(0.0, |longest, edge| edge.seconds.max(longest));
    let drawing = svg(SIZE, |area| {
        for edge in edges {
            let (from, to) = (position(edge.ahead, RADIUS), position(edge.behind, RADIUS));
            let (down, right) = (to.1 - from.1).atan2(to.0 - from.0).sin_cos();
            let short_of_end = |back: f64, aside: f64| {
                pixel((to.0 - back * right - aside * down, to.1 - back * down + aside * right))
            };
            let shade = BLACK.mix(0.2 + 0.6 * edge.seconds / longest);
            area.draw(&PathElement::new([pixel(from), short_of_end(18.0, 0.0)], shade))?;
            area.draw(&Polygon::new(
                [short_of_end(8.0, 0.0), short_of_end(18.0, 4.0), short_of_end(18.0, -4.0)],
                shade,
            ))?;
        }
        for (node, (symbol, seconds)) in nodes.iter().enumerate() {
            let colour = COLOURS[usize::from(*seconds < 0.0)];
            area.draw(&Circle::new(pixel(position(node, RADIUS)), 6, colour.filled()))?;
            let side = if angle(node) > 0.0 { HPos::Left } else { HPos::Right };
            area.draw_text(
                &shortened(symbol),
                &label(14, side, &BLACK),
                pixel(position(node, RADIUS + 16.0)),
            )?;
        }
        Ok(())
    })?;
    let data = vec![
        Column::text("ahead", edges.iter().map(|edge| nodes[edge.ahead].0)),
        Column::text("behind", edges.iter().map(|edge| nodes[edge.behind].0)),
        Column::decimals("seconds", edges.iter().map(|edge| edge.seconds)),
    ];
    Ok(Drawing { data, ..drawing })
}
