//! Numbers as people read them.

/// A number to `digits` significant digits.
pub fn rounded(value: f64, digits: usize) -> String {
    let value: f64 = format!("{value:.0$e}", digits - 1).parse().unwrap_or(value);
    if value == 0.0 || (1e-4..1e12).contains(&value.abs()) {
        value.to_string()
    } else {
        format!("{value:e}")
    }
}

/// A column's numbers with the same decimals: enough for `digits` significant digits of the largest,
/// and two of the median. NaN is blank.
pub fn aligned(values: impl Iterator<Item = f64> + Clone, digits: i32) -> Vec<String> {
    let mut sizes: Vec<f64> =
        values.clone().map(f64::abs).filter(|size| *size > 0.0 && size.is_finite()).collect();
    sizes.sort_by(f64::total_cmp);
    let needed = |size: Option<&f64>, digits: i32| {
        size.map_or(0, |size| digits - 1 - size.log10().floor() as i32)
    };
    let most = needed(sizes.last(), digits);
    let decimals = most.max(needed(sizes.get(sizes.len() / 2), 2).min(most + 2)).clamp(0, 12);
    let shown = |value: f64| {
        // A value that rounds to zero loses its sign.
        let value = if value.abs() < 0.5 / 10f64.powi(decimals) { 0.0 } else { value };
        if value.is_finite() { format!("{value:.0$}", decimals as usize) } else { String::new() }
    };
    values.map(shown).collect()
}
