//! The estimators. A grid goes in, estimates come out; nothing here knows of files or Arrow.

pub mod dynamic;
pub mod estimates;
pub mod information_share;
pub mod local_level;
pub mod misfit;
pub mod mla;
pub mod model;
pub mod model_free;
pub mod price_discovery;
pub mod realized;
pub mod risk;
mod securities;
pub mod state_space;
pub mod thin_trading;

use serde::{Deserialize, Deserializer, Serialize};

pub use estimates::{Estimates, Status, Unfit};
pub use model::{Model, Request};

macro_rules! models {
    ($($name:literal => $variant:ident($model:ty),)*) => {
        /// Any model, with its keys.
        #[derive(Clone, Debug, Serialize)]
        #[serde(untagged)]
        pub enum AnyModel {
            $($variant($model),)*
        }

        impl AnyModel {
            /// Every model, with no key set.
            pub fn all() -> Vec<Self> {
                vec![$(Self::$variant(<$model>::default()),)*]
            }

            /// The model of that name, with its keys read from `keys`.
            pub fn read<'de, D: Deserializer<'de>>(name: &str, keys: D) -> Option<Result<Self, D::Error>> {
                match name {
                    $($name => Some(<$model>::deserialize(keys).map(Self::$variant)),)*
                    _ => None,
                }
            }

            /// The same model with no key set.
            pub fn with_defaults(&self) -> Self {
                match self {
                    $(Self::$variant(_) => Self::$variant(<$model>::default()),)*
                }
            }

            pub fn name(&self) -> &'static str {
                match self {
                    $(Self::$variant(_) => $name,)*
                }
            }
        }

        impl std::ops::Deref for AnyModel {
            type Target = dyn Model;

            fn deref(&self) -> &Self::Target {
                match self {
                    $(Self::$variant(model) => model,)*
                }
            }
        }
    };
}

// The report draws each topic from the first of these that a basket has.
models! {
    "risk" => Risk(risk::Risk),
    "realized" => Realized(realized::Realized),
    "mla" => Mla(mla::Mla),
    "local_level" => LocalLevel(local_level::LocalLevel),
    "score_driven" => ScoreDriven(dynamic::score_driven::ScoreDriven),
    "thin_trading" => ThinTrading(thin_trading::ThinTrading),
    "price_discovery" => PriceDiscovery(price_discovery::PriceDiscovery),
    "de_jong_nijman" => DeJongNijman(model_free::de_jong_nijman::DeJongNijman),
    "hayashi_yoshida" => HayashiYoshida(model_free::hayashi_yoshida::HayashiYoshida),
    "t_gas" => TGas(dynamic::t_gas::TGas),
    "dcc" => Dcc(dynamic::dcc::Dcc),
    "ewma" => Ewma(dynamic::ewma::Ewma),
    "previous_tick" => PreviousTick(model_free::previous_tick::PreviousTick),
    "information_share" => InformationShare(information_share::InformationShare),
}
