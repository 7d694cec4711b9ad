//! A figure as one SVG file, with its title, its legend and a panel for each chart.

use leadlag_core::error::Result;
use serde::Serialize;
use unicode_width::UnicodeWidthStr;

use crate::report::charts::Stroke;
use crate::report::page::{Figure, render};

const MARGIN: u32 = 10;
/// The height of the title, of a row of the legend, and of a panel's caption.
const LINE_HEIGHT: u32 = 22;
/// The width that a row of panels may take. It is that of three small charts.
const PAGE_WIDTH: u32 = 1080;
/// With more rows than this the panels are spread wider, to keep the shape of a page.
const MOST_ROWS: u32 = 6;

#[derive(Serialize)]
struct Layout<'a> {
    title: &'a str,
    note: &'a str,
    width: u32,
    height: u32,
    legend: Vec<Key<'a>>,
    panels: Vec<Panel<'a>>,
}

#[derive(Serialize)]
struct Key<'a> {
    x: u32,
    y: u32,
    name: &'a str,
    stroke: &'a Stroke,
}

#[derive(Serialize)]
struct Panel<'a> {
    x: u32,
    y: u32,
    centre: u32,
    caption: &'a str,
    svg: &'a str,
}

/// An upper estimate of a label's width, since the font is the viewer's choice.
fn text_width(text: &str) -> u32 {
    9 * text.width() as u32
}

pub fn figure(title: &str, figure: &Figure) -> Result<String> {
    let charts = || figure.charts.iter();
    let widths = charts().map(|(caption, chart)| chart.size.0.max(text_width(caption)));
    let panel_width = widths.max().unwrap_or(PAGE_WIDTH);
    let has_captions = charts().any(|(caption, _)| !caption.is_empty());
    let caption_height = if has_captions { LINE_HEIGHT } else { 0 };
    let panel_height = caption_height + charts().map(|(_, chart)| chart.size.1).max().unwrap_or(0);
    let count = figure.charts.len() as u32;
    let mut columns = (PAGE_WIDTH / panel_width).min(count).max(1);
    while count.div_ceil(columns) > MOST_ROWS.max(2 * columns) {
        columns += 1;
    }
    let key_width = |name: &str| 56 + text_width(name);
    let widest_key = figure.legend.iter().map(|(name, _)| key_width(name)).max().unwrap_or(0);
    let width = (columns * panel_width).max(text_width(title)).max(widest_key);

    let (mut x, mut y) = (0, MARGIN + LINE_HEIGHT);
    let mut legend = Vec::new();
    for (name, stroke) in &figure.legend {
        if x + key_width(name) > width {
            (x, y) = (0, y + LINE_HEIGHT);
        }
        legend.push(Key { x: MARGIN + x, y: y + LINE_HEIGHT / 2, name, stroke });
        x += key_width(name);
    }
    let top = y + if legend.is_empty() { 0 } else { LINE_HEIGHT };
    let panels = (0..).zip(charts()).map(|(index, (caption, chart))| Panel {
        x: MARGIN + index % columns * panel_width,
        y: top + index / columns * panel_height + caption_height,
        centre: panel_width / 2,
        caption,
        svg: &chart.svg,
    });
    let layout = Layout {
        title,
        note: &figure.note,
        width: width + 2 * MARGIN,
        height: top + count.div_ceil(columns) * panel_height + MARGIN,
        legend,
        panels: panels.collect(),
    };
    // XML has no way to write these characters, not even as references.
    let is_illegal = |letter: char| {
        letter.is_control() && letter != '\n' || matches!(letter, '\u{fffe}' | '\u{ffff}')
    };
    Ok(render("figure.xml", include_str!("figure.xml"), layout)?.replace(is_illegal, "\u{fffd}"))
}
