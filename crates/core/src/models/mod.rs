//! One module for each model: a grid goes in, estimates come out.

pub mod against;
pub mod dynamic;
pub mod estimates;
#[cfg(test)]
mod example;
pub mod information_share;
pub mod leads;
pub mod local_level;
pub mod mean_model;
pub mod misfit;
pub mod mla;
pub mod model;
pub mod model_free;
pub mod parameters;
pub mod price_discovery;
pub mod realized;
pub mod risk;
pub mod rows;
mod securities;
pub mod state_space;
pub mod thin_trading;

pub use estimates::{Estimates, Status};
pub use model::{Model, Request};
pub use options::*;
use serde::Serialize;

macro_rules! models {
    ($($(#[$only:meta])? $name:literal => $model:ident in $($module:ident)::+,)*) => {
        /// What users of the library see of the models.
        pub mod options {
            $($(#[$only])? pub use super::$($module)::+::$model;)*

            pub use super::AnyModel;
            pub use super::dynamic::score::{Correlation, Dynamics, Scaling};
            pub use super::mla::{Scale, Structure};
            pub use super::model::MaxLag;
            pub use super::model_free::de_jong_nijman::{Errors, Spread};
            pub use super::model_free::regressors::Regressor;
            pub use super::price_discovery::CrossEffects;
            pub use super::securities::SameSecurity;
            pub use super::state_space::{Bounce, Method, Noise, StandardErrors, Start};
            pub use crate::span::Span;
        }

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

            #[doc(hidden)]
            pub fn get(&self) -> &dyn Model {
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
    "leads" => Leads in leads,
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
