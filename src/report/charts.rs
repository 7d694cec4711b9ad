//! Line charts and heat maps as SVG. The backend escapes their text.

use std::ops::Range;

use leadlag_core::error::{Error, Result};
use leadlag_core::time::zone::date_of;
use plotters::coord::Shift;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use crate::output::{aligned, rounded};

/// Okabe and Ito's colours, which colour-blind readers can tell apart.
const COLOURS: [RGBColor; 7] = [
    RGBColor(0x00, 0x72, 0xB2),
    RGBColor(0xD5, 0x5E, 0x00),
    RGBColor(0x00, 0x9E, 0x73),
    RGBColor(0xCC, 0x79, 0xA7),
    RGBColor(0xE6, 0x9F, 0x00),
    RGBColor(0x56, 0xB4, 0xE9),
    RGBColor(0x22, 0x22, 0x22),
];
pub const STYLES: usize = COLOURS.len();
/// The most points drawn on a line. A longer line is thinned.
const MOST_POINTS: usize = 400;
/// The name of an axis that holds the logarithm of seconds.
const HORIZON: &str = "horizon, seconds";

pub fn colour_of(style: usize) -> String {
    let RGBColor(red, green, blue) = COLOURS[style % STYLES];
    format!("#{red:02X}{green:02X}{blue:02X}")
}

pub struct Line {
    pub name: String,
    /// The index of its colour.
    pub style: usize,
    /// x, y, and the lower and upper end of a band, which may be NaN.
    pub points: Vec<[f64; 4]>,
}

#[derive(Clone, Copy)]
pub struct Axes<'a> {
    /// The x axis' title. With "date", its values are days since 1970.
    pub x: &'a str,
    pub y: &'a str,
    pub wide: bool,
    /// Who leads at negative x, and who at positive x.
    pub sides: Option<[&'a str; 2]>,
}

type Drawn = std::result::Result<(), Box<dyn std::error::Error>>;

fn svg(
    size: (u32, u32),
    draw: impl FnOnce(&DrawingArea<SVGBackend<'_>, Shift>) -> Drawn,
) -> Result<String> {
    let mut text = String::new();
    {
        let area = SVGBackend::with_string(&mut text, size).into_drawing_area();
        draw(&area).and_then(|()| Ok(area.present()?)).map_err(Error::internal)?;
    }
    // Inline SVG needs no namespace, and the page should not even seem to name a host.
    Ok(text
        .replace(" xmlns=\"http://www.w3.org/2000/svg\"", "")
        .replace(" opacity=\"1\"", "")
        .replace(" font-family=\"sans-serif\"", ""))
}

fn label(size: u32, alignment: HPos, colour: &'static RGBColor) -> TextStyle<'static> {
    ("sans-serif", size).into_font().color(colour).pos(Pos::new(alignment, VPos::Center))
}

fn shortened(name: &str) -> String {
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

/// Lines whose x is a horizon in seconds, on a logarithmic scale.
pub fn by_horizon(curves: &[Line], unit: &str) -> Result<String> {
    let stretched = |line: &Line| Line {
        name: line.name.clone(),
        style: line.style,
        points: line.points.iter().map(|&[x, y, low, high]| [x.log10(), y, low, high]).collect(),
    };
    let axes = Axes { x: HORIZON, y: unit, wide: false, sides: None };
    lines(&curves.iter().map(stretched).collect::<Vec<_>>(), axes)
}

pub fn lines(lines: &[Line], axes: Axes<'_>) -> Result<String> {
    plot(lines, &[], axes, MOST_POINTS)
}

/// Lines in full, under sets of dots. Each set comes with its dots' radius.
pub fn with_dots(lines: &[Line], dots: &[(Line, u32)], axes: Axes<'_>) -> Result<String> {
    plot(lines, dots, axes, usize::MAX)
}

fn plot(lines: &[Line], dots: &[(Line, u32)], axes: Axes<'_>, most: usize) -> Result<String> {
    let points = || lines.iter().chain(dots.iter().map(|set| &set.0)).flat_map(|line| &line.points);
    let x_range = range(points().map(|point| point[0]), 0.01);
    let mut y_range = range(points().flat_map(|point| point[1..].to_vec()), 0.06);
    y_range.end += if axes.sides.is_some() { 0.12 * (y_range.end - y_range.start) } else { 0.0 };
    let x_label = |value: &f64| {
        if axes.x == "date" {
            date_of(value.round() as i32).to_string()
        } else if axes.x == HORIZON {
            rounded(10f64.powf(*value), 3)
        } else {
            rounded((value * 1e9).round() / 1e9 + 0.0, 4)
        }
    };
    svg(if axes.wide { (720, 290) } else { (360, 240) }, |area| {
        let mut builder = ChartBuilder::on(area);
        let mut chart = builder
            .margin_top(8)
            .margin_left(3)
            .margin_right(if axes.x == "date" { 36 } else { 12 })
            .x_label_area_size(40)
            .y_label_area_size(57)
            .build_cartesian_2d(x_range.clone(), y_range.clone())?;
        let x_labels = if axes.x == "date" {
            (if axes.wide { 7 } else { 3 }).min(1 + (x_range.end - x_range.start) as usize)
        } else if axes.x == HORIZON {
            4
        } else {
            7
        };
        (chart
            .configure_mesh()
            .max_light_lines(0)
            .bold_line_style(RGBColor(232, 232, 232))
            .axis_style(RGBColor(90, 90, 90)))
        .x_labels(x_labels)
        .y_labels(7)
        .x_label_formatter(&x_label)
        .y_label_formatter(&|value| rounded((value * 1e12).round() / 1e12 + 0.0, 5))
        .x_desc(axes.x)
        .y_desc(axes.y)
        .label_style(("sans-serif", 14))
        .axis_desc_style(("sans-serif", 15))
        .draw()?;
        if y_range.contains(&0.0) {
            chart.draw_series(LineSeries::new(
                [(x_range.start, 0.0), (x_range.end, 0.0)],
                RGBColor(150, 150, 150),
            ))?;
        }
        for line in lines {
            let colour = COLOURS[line.style % STYLES];
            let shown: Vec<_> = line
                .points
                .iter()
                .filter(|point| point[1].is_finite())
                .step_by(line.points.len().div_ceil(most).max(1))
                .collect();
            let banded = shown.iter().filter(|point| (point[2] + point[3]).is_finite());
            let outline: Vec<_> = banded
                .clone()
                .map(|point| (point[0], point[2]))
                .chain(banded.rev().map(|point| (point[0], point[3])))
                .collect();
            chart.draw_series(
                (!outline.is_empty()).then(|| Polygon::new(outline, colour.mix(0.18))),
            )?;
            chart.draw_series(LineSeries::new(
                shown.iter().map(|point| (point[0], point[1])),
                colour.stroke_width(2),
            ))?;
            chart.draw_series(
                shown
                    .iter()
                    .filter(|_| shown.len() == 1)
                    .map(|point| Circle::new((point[0], point[1]), 4, colour.filled())),
            )?;
        }
        for (set, radius) in dots {
            let style = COLOURS[set.style % STYLES].filled();
            let dot = |point: &[f64; 4]| Circle::new((point[0], point[1]), *radius, style);
            chart.draw_series(set.points.iter().map(dot))?;
        }
        if let Some([left, right]) = axes.sides {
            let (width, _) = area.dim_in_pixel();
            area.draw_text(
                &format!("← {} leads", shortened(left)),
                &label(14, HPos::Left, &BLACK),
                (66, 18),
            )?;
            area.draw_text(
                &format!("{} leads →", shortened(right)),
                &label(14, HPos::Right, &BLACK),
                (width as i32 - 16, 18),
            )?;
        }
        Ok(())
    })
}

/// A dot plot of each symbol's seconds ahead of the others, with their confidence interval.
pub fn timeline(rows: &[(&str, [f64; 3])]) -> Result<String> {
    const ROW: i32 = 26;
    let span = range(rows.iter().flat_map(|row| row.1).chain([0.0]), 0.04);
    let longest = rows.iter().map(|row| shortened(row.0).chars().count()).max().unwrap_or(0) as i32;
    let left = 16 + 11 * longest;
    let right = left + 380;
    let bottom = 8 + ROW * rows.len() as i32;
    let x = |seconds: f64| left + (380.0 * (seconds - span.start) / (span.end - span.start)) as i32;
    let amounts = aligned(rows.iter().map(|row| row.1[0]), 2);
    svg((right as u32 + 90, bottom as u32 + 32), |area| {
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
        area.draw_text("← follows", &label(14, HPos::Left, &BLACK), (left, bottom + 16))?;
        Ok(area.draw_text("leads →", &label(14, HPos::Right, &BLACK), (right, bottom + 16))?)
    })
}

/// A cell of a heat map: its row's and its column's symbol, its value, and any stars.
pub type Square<'a> = (&'a str, &'a str, f64, &'a str);

/// A heat map, blue above zero and orange below. A small one prints its numbers, and a large one
/// marks negative cells with a dash, so that the sign survives printing in grey.
pub fn heat_map(squares: &[Square<'_>], [rows, columns, unit]: [&str; 3]) -> Result<String> {
    let mut names: Vec<&str> = squares.iter().flat_map(|square| [square.0, square.1]).collect();
    names.sort_unstable();
    names.dedup();
    let count = names.len() as i32;
    let is_small = count <= 12;
    let longest =
        names.iter().map(|name| shortened(name).chars().count()).max().unwrap_or(0) as i32;
    let (cell_width, cell_height, font) = if is_small {
        (58, 38, 15)
    } else {
        ((1000 / count).clamp(10, 24), (1000 / count).clamp(10, 24), (1000 / count).clamp(10, 14))
    };
    let is_upright = is_small && longest <= 6;
    let left = 30 + longest * font * 3 / 5;
    let top = 30 + if is_upright { 14 } else { longest * font * 3 / 5 };
    let largest = squares
        .iter()
        .map(|square| square.2.abs())
        .filter(|value| value.is_finite())
        .fold(f64::MIN_POSITIVE, f64::max);
    let shade = |share: f64| {
        let RGBColor(red, green, blue) = COLOURS[usize::from(share < 0.0)];
        let mixed = |channel: u8| (255.0 - share.abs() * (255.0 - f64::from(channel))) as u8;
        RGBColor(mixed(red), mixed(green), mixed(blue))
    };
    let width = (left + count * cell_width).max(left + 240) + 6;
    let bottom = top + count * cell_height;
    svg((width as u32, bottom as u32 + 62), |area| {
        let sideways = |style: TextStyle<'static>| style.transform(FontTransform::Rotate270);
        area.draw_text(
            columns,
            &label(15, HPos::Center, &BLACK),
            (left + (count * cell_width).max(240) / 2, 10),
        )?;
        area.draw_text(
            rows,
            &sideways(label(15, HPos::Center, &BLACK)),
            (10, top + count * cell_height / 2),
        )?;
        for (index, name) in (0..).zip(&names) {
            area.draw_text(
                &shortened(name),
                &label(font as u32, HPos::Right, &BLACK),
                (left - 4, top + index * cell_height + cell_height / 2),
            )?;
            let (style, gap) = if is_upright {
                (label(font as u32, HPos::Center, &BLACK), 10)
            } else {
                (sideways(label(font as u32, HPos::Left, &BLACK)), 4)
            };
            area.draw_text(
                &shortened(name),
                &style,
                (left + index * cell_width + cell_width / 2, top - gap),
            )?;
        }
        for &(row, column, value, stars) in squares.iter().filter(|square| square.2.is_finite()) {
            let index = |name| names.partition_point(|other| *other < name) as i32;
            let x = left + index(column) * cell_width;
            let y = top + index(row) * cell_height;
            let share = value / largest;
            area.draw(&Rectangle::new(
                [(x, y), (x + cell_width - 1, y + cell_height - 1)],
                shade(share).filled(),
            ))?;
            let style =
                label(font as u32, HPos::Center, if share.abs() > 0.7 { &WHITE } else { &BLACK });
            if is_small {
                area.draw_text(
                    &format!("{value:.0$}", if largest < 10.0 { 3 } else { 0 }),
                    &style,
                    (x + cell_width / 2, y + if stars.is_empty() { 19 } else { 14 }),
                )?;
            }
            let mark = if is_small {
                stars
            } else {
                [["", "-"], ["*", "-*"]][usize::from(!stars.is_empty())][usize::from(share < -0.05)]
            };
            if !mark.is_empty() {
                area.draw_text(
                    mark,
                    &style,
                    (x + cell_width / 2, y + if is_small { 30 } else { cell_height / 2 }),
                )?;
            }
        }
        let lowest = if squares.iter().any(|square| square.2 < 0.0) { -1.0 } else { 0.0 };
        for step in 0..24 {
            let share = lowest + (1.0 - lowest) * f64::from(step) / 23.0;
            area.draw(&Rectangle::new(
                [(left + 10 * step, bottom + 12), (left + 10 * step + 10, bottom + 22)],
                shade(share).filled(),
            ))?;
        }
        area.draw_text(
            &rounded(lowest * largest + 0.0, 2),
            &label(14, HPos::Left, &BLACK),
            (left, bottom + 33),
        )?;
        area.draw_text(
            &rounded(largest, 2),
            &label(14, HPos::Right, &BLACK),
            (left + 240, bottom + 33),
        )?;
        Ok(area.draw_text(unit, &label(14, HPos::Center, &BLACK), (left + 120, bottom + 50))?)
    })
}
