//! Charts as SVG, and what they share. The backend escapes their text.

mod heat_map;
mod lines;
mod network;
mod timeline;

use std::ops::Range;

pub use heat_map::heat_map;
use leadlag_core::error::{Error, Result};
pub use lines::{Axes, Line, by_horizon, lines, with_dots};
pub use network::{Edge, network};
use plotters::coord::Shift;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};
use serde::Serialize;
pub use timeline::timeline;

use super::table::Column;

/// Okabe and Ito's colours, which colour-blind readers can tell apart.
pub const COLOURS: [RGBColor; 7] = [
    RGBColor(0x00, 0x72, 0xB2),
    RGBColor(0xD5, 0x5E, 0x00),
    RGBColor(0x00, 0x9E, 0x73),
    RGBColor(0xCC, 0x79, 0xA7),
    RGBColor(0xE6, 0x9F, 0x00),
    RGBColor(0x56, 0xB4, 0xE9),
    RGBColor(0x22, 0x22, 0x22),
];
/// Lines differ in their dashes as well as their colours, for print.
const DASHES: [&str; STYLES] = ["none", "7 3", "2 3", "9 3 2 3", "4 4", "13 4", "none"];
pub const STYLES: usize = COLOURS.len();

/// How a line is drawn, as SVG attributes.
#[derive(Serialize)]
pub struct Stroke {
    colour: String,
    dashes: &'static str,
}

impl Stroke {
    pub fn of(style: usize) -> Self {
        let RGBColor(red, green, blue) = COLOURS[style % STYLES];
        Self { colour: format!("#{red:02X}{green:02X}{blue:02X}"), dashes: DASHES[style % STYLES] }
    }
}

/// A chart, and the numbers behind it for `leadlag export`.
#[derive(Serialize)]
pub struct Drawing {
    pub svg: String,
    /// The width and the height, in pixels.
    pub size: (u32, u32),
    /// The values that are drawn, with a row for each point.
    #[serde(skip)]
    pub data: Vec<Column>,
    /// A heat map's values as a square table. Other charts have none.
    #[serde(skip)]
    pub matrix: Vec<Column>,
}

pub type Drawn = std::result::Result<(), Box<dyn std::error::Error>>;

/// A chart of this width and height, as yet without its data.
pub fn svg(
    size: (u32, u32),
    draw: impl FnOnce(&DrawingArea<SVGBackend<'_>, Shift>) -> Drawn,
) -> Result<Drawing> {
    let mut text = String::new();
    {
        let area = SVGBackend::with_string(&mut text, size).into_drawing_area();
        draw(&area).and_then(|()| Ok(area.present()?)).map_err(Error::internal)?;
    }
    for Stroke { colour, dashes } in (0..STYLES).map(Stroke::of) {
        let line = format!("stroke=\"{colour}\" stroke-width=\"2\"");
        text = text.replace(&line, &format!("{line} stroke-dasharray=\"{dashes}\""));
    }
    // The page or the exported file gives the namespace and the font.
    let svg = text
        .replace(" xmlns=\"http://www.w3.org/2000/svg\"", "")
        .replace(" opacity=\"1\"", "")
        .replace(" font-family=\"sans-serif\"", "");
    Ok(Drawing { svg, size, data: Vec::new(), matrix: Vec::new() })
}

pub fn label(size: u32, alignment: HPos, colour: &'static RGBColor) -> TextStyle<'static> {
    ("sans-serif", size).into_font().color(colour).pos(Pos::new(alignment, VPos::Center))
}

pub fn shortened(name: &str) -> String {
    if name.chars().count() > 13 {
        name.chars().take(12).chain(['…']).collect()
    } else {
        name.to_owned()
    }
}

/// The values' range, extended at each end by the share `padding` of its length.
fn range(values: impl Iterator<Item = f64>, padding: f64) -> Range<f64> {
    let (low, high) = values
        .filter(|value| value.is_finite())
        .fold((f64::MAX, f64::MIN), |(low, high), value| (low.min(value), high.max(value)));
    match high - low {
        length if length > 1e-9 * high.abs() => low - padding * length..high + padding * length,
        length if length >= 0.0 => low - 1.0..high + 1.0,
        _ => 0.0..1.0,
    }
}
