//! One `[[fit]]` of the pipeline file.

use std::ops::Range;

use chrono::NaiveDate;
use leadlag_core::error::Result;
use leadlag_core::grid::{Grid, SECOND};
use leadlag_core::models::AnyModel;
use leadlag_core::models::against::INDEX;
use leadlag_core::span::Span;
use leadlag_core::time::market::{Market, Session};
use leadlag_ingest::QuoteUse;
use serde::{Deserialize, Serialize};

use crate::config::basket::Basket;
use crate::config::source::{Names, Section, TimeOfDay, unknown};

/// The most steps in a window: 1 ms for a little over an hour.
const MOST_CELLS: i64 = 4_000_000;
/// The most cells of all series together, at a step below a second.
const MOST_SERIES_CELLS: usize = 200_000_000;
/// The most series of a pairwise fit, which then has 19,900 pairs.
const MOST_PAIRWISE: usize = 200;
/// The most rows that one fit adds to a day's `correlograms`. Each is tested across days.
const MOST_CORRELOGRAM_ROWS: usize = 1_000_000;
const MIN_OBSERVATIONS: usize = 100;
/// With fewer prices a symbol, a day is thin at any step.
const FEW_PRICES: usize = 500;
/// What the key `step` says for a step that suits each day.
pub const AUTO: &str = "auto";

/// What a fit takes for a symbol's price.
#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Price {
    #[default]
    Trade,
    /// The mid-quote.
    Mid,
}

/// The key `step`; `None` for "auto".
#[derive(Deserialize)]
#[serde(try_from = "String")]
struct Step(Option<Span>);

impl TryFrom<String> for Step {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        if text.trim().eq_ignore_ascii_case(AUTO) {
            return Ok(Self(None));
        }
        Span::try_from(text)
            .map(|span| Self(Some(span)))
            .map_err(|problem| format!("{problem}, nor \"{AUTO}\""))
    }
}

#[derive(Clone, Debug)]
pub struct FitSettings {
    pub name: String,
    pub model: AnyModel,
    /// `None` for all.
    pub baskets: Option<Vec<String>>,
    /// The shortest, if it is `auto`.
    pub step: Span,
    pub is_auto: bool,
    pub price: Price,
    /// Whether it takes mid-quotes in place of trades on the days that have them.
    pub prefers_mids: bool,
    /// Seconds after midnight, as the market's hours are.
    pub window: Option<[i32; 2]>,
    pub pairwise: bool,
    /// A series, or `INDEX`.
    pub against: Option<String>,
    pub min_observations: Option<usize>,
    /// The steps in its window on a full day; 0 for a default fit, whose step is a second.
    cells: usize,
}

impl FitSettings {
    pub fn new(model: AnyModel) -> Self {
        let name = model.name().to_owned();
        Self {
            name,
            prefers_mids: model.get().capabilities().prefers_mids,
            model,
            baskets: None,
            step: Span(SECOND),
            price: Price::Trade,
            window: None,
            pairwise: false,
            against: None,
            is_auto: false,
            min_observations: None,
            cells: 0,
        }
    }

    pub fn read(section: &mut Section<'_>, market: &Market, baskets: &[Basket]) -> Result<Self> {
        let model: Option<String> = section.take("model")?;
        let name: Option<String> = section.take("name")?;
        let chosen = section.take("baskets")?.map(Names::into_vec);
        let Step(step) = section.take("step")?.unwrap_or(Step(Some(Span(SECOND))));
        let is_auto = step.is_none();
        let step = step.unwrap_or(Span(SECOND));
        let window = section
            .take::<[TimeOfDay; 2]>("window")?
            .map(|window| market.seconds_of(window.map(|time| time.0)));
        let price = section.take::<Price>("price")?;
        let pairwise = section.take("pairwise")?.unwrap_or(false);
        let against = section.take::<String>("against")?.map(|name| name.trim().to_owned());
        let min_observations = section.take("min_observations")?;

        let model_name = model
            .ok_or_else(|| {
                section.error("model", "this fit needs a `model`, such as model = \"mla\"")
            })?
            .trim()
            .to_lowercase();
        let known: Vec<&str> = AnyModel::all().iter().map(AnyModel::name).collect();
        let model = AnyModel::read(&model_name, section.rest())
            .ok_or_else(|| section.error("model", unknown("model", &model_name, &known)))?;
        let model = model.map_err(|error| section.explain(&error))?;
        model.get().check(step.0).map_err(|bad| section.error(bad.0, bad.1))?;

        let name = name.unwrap_or(model.name().to_owned());
        section.require(!name.trim().is_empty(), "name", "a fit's name cannot be empty")?;
        let names: Vec<&str> = baskets.iter().map(|basket| basket.name.as_str()).collect();
        for basket in chosen.iter().flatten() {
            section.require(
                names.contains(&basket.as_str()),
                "baskets",
                unknown("basket", basket, &names),
            )?;
        }
        let [start, end] = window.unwrap_or([market.open, market.close]);
        let cells = (i64::from(end - start).max(0) * SECOND / step.0) as usize;
        let capabilities = model.get().capabilities();
        let fit = Self {
            name,
            prefers_mids: price.is_none() && capabilities.prefers_mids,
            model,
            baskets: chosen,
            step,
            is_auto,
            price: price.unwrap_or_default(),
            window,
            pairwise,
            against,
            min_observations,
            cells,
        };
        section.require(
            fit.price == Price::Trade || !capabilities.uses_sides || capabilities.prefers_mids,
            "price",
            "mid-quotes have no sides and no bounce; leave out `spread`, or `price`",
        )?;
        fit.check_clock(section, market)?;
        section.require(
            !(is_auto && fit.spanning_name().is_some()),
            "step",
            "a fit over all days needs one `step` for them all",
        )?;
        section.require(
            !(pairwise && fit.spanning_name().is_some()),
            "pairwise",
            "a fit over all days cannot be `pairwise`",
        )?;
        fit.check_against(section)?;
        Ok(fit)
    }

    fn check_against(&self, section: &Section<'_>) -> Result<()> {
        let Some(against) = &self.against else { return Ok(()) };
        let tells_leads = |model: &AnyModel| model.get().capabilities().tells_leads();
        let problem = if against.is_empty() || against.ends_with("@*") {
            "`against` must be one symbol, or \"*\" for an index of all the others".to_owned()
        } else if !tells_leads(&self.model) {
            let models = AnyModel::all().into_iter().filter(tells_leads);
            let names: Vec<_> = models.map(|model| model.name()).collect();
            format!("`against` needs a model that tells who leads: {}", names.join(", "))
        } else if self.pairwise {
            "a fit is `pairwise` or `against` a reference, not both".to_owned()
        } else if self.spanning_name().is_some() {
            "a fit over all days cannot be `against` a reference".to_owned()
        } else {
            return Ok(());
        };
        Err(section.error("against", problem))
    }

    /// The series that it is `against`, unless that is an index.
    pub fn reference(&self) -> Option<&str> {
        self.against.as_deref().filter(|name| *name != INDEX)
    }

    /// Whether the model sees the whole basket.
    pub fn takes_all_at_once(&self) -> bool {
        !self.pairwise && self.against.is_none()
    }

    fn check_clock(&self, section: &Section<'_>, market: &Market) -> Result<()> {
        let step = self.step;
        let [start, end] = self.window.unwrap_or([market.open, market.close]);
        let hours = format!("{} to {}", TimeOfDay::at(market.open), TimeOfDay::at(market.close));
        let window = format!("{} to {}", TimeOfDay::at(start), TimeOfDay::at(end));
        section.require(start < end, "window", "a window must end after it starts")?;
        section.require(
            start >= market.open && end <= market.close,
            "window",
            format!("the window {window} is outside the market's hours, {hours}"),
        )?;
        let is_regular = step.0 <= 1800 * SECOND && (step.0 % SECOND == 0 || SECOND % step.0 == 0);
        section.require(
            is_regular,
            "step",
            "`step` must be from 1ms to 30m, and be whole seconds or divide a second",
        )?;
        let length = i64::from(end - start) * SECOND;
        if self.model.get().capabilities().uses_ticks {
            return Ok(());
        }
        section.require(length % step.0 == 0 && length > step.0, "step", format!("a step of {step} does not fit the window {window}, which must be a whole number of steps"))?;
        let advice = format!(
            "a step of {step} makes {} cells from {window}, and the limit is {MOST_CELLS}; shorten the `window` or take a longer `step`",
            length / step.0
        );
        section.require(length / step.0 <= MOST_CELLS, "step", advice)
    }

    /// The prices that a symbol needs over all days.
    pub fn fewest_trades(&self) -> usize {
        self.min_observations.unwrap_or(MIN_OBSERVATIONS)
    }

    /// The prices that a symbol needs in `cells` cells of `step`. Long steps leave too few cells
    /// for the usual number.
    pub fn fewest_prices(&self, cells: usize, step: i64) -> usize {
        let has_few = step > SECOND
            && cells < 3 * MIN_OBSERVATIONS
            && !self.model.get().capabilities().uses_ticks;
        self.min_observations.unwrap_or(if has_few {
            (cells / 4).max(10)
        } else {
            MIN_OBSERVATIONS
        })
    }

    /// `min_observations`, unless it only spells out the default.
    pub fn own_minimum(&self) -> Option<usize> {
        let default =
            Self { min_observations: None, ..self.clone() }.fewest_prices(self.cells, self.step.0);
        self.min_observations.filter(|given| self.is_auto || *given != default)
    }

    /// The step for a day whose one-second prices are `seconds`.
    pub fn step_for(&self, seconds: &Grid) -> i64 {
        let is_free = self.is_auto && !self.model.get().capabilities().chooses_horizons;
        let chosen = is_free.then(|| seconds.supported_step());
        chosen.filter(|step| self.model.get().check(*step).is_ok()).unwrap_or(self.step.0)
    }

    /// Whether a day has few prices even at the step that was chosen for it.
    pub fn is_thin(&self, grid: &Grid) -> bool {
        self.is_auto && grid.step > SECOND && grid.observations() < FEW_PRICES * grid.size()
    }

    pub fn applies_to(&self, basket: &Basket) -> bool {
        self.baskets.as_ref().is_none_or(|names| names.contains(&basket.name))
    }

    /// Why a basket of this many series cannot be fitted, if it cannot.
    pub fn too_large(&self, series: usize) -> Option<String> {
        let (model, name) = (self.model.get(), &self.name);
        let capabilities = model.capabilities();
        let (most, advice) = match () {
            () if self.pairwise => {
                (MOST_PAIRWISE, "split the basket, or fit each symbol `against` an index")
            }
            () if self.against.is_some() => (usize::MAX, ""),
            () => (capabilities.most_symbols, capabilities.when_too_large),
        };
        let ordered_pairs = match () {
            () if self.pairwise => 2 * series * series.saturating_sub(1),
            () if self.against.is_some() => 2 * series,
            () => series * series,
        };
        let rows = ordered_pairs * model.correlogram_lags();
        if series > most {
            Some(format!(
                "{series} symbols are too many for fit `{name}`, whose limit is {most}; {advice}"
            ))
        } else if rows > MOST_CORRELOGRAM_ROWS {
            Some(format!(
                "fit `{name}` would write {rows} rows of `correlograms` a day for {series} symbols, and the limit is {MOST_CORRELOGRAM_ROWS}; lower `max_lag`, and take a longer `step` for long lags"
            ))
        } else if self.step.0 < SECOND
            && !capabilities.uses_ticks
            && series * self.cells > MOST_SERIES_CELLS
        {
            Some(format!(
                "fit `{name}` has {} cells for each of {series} symbols, and the limit is {MOST_SERIES_CELLS} in all; take a longer `step`, a shorter `window` or fewer symbols",
                self.cells
            ))
        } else {
            None
        }
    }

    pub fn quote_use(&self) -> QuoteUse {
        let capabilities = self.model.get().capabilities();
        let mids = self.price == Price::Mid || self.prefers_mids;
        let is_fine = capabilities.uses_ticks || self.step.0 < SECOND || !self.is_daily();
        QuoteUse {
            mids,
            ticks: mids && is_fine,
            sides: capabilities.uses_sides && self.price == Price::Trade,
            are_optional: self.price != Price::Mid,
        }
    }

    /// Whether the model is fitted to each day.
    pub fn is_daily(&self) -> bool {
        !matches!(self.model, AnyModel::ThinTrading(_))
    }

    /// The name of this fit's estimate over all days, if it has one.
    pub fn spanning_name(&self) -> Option<String> {
        match &self.model {
            AnyModel::ThinTrading(_) => Some(self.name.clone()),
            AnyModel::DeJongNijman(model) if model.pool => Some(format!("{}_pooled", self.name)),
            _ => None,
        }
    }

    /// The part of a session in the window, in nanoseconds after the open. It may be empty.
    pub fn window_in(&self, market: &Market, date: NaiveDate, session: Session) -> Range<i64> {
        let clipped = |seconds| session.elapsed(market.zone.at(date, seconds));
        self.window.map_or(0..session.length(), |[start, end]| clipped(start)..clipped(end))
    }
}
