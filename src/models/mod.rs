//! The models and their options, which are the keys of a pipeline file's `[[fit]]`.
//!
//! Start from a model's `default()`, set its fields, and give it to [`Fit::new`](crate::Fit::new).

#[cfg(any(test, feature = "engine"))]
pub(crate) mod against;
pub(crate) mod dynamic;
pub(crate) mod estimates;
#[cfg(test)]
mod example;
pub(crate) mod information_share;
pub(crate) mod local_level;
pub(crate) mod misfit;
pub(crate) mod mla;
pub(crate) mod model;
pub(crate) mod model_free;
pub(crate) mod price_discovery;
pub(crate) mod realized;
pub(crate) mod risk;
pub(crate) mod rows;
mod securities;
pub(crate) mod state_space;
pub(crate) mod thin_trading;

use serde::Serialize;

pub use crate::span::Span;
pub use dynamic::score::{Correlation, Dynamics, Scaling};
pub(crate) use estimates::{Estimates, Status};
pub use mla::{Scale, Structure};
pub use model::MaxLag;
pub(crate) use model::{Model, Request};
pub use model_free::de_jong_nijman::{Errors, Spread};
pub use model_free::regressors::Regressor;
pub use price_discovery::CrossEffects;
pub use securities::SameSecurity;
pub use state_space::{Bounce, Method, Noise, StandardErrors, Start};

macro_rules! models {
    ($($(#[$only:meta])? $name:literal => $model:ident in $($module:ident)::+,)*) => {
        $($(#[$only])? pub use $($module)::+::$model;)*

        /// Any model, with its options.
        #[derive(Clone, Debug, Serialize)]
        #[serde(untagged)]
        #[non_exhaustive]
        pub enum AnyModel {
            $($(#[$only])? #[doc = concat!("`model = \"", $name, "\"`")] $model($model),)*
        }

        $($(#[$only])? impl From<$model> for AnyModel {
            fn from(model: $model) -> Self {
                Self::$model(model)
            }
        })*

        impl AnyModel {
            /// Every model, with its default options.
            pub fn all() -> Vec<Self> {
                vec![$($(#[$only])? Self::$model($model::default()),)*]
            }

            /// The model that a pipeline file calls `name`, with its options read from `keys`.
            pub fn read<'de, D: serde::Deserializer<'de>>(name: &str, keys: D) -> Option<Result<Self, D::Error>> {
                match name {
                    $($(#[$only])? $name => Some(serde::Deserialize::deserialize(keys).map(Self::$model)),)*
                    _ => None,
                }
            }

            /// Its name in a pipeline file.
            pub fn name(&self) -> &'static str {
                match self {
                    $($(#[$only])? Self::$model(_) => $name,)*
                }
            }

            pub(crate) fn get(&self) -> &dyn Model {
                match self {
                    $($(#[$only])? Self::$model(model) => model,)*
                }
            }
        }
    };
}

// The report draws each topic from the first of these that a basket has.
models! {
    "risk" => Risk in risk,
    "realized" => Realized in realized,
    "mla" => Mla in mla,
    "local_level" => LocalLevel in local_level,
    "score_driven" => ScoreDriven in dynamic::score_driven,
    "thin_trading" => ThinTrading in thin_trading,
    "price_discovery" => PriceDiscovery in price_discovery,
    "de_jong_nijman" => DeJongNijman in model_free::de_jong_nijman,
    "hayashi_yoshida" => HayashiYoshida in model_free::hayashi_yoshida,
    "t_gas" => TGas in dynamic::t_gas,
    "dcc" => Dcc in dynamic::dcc,
    "ewma" => Ewma in dynamic::ewma,
    "previous_tick" => PreviousTick in model_free::previous_tick,
    "information_share" => InformationShare in information_share,
    #[cfg(test)] "example" => Example in example,
}
