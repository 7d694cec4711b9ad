//! Numbers as the verdicts word them.

/// A length of time to two significant digits, as in "0.31 s" or "120 s".
pub fn seconds(value: f64) -> String {
    let digits = (1.0 - value.abs().log10().floor()).clamp(0.0, 4.0) as usize;
    let text = format!("{value:.digits$}");
    let short = if digits > 0 { text.trim_end_matches('0').trim_end_matches('.') } else { &text };
    format!("{short} s")
}

pub fn ahead_or_behind(seconds_ahead: f64) -> String {
    format!(
        "{} by {}",
        if seconds_ahead < 0.0 { "behind" } else { "ahead" },
        seconds(seconds_ahead.abs())
    )
}

/// A q-value, rounded up so that it never looks more significant than it is.
pub fn q_text(q_value: f64) -> String {
    match q_value {
        ..0.001 => "q < 0.001".to_owned(),
        _ => format!("q = {}", (1000.0 * q_value.min(1.0)).ceil() / 1000.0),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn seconds_keep_two_digits_and_q_values_round_up() {
        let found = [0.003, 0.3149, 2.0, 14.7, 100.0, 0.0].map(seconds);
        assert_eq!(found, ["0.003 s", "0.31 s", "2 s", "15 s", "100 s", "0 s"]);
        assert_eq!([0.0502, 0.0004].map(q_text), ["q = 0.051", "q < 0.001"]);
    }
}
