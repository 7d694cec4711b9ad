//! Keys that are not valid paths, such as `a//b`. The client refuses a whole listing for one of them,
//! so each gets a placeholder before the client sees it.

use object_store::path::Path;
use percent_encoding::{NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};

/// A placeholder starts with this private-use character.
const MARK: char = '\u{f8ff}';

/// The key behind a placeholder.
pub fn original(path: &Path) -> Option<String> {
    Some(percent_decode_str(path.as_ref().strip_prefix(MARK)?).decode_utf8_lossy().into_owned())
}

/// Whether a key, as XML writes it, has a control character.
fn has_control(key: &str) -> bool {
    let code = |reference: &str| {
        let digits = reference.split_once(';')?.0;
        let hexadecimal = digits.strip_prefix('x').map(|digits| u8::from_str_radix(digits, 16));
        hexadecimal.unwrap_or_else(|| digits.parse()).ok()
    };
    key.split("&#").skip(1).filter_map(code).any(|code| code.is_ascii_control())
}

fn replaced(xml: &str, element: &str, is_odd: impl Fn(&str) -> bool) -> String {
    let opening = format!("<{element}>");
    let piece = |piece: &str| match piece.split_once(&format!("</{element}>")) {
        Some((key, rest)) if is_odd(key) || has_control(key) || Path::parse(key).is_err() => {
            format!("{MARK}{}</{element}>{rest}", utf8_percent_encode(key, NON_ALPHANUMERIC))
        }
        _ => piece.to_owned(),
    };
    xml.split(&opening).map(piece).collect::<Vec<_>>().join(&opening)
}

/// A page of a listing, with placeholders. The client would strip a slash from either end of a
/// key, which makes a folder's marker look like an empty file.
pub fn with_placeholders(xml: &str) -> String {
    let keys = replaced(xml, "Key", |key| key.starts_with('/') || key.ends_with('/'));
    replaced(&keys, "Prefix", |_| false)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_keys_that_are_no_paths_get_placeholders() {
        let listed = |key: &str| {
            let xml = with_placeholders(&format!("<Key>{key}</Key>"));
            original(&Path::parse(&xml["<Key>".len()..xml.len() - "</Key>".len()]).unwrap())
        };
        for key in ["a//b.csv", "/a.csv", "a/", "a/../b", "a/./b", "a\tb", "a&#x9;b", "a&#10;b"] {
            assert_eq!(listed(key).as_deref(), Some(key));
        }
        for key in ["a/b.csv", "raw trades/é%20.csv", "a&#39;b&amp;c"] {
            assert_eq!(listed(key), None);
        }
    }
}
