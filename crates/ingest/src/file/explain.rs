//! How a file is understood, for people.

use super::open::TickFile;
use crate::vendor::role::USUAL_NAMES;

impl TickFile<'_> {
    /// How the file is understood, as (what, how).
    pub fn explain(&self) -> Vec<(String, String)> {
        let zone = match (self.formats.zoned, self.formats.dates_only) {
            (true, _) => "given by the file".to_owned(),
            (_, true) => "dates only; trades count at the close".to_owned(),
            _ if self.reader.reading.timezone.is_some() => {
                format!("{}, from the pipeline file", self.formats.zone.name())
            }
            _ => format!(
                "{} (assumed; `timezone` under [input] changes it)",
                self.formats.zone.name()
            ),
        };
        let mut lines = vec![
            (
                "layout".to_owned(),
                format!("{} ({})", self.mapping.layout.name, self.source.describe()),
            ),
            ("holds".to_owned(), self.contents.reason.clone()),
            ("zone".to_owned(), zone),
        ];
        lines.extend(
            USUAL_NAMES
                .iter()
                .filter_map(|(role, _)| Some((role.name(), self.mapping.origin(*role)?))),
        );
        if self.formats.price_decimals > 0 {
            lines.push((
                "price scale".to_owned(),
                format!("divided by 1e{}", self.formats.price_decimals),
            ));
        }
        if self.formats.price_factor != 1.0 {
            lines.push(("price scale".to_owned(), format!("times {}", self.formats.price_factor)));
        }
        lines
    }
}
