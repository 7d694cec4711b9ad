//! Prices written as text or as scaled integers.

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Deserialize, Serialize)]
pub enum DecimalMark {
    #[serde(rename = ".")]
    Point,
    #[serde(rename = ",")]
    Comma,
}

impl DecimalMark {
    /// The mark, if this value can be read with only one.
    pub fn shown_by(text: &str) -> Option<Self> {
        match [Self::Point, Self::Comma].map(|mark| number(text, mark).is_some()) {
            [true, false] => Some(Self::Point),
            [false, true] => Some(Self::Comma),
            _ => None,
        }
    }
}

/// Whether a field is one of the usual spellings of "no value".
pub fn is_blank(text: &str) -> bool {
    text.len() <= 4
        && ["", "NA", "N/A", "#N/A", "NaN", "null", "None", "<NA>", "\\N", ".", "-"]
            .iter()
            .any(|blank| blank.eq_ignore_ascii_case(text))
}

/// A number, perhaps with a currency sign and groups of three digits.
pub fn number(text: &str, mark: DecimalMark) -> Option<f64> {
    if mark == DecimalMark::Point
        && let Ok(value) = text.parse()
    {
        return Some(value);
    }
    let text = text.trim_matches(['$', '€', '£', '¥', ' ', '\u{a0}']);
    let (decimal, group) = if mark == DecimalMark::Point { ('.', ',') } else { (',', '.') };
    let (whole, fraction) = text.split_once(decimal).unwrap_or((text, ""));
    let groups: Vec<&str> = whole.split([group, ' ', '\u{a0}', '\u{202f}', '\'', '’']).collect();
    let leading = groups[0].trim_start_matches(['-', '+']);
    let grouped = (1..=3).contains(&leading.len())
        && !leading.starts_with('0')
        && groups[1..].iter().all(|group| group.len() == 3);
    let point = if fraction.is_empty() { "" } else { "." };
    (groups.len() == 1 || grouped)
        .then(|| format!("{}{point}{fraction}", groups.concat()).parse().ok())?
}

/// `mantissa` / 10^`scale`, rounded as its decimal spelling would be.
pub fn scaled(mut mantissa: i128, mut scale: i32) -> f64 {
    // A quotient of two exact numbers is correctly rounded.
    while scale > 0 && mantissa.unsigned_abs() >> 53 != 0 && mantissa % 10 == 0 {
        (mantissa, scale) = (mantissa / 10, scale - 1);
    }
    mantissa as f64 / 10f64.powi(scale)
}

#[cfg(test)]
mod tests {
    use leadlag_testing::seeded;
    use proptest::prelude::*;

    use super::DecimalMark::{Comma, Point};
    use super::*;

    #[test]
    fn marks_are_told_only_where_they_can_be() {
        let cases = [
            ("51,23", Some(Comma)),
            ("1,234.5", Some(Point)),
            ("0,123", Some(Comma)),
            ("1,234", None),
            ("1.234", None),
            ("7", None),
        ];
        for (text, mark) in cases {
            assert_eq!(DecimalMark::shown_by(text), mark, "{text}");
        }
        assert_eq!(number("4,1E-4", Comma), Some(4.1e-4));
        assert_eq!(number("12,34.5", Point), None);
    }

    proptest! {
        #![proptest_config(seeded(2000))]

        #[test]
        fn every_spelling_gives_the_same_bits(thousands in 1..1000i128, units in 0..1000i128, fraction in 0..10_000i128) {
            let expected = format!("{thousands}{units:03}.{fraction:04}").parse().ok();
            prop_assert_eq!(number(&format!("${thousands},{units:03}.{fraction:04}"), Point), expected);
            prop_assert_eq!(number(&format!("{thousands}.{units:03},{fraction:04} €"), Comma), expected);
            let mantissa = (thousands * 1000 + units) * 10_000 + fraction;
            prop_assert_eq!(Some(scaled(mantissa, 4)), expected);
            prop_assert_eq!(Some(scaled(mantissa * 10i128.pow(14), 18)), expected);
        }

        #[test]
        fn no_text_panics(any in "\\PC{0,20}", likely in "[0-9.,' €eE+-]{0,16}") {
            DecimalMark::shown_by(&any);
            DecimalMark::shown_by(&likely);
        }
    }
}
