//! The standard nodes below a variable: its unit, its range, and how its history is kept.

use opcua_types::{
    DataTypeId, EUInformation, ExtensionObject, LocalizedText, ObjectTypeId, Range, ReferenceTypeId, Variant,
};

use crate::engine::Variable;
use crate::history::derived::Settings;
use crate::model::{Keyword, Language};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Property {
    EngineeringUnits,
    EuRange,
    HaConfiguration,
    Stepped,
    AggregateConfiguration,
    TreatUncertainAsBad,
    PercentDataBad,
    PercentDataGood,
    UseSlopedExtrapolation,
}

pub enum Shape {
    Object(ObjectTypeId, ReferenceTypeId),
    Value(DataTypeId),
}

impl Property {
    pub const ALL: [Self; 9] = [
        Self::EngineeringUnits,
        Self::EuRange,
        Self::HaConfiguration,
        Self::Stepped,
        Self::AggregateConfiguration,
        Self::TreatUncertainAsBad,
        Self::PercentDataBad,
        Self::PercentDataGood,
        Self::UseSlopedExtrapolation,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::EngineeringUnits => "EngineeringUnits",
            Self::EuRange => "EURange",
            Self::HaConfiguration => "HA Configuration",
            Self::Stepped => "Stepped",
            Self::AggregateConfiguration => "AggregateConfiguration",
            Self::TreatUncertainAsBad => "TreatUncertainAsBad",
            Self::PercentDataBad => "PercentDataBad",
            Self::PercentDataGood => "PercentDataGood",
            Self::UseSlopedExtrapolation => "UseSlopedExtrapolation",
        }
    }

    /// None for those directly below the variable.
    pub fn parent(self) -> Option<Self> {
        match self {
            Self::EngineeringUnits | Self::EuRange | Self::HaConfiguration => None,
            Self::Stepped | Self::AggregateConfiguration => Some(Self::HaConfiguration),
            _ => Some(Self::AggregateConfiguration),
        }
    }

    pub fn shape(self) -> Shape {
        match self {
            Self::HaConfiguration => Shape::Object(
                ObjectTypeId::HistoricalDataConfigurationType,
                ReferenceTypeId::HasHistoricalConfiguration,
            ),
            Self::AggregateConfiguration => {
                Shape::Object(ObjectTypeId::AggregateConfigurationType, ReferenceTypeId::HasComponent)
            }
            Self::EngineeringUnits => Shape::Value(DataTypeId::EUInformation),
            Self::EuRange => Shape::Value(DataTypeId::Range),
            Self::PercentDataBad | Self::PercentDataGood => Shape::Value(DataTypeId::Byte),
            _ => Shape::Value(DataTypeId::Boolean),
        }
    }

    pub fn applies_to(self, variable: &Variable) -> bool {
        match self {
            Self::EngineeringUnits => variable.channel.unit.is_some(),
            // A counter's range says nothing of its daily increments.
            Self::EuRange => variable.channel.range.is_some() && variable.parent.is_none(),
            _ => variable.history.is_some(),
        }
    }

    pub fn value(self, variable: &Variable, language: Language) -> Option<Variant> {
        Some(match self {
            Self::EngineeringUnits => {
                let unit = variable.channel.unit.as_ref()?;
                let (namespace, unit_id) = unit.identifier();
                let display_name = LocalizedText::new(language.word(), unit.symbol(language));
                let description = display_name.clone();
                let unit =
                    EUInformation { namespace_uri: namespace.into(), unit_id, display_name, description };
                ExtensionObject::from_message(unit).into()
            }
            Self::EuRange => {
                let range = variable.channel.range?;
                ExtensionObject::from_message(Range { low: range.low, high: range.high }).into()
            }
            Self::Stepped => variable.is_stepped().into(),
            Self::TreatUncertainAsBad => Settings::DEFAULT.uncertain_is_bad.into(),
            Self::UseSlopedExtrapolation => Settings::DEFAULT.sloped_extrapolation.into(),
            Self::PercentDataBad => Settings::DEFAULT.percent_bad.into(),
            Self::PercentDataGood => Settings::DEFAULT.percent_good.into(),
            Self::HaConfiguration | Self::AggregateConfiguration => return None,
        })
    }
}
