//! What the Server object says of us, where the library's answer would be untrue.

use opcua::server::address_space::AddressSpace;
use opcua::types::{AttributeId, NodeId, ObjectId, ReferenceTypeId, VariableId, Variant};

use super::history::{MAX_VALUES, aggregate_id};
use crate::history::derived::{Aggregate, Settings};

/// The EventNotifier attribute of a notifier: it can be subscribed to, and has history.
pub const NOTIFIER: u8 = 1 | 4;

pub fn correction(id: &NodeId, attribute: AttributeId) -> Option<Variant> {
    Some(match attribute {
        AttributeId::EventNotifier if *id == ObjectId::Server => NOTIFIER.into(),
        AttributeId::Value => match id.as_variable_id().ok()? {
            VariableId::Server_Auditing => true.into(),
            // The library's "false" for every kind of update is right.
            VariableId::HistoryServerCapabilities_AccessHistoryDataCapability
            | VariableId::HistoryServerCapabilities_AccessHistoryEventsCapability
            | VariableId::DefaultHAConfiguration_ServerTimestampSupported
            | VariableId::HistoryServerCapabilities_ServerTimestampSupported => true.into(),
            VariableId::HistoryServerCapabilities_MaxReturnDataValues => (MAX_VALUES as u32).into(),
            VariableId::DefaultHAConfiguration_AggregateConfiguration_TreatUncertainAsBad => {
                Settings::DEFAULT.uncertain_is_bad.into()
            }
            VariableId::DefaultHAConfiguration_AggregateConfiguration_PercentDataBad => {
                Settings::DEFAULT.percent_bad.into()
            }
            VariableId::DefaultHAConfiguration_AggregateConfiguration_PercentDataGood => {
                Settings::DEFAULT.percent_good.into()
            }
            VariableId::DefaultHAConfiguration_AggregateConfiguration_UseSlopedExtrapolation => {
                Settings::DEFAULT.sloped_extrapolation.into()
            }
            VariableId::DefaultHAConfiguration_Stepped => false.into(),
            _ => return None,
        },
        _ => return None,
    })
}

/// Fills the two AggregateFunctions folders of the standard namespace.
pub fn list_aggregates(nodes: &mut AddressSpace) {
    let folders = [
        ObjectId::HistoryServerCapabilities_AggregateFunctions,
        ObjectId::Server_ServerCapabilities_AggregateFunctions,
    ];
    for folder in folders {
        for aggregate in Aggregate::ALL {
            nodes.insert_reference(
                &folder.into(),
                &aggregate_id(aggregate).into(),
                ReferenceTypeId::Organizes,
            );
        }
    }
}
