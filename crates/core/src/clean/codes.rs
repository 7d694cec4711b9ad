//! A feed's codes, as the pipeline file lists them.

use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
#[serde(untagged, expecting = "expected a code in quotes, or a whole number")]
pub enum Code {
    Text(String),
    Number(i64),
}

impl Code {
    pub fn is_any(&self) -> bool {
        matches!(self, Self::Text(code) if code == "*")
    }

    /// Whether a file's value is this code. "*" is any.
    pub fn is(&self, text: &str) -> bool {
        // Pandas writes whole numbers with a decimal once their column has a blank.
        let whole = text.strip_suffix(".0").unwrap_or(text);
        match self {
            Self::Text(code) => {
                self.is_any() || code.trim().to_lowercase() == whole.to_lowercase() || code == text
            }
            Self::Number(code) => whole.parse() == Ok(*code),
        }
    }
}

/// The conditions to keep. A row with several is kept only if all of them are listed.
#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
#[serde(untagged, expecting = "expected letters in quotes, or a list of codes")]
pub enum Conditions {
    /// TAQ's condition letters, or "*" for all.
    Letters(String),
    Codes(Vec<Code>),
}

/// The codes in a field that holds several.
pub fn split(text: &str) -> impl Iterator<Item = &str> {
    text.split(|letter: char| letter.is_whitespace() || "[]{}()'\",;|".contains(letter))
        .filter(|code| !code.is_empty())
}

impl Conditions {
    /// Whether a row with the conditions in `text` is kept. `letters` gives their TAQ letters.
    pub fn allow(&self, text: &str, letters: impl Fn(&str) -> String) -> bool {
        let letters = |text: &str| letters(text).replace(char::is_whitespace, "");
        match self {
            Self::Letters(kept) => {
                let is_kept = |letter: char| kept.chars().any(|x| x.eq_ignore_ascii_case(&letter));
                kept.contains('*') || letters(text).chars().all(is_kept)
            }
            Self::Codes(kept) => {
                let is_listed = |text: &str| kept.iter().any(|code| code.is(text));
                // The code 12 is not the codes 1 and 2.
                let has_letters = |text: &str| {
                    let letters = letters(text);
                    (letters.len() < 2 || !is_number(&letters))
                        && letters.chars().all(|letter| is_listed(&letter.to_string()))
                };
                is_listed(text)
                    || has_letters(text)
                    || split(text)
                        .all(|code| is_listed(code) || is_number(code) && has_letters(code))
            }
        }
    }
}

fn is_number(text: &str) -> bool {
    text.bytes().all(|byte| byte.is_ascii_digit())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn kept<'a>(conditions: &Conditions, texts: &[&'a str]) -> Vec<&'a str> {
        let letters = |text: &str| text.replace(',', "");
        texts.iter().copied().filter(|text| conditions.allow(text, letters)).collect()
    }

    #[test]
    fn every_condition_letter_is_tested() {
        let texts = ["", "@", " F I", "@FI", "e", "FTI", "O", "@  4"];
        assert_eq!(kept(&Conditions::Letters("@EFI".to_owned()), &texts), texts[..5]);
        assert_eq!(kept(&Conditions::Letters("*".to_owned()), &texts), texts);
    }

    #[test]
    fn a_listed_code_counts_whole() {
        let codes = vec![Code::Number(1), Code::Number(2), Code::Text("AT".to_owned())];
        let texts = ["", "1", "2.0", "1,2", "at", "AT 1", "12", "1,3", "A"];
        assert_eq!(kept(&Conditions::Codes(codes), &texts), texts[..6]);
    }
}
