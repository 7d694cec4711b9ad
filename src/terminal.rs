//! Keeps users' text from controlling a terminal or forging a line of a log.

use std::borrow::Cow;
use std::fmt::Write;

/// Control characters, Unicode's line separators, and the marks that reorder a line's text.
fn is_unprintable(letter: char) -> bool {
    letter.is_control() || matches!(letter, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// Text as one printable line. The escapes are JSON's, so that a line of JSON keeps its meaning.
pub fn printable(text: &str) -> Cow<'_, str> {
    if !text.contains(is_unprintable) {
        return Cow::Borrowed(text);
    }
    let mut line = String::new();
    for letter in text.chars() {
        // Writing to a string cannot fail.
        let _ = match letter {
            '\n' => line.write_str("\\n"),
            '\r' => line.write_str("\\r"),
            '\t' => line.write_str("\\t"),
            _ if is_unprintable(letter) => write!(line, "\\u{:04x}", u32::from(letter)),
            _ => line.write_char(letter),
        };
    }
    Cow::Owned(line)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn escapes_read_back_as_json_and_other_text_is_unchanged() {
        let text = "A\u{1b}[2J\r\nerror:\t\u{7f}\u{9b}\u{202e}\u{2028}";
        let line = printable(text);
        assert!(line.chars().all(|letter| (' '..='~').contains(&letter)), "{line}");
        assert_eq!(serde_json::from_str::<String>(&format!("\"{line}\"")).unwrap(), text);
        assert_eq!(printable("Nestlé 日本 C:\\trades"), "Nestlé 日本 C:\\trades");
    }
}
