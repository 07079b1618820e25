//! The attributes of our nodes.

use opcua::types::{AttributeId, DataValue, DateTime, NodeClass, NodeId, NumericRange, StatusCode, Variant};

use super::auth::Caller;
use super::convert;
use super::nodes::{Node, Part, View};
use super::properties::Shape;
use crate::history::store::Stream;
use crate::model::Text;

/// Bits of the AccessLevel attribute.
const CURRENT_READ: u8 = 1;
const HISTORY_READ: u8 = 4;
const SCALAR: i32 = -1;

#[rustfmt::skip]
const GROUPS: &[(&str, &str, &str)] = &[
    ("Info", "Nameplate", "Паспортные данные"),
    ("Clock", "The meter's clock", "Часы прибора"),
    ("Link", "Health of the connection", "Состояние связи"),
];

fn description(node: &Node) -> Text {
    let Node::Part(View { meter, schema }, part) = node else {
        return Text::new("All meters", "Все приборы учёта");
    };
    match *part {
        Part::Meter => {
            let (model, line, unit) = (meter.config.model.name, &meter.config.line, meter.config.unit);
            Text::new(
                format!("Meter {model}, unit {unit} on line {line}"),
                format!("Прибор {model}, адрес {unit} на линии {line}"),
            )
        }
        Part::Group(_) => {
            let group = GROUPS.iter().find(|group| part.name(schema).starts_with(group.0));
            group.map(|group| Text::new(group.1, group.2)).unwrap_or_default()
        }
        Part::Variable(id) => {
            let own = &schema[id].channel.description;
            let archive = match schema[id].history {
                Some(Stream::Archive(kind)) if schema[id].parent.is_some() => schema.layout.archive(kind),
                _ => None,
            };
            match archive.map(|archive| &archive.description) {
                Some(note) => {
                    Text::new(format!("{}. {}", own.en, note.en), format!("{}. {}", own.ru, note.ru))
                }
                None => own.clone(),
            }
        }
        Part::Property(..) => Text::default(),
    }
}

/// An attribute that does not change from poll to poll; None if the node has no such attribute.
fn fixed(node: &Node, attribute: AttributeId, caller: Caller) -> Option<Variant> {
    let (view, part) = match node {
        Node::Part(view, part) => (Some(view), Some(*part)),
        Node::Folder => (None, None),
    };
    let variable = match (view, part) {
        (Some(view), Some(Part::Variable(id))) => Some(&view.schema[id]),
        _ => None,
    };
    let historizing = variable.is_some_and(|variable| variable.history.is_some());
    Some(match (attribute, node.class()) {
        (AttributeId::NodeId, _) => node.id().into(),
        (AttributeId::NodeClass, class) => (class as i32).into(),
        (AttributeId::BrowseName, _) => node.browse_name().into(),
        (AttributeId::DisplayName, _) => node.display_name().into(),
        (AttributeId::Description, _) => convert::localized(&description(node), caller.language).into(),
        (AttributeId::WriteMask | AttributeId::UserWriteMask, _) => 0u32.into(),
        (AttributeId::EventNotifier, NodeClass::Object) => 0u8.into(),
        (AttributeId::Value, NodeClass::Variable) => match part? {
            Part::Property(id, property) => property.value(&view?.schema[id], caller.language)?,
            _ => return None,
        },
        (AttributeId::DataType, NodeClass::Variable) => NodeId::from(match part? {
            Part::Property(_, property) => match property.shape() {
                Shape::Value(data_type) => data_type,
                Shape::Object(..) => return None,
            },
            _ => convert::data_type(variable?.channel.kind),
        })
        .into(),
        (AttributeId::ValueRank, NodeClass::Variable) => SCALAR.into(),
        (AttributeId::ArrayDimensions, NodeClass::Variable) => Variant::Empty,
        (AttributeId::AccessLevel | AttributeId::UserAccessLevel, NodeClass::Variable) => {
            (CURRENT_READ | if historizing { HISTORY_READ } else { 0 }).into()
        }
        (AttributeId::MinimumSamplingInterval, NodeClass::Variable) => {
            (view?.meter.config.poll.as_secs_f64() * 1000.0).into()
        }
        (AttributeId::Historizing, NodeClass::Variable) => historizing.into(),
        _ => return None,
    })
}

pub fn read(
    node: &Node,
    attribute: AttributeId,
    range: &NumericRange,
    caller: Caller,
) -> Result<DataValue, StatusCode> {
    let now = Some(DateTime::now());
    let mut value = match (node, attribute) {
        (Node::Part(view, Part::Variable(id)), AttributeId::Value) => {
            // By path, as the meter may have been rediscovered since the view was taken.
            let snapshot = view.meter.snapshot();
            let id = snapshot.schema.find(&view.schema[*id].path).ok_or(StatusCode::BadNodeIdUnknown)?;
            DataValue { server_timestamp: now, ..convert::data_value(&snapshot.sample(id)) }
        }
        _ => DataValue {
            value: Some(fixed(node, attribute, caller).ok_or(StatusCode::BadAttributeIdInvalid)?),
            status: Some(StatusCode::Good),
            source_timestamp: now.filter(|_| attribute == AttributeId::Value),
            server_timestamp: now,
            ..DataValue::null()
        },
    };
    if *range != NumericRange::None {
        value.value = value.value.map(|whole| whole.range_of(range)).transpose()?;
    }
    Ok(value)
}
