//! Heat maps of matrices.

use std::collections::HashMap;

use leadlag_core::error::Result;
use plotters::prelude::*;
use plotters::style::text_anchor::HPos;

use super::{COLOURS, Drawing, label, shortened, svg};
use crate::output::rounded;
use crate::report::table::Column;

/// A cell of a heat map: its row's and its column's symbol, its value, and any stars.
pub type Square<'a> = (&'a str, &'a str, f64, &'a str);

/// A heat map, blue above zero and orange below. A small one prints its numbers, and a large one
/// marks negative cells with a dash, so that the sign survives printing in grey.
pub fn heat_map(squares: &[Square<'_>], [rows, columns, unit]: [&str; 3]) -> Result<Drawing> {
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
    let drawing = svg((width as u32, bottom as u32 + 62), |area| {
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
    })?;
    let data = vec![
        Column::text("row", squares.iter().map(|square| square.0)),
        Column::text("column", squares.iter().map(|square| square.1)),
        Column::decimals("value", squares.iter().map(|square| square.2)),
        Column::stars(squares.iter().map(|square| square.3)),
    ];
    Ok(Drawing { data, matrix: matrix(squares, &names, rows), ..drawing })
}

/// A column of the rows' names under `heading`, and then each name's values and any stars.
fn matrix(squares: &[Square<'_>], names: &[&str], heading: &str) -> Vec<Column> {
    let cells: HashMap<_, _> = squares.iter().map(|x| ((x.0, x.1), (x.2, x.3))).collect();
    let has_stars = squares.iter().any(|square| !square.3.is_empty());
    let mut columns = vec![Column::text(heading, names)];
    for name in names {
        let own = names.iter().map(|row| *cells.get(&(*row, *name)).unwrap_or(&(f64::NAN, "")));
        columns.push(Column::decimals(name, own.clone().map(|cell| cell.0)).named(name));
        if has_stars {
            columns.push(Column::stars(own.map(|cell| cell.1)).named(format!("{name}_stars")));
        }
    }
    columns
}
