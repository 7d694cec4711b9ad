//! A named list of series that are fitted together.

use crate::grid::split_venue;

#[derive(Clone, Debug)]
pub struct Basket {
    pub name: String,
    /// Sorted; `None` for every symbol that trades that day.
    pub members: Option<Vec<String>>,
    /// Where it is defined, for messages.
    pub place: String,
}

impl Basket {
    /// The basket's series on a day that has `present`. A listed member is there even if it
    /// did not trade, so that it is named.
    pub fn series<'a>(&'a self, present: impl Iterator<Item = &'a String> + Clone) -> Vec<&'a str> {
        let Some(members) = &self.members else { return present.map(String::as_str).collect() };
        let mut names = Vec::new();
        for member in members {
            let venue_of = |name: &&String| matches!((split_venue(member), split_venue(name)), ((wanted, Some("*")), (symbol, Some(_))) if wanted == symbol);
            let before = names.len();
            names.extend(present.clone().filter(venue_of).map(String::as_str));
            names.extend((names.len() == before).then_some(member.as_str()));
        }
        names.sort_unstable();
        names.dedup();
        names
    }
}
