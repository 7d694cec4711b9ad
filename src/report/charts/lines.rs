//! Line charts, with bands and dots.

use leadlag_core::error::Result;
use leadlag_core::time::zone::date_of;
use plotters::prelude::*;
use plotters::style::text_anchor::HPos;

use super::{COLOURS, Drawing, STYLES, label, range, shortened, svg};
use crate::output::rounded;
use crate::report::table::Column;

/// The most points drawn on a line. A longer line is thinned.
const MOST_POINTS: usize = 400;
/// The name of an axis that holds the logarithm of seconds.
const HORIZON: &str = "horizon, seconds";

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
    /// Who moves first at negative x, and who at positive x.
    pub sides: Option<[&'a str; 2]>,
}

/// Lines whose x is a horizon in seconds, on a logarithmic scale.
pub fn by_horizon(curves: &[Line], unit: &str) -> Result<Drawing> {
    let stretched = |line: &Line| Line {
        name: line.name.clone(),
        style: line.style,
        points: line.points.iter().map(|&[x, y, low, high]| [x.log10(), y, low, high]).collect(),
    };
    let axes = Axes { x: HORIZON, y: unit, wide: false, sides: None };
    let drawing = lines(&curves.iter().map(stretched).collect::<Vec<_>>(), axes)?;
    Ok(Drawing { data: line_data(curves.iter(), axes), ..drawing })
}

pub fn lines(lines: &[Line], axes: Axes<'_>) -> Result<Drawing> {
    plot(lines, &[], axes, MOST_POINTS)
}

/// Lines in full, under sets of dots. Each set comes with its dots' radius.
pub fn with_dots(lines: &[Line], dots: &[(Line, u32)], axes: Axes<'_>) -> Result<Drawing> {
    plot(lines, dots, axes, usize::MAX)
}

/// Every point of the lines, with the axes' titles, so that charts with different units can share a file.
fn line_data<'a>(lines: impl Iterator<Item = &'a Line>, axes: Axes<'_>) -> Vec<Column> {
    let named = lines.flat_map(|line| line.points.iter().map(|point| (&line.name, point)));
    let (names, points): (Vec<_>, Vec<&[f64; 4]>) = named.unzip();
    let numbers = |name, index: usize| Column::decimals(name, points.iter().map(|x| x[index]));
    let x = match axes.x {
        "date" => Column::text("x", points.iter().map(|point| date_of(point[0] as i32))),
        _ => numbers("x", 0),
    };
    vec![
        Column::text("series", names),
        x,
        numbers("y", 1),
        numbers("low", 2),
        numbers("high", 3),
        Column::text("x_axis", vec![axes.x; points.len()]),
        Column::text("y_axis", vec![axes.y; points.len()]),
    ]
}

fn plot(lines: &[Line], dots: &[(Line, u32)], axes: Axes<'_>, most: usize) -> Result<Drawing> {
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
    let drawing = svg(if axes.wide { (720, 290) } else { (360, 240) }, |area| {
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
                &format!("← {} first", shortened(left)),
                &label(14, HPos::Left, &BLACK),
                (66, 18),
            )?;
            area.draw_text(
                &format!("{} first →", shortened(right)),
                &label(14, HPos::Right, &BLACK),
                (width as i32 - 16, 18),
            )?;
        }
        Ok(())
    })?;
    let data = line_data(lines.iter().chain(dots.iter().map(|set| &set.0)), axes);
    Ok(Drawing { data, ..drawing })
}
