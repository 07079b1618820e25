//! The attributes of our nodes.

use opcua::types::{
    AttributeId, DataTypeId, DataValue, DateTime, ExtensionObject, NodeClass, NodeId, NumericRange,
    StatusCode, Variant,
};

use super::auth::Caller;
use super::capabilities::NOTIFIER;
use super::convert;
use super::nodes::{Node, Part, View};
use super::properties::Shape;
use crate::history::store::Stream;
use crate::model::{Argument, Language, Text};

/// Bits of the AccessLevel attribute.
const CURRENT_READ: u8 = 1;
const CURRENT_WRITE: u8 = 2;
const HISTORY_READ: u8 = 4;
/// Values of the ValueRank attribute.
const SCALAR: i32 = -1;
const LIST: i32 = 1;

#[rustfmt::skip]
const GROUPS: &[(&str, &str, &str)] = &[
    ("Info", "Nameplate", "Паспортные данные"),
    ("Clock", "The meter's clock", "Часы прибора"),
    ("Link", "Health of the connection", "Состояние связи"),
    ("State", "Conditions and faults that the meter flags", "Состояния и неисправности, о которых сообщает прибор"),
    ("Counters", "Running times", "Счётчики времени"),
    ("Interval", "Archive fields that describe one interval", "Поля архива, относящиеся к одному интервалу"),
    ("Settings", "The meter's settings", "Настройки прибора"),
    ("Batch", "A batch", "Партия"),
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
        Part::Method(index) => schema.methods[index].description.clone(),
        Part::Property(..) | Part::Arguments(..) => Text::default(),
    }
}

/// An attribute that does not change from poll to poll; None if the node has no such attribute.
fn fixed(node: &Node, attribute: AttributeId, caller: Caller) -> Option<Variant> {
    Some(match (attribute, node) {
        (AttributeId::NodeId, _) => node.id().into(),
        (AttributeId::NodeClass, _) => (node.class() as i32).into(),
        (AttributeId::BrowseName, _) => node.browse_name().into(),
        (AttributeId::DisplayName, _) => node.display_name().into(),
        (AttributeId::Description, _) => convert::localized(&description(node), caller.language).into(),
        (AttributeId::WriteMask | AttributeId::UserWriteMask, _) => 0u32.into(),
        (AttributeId::EventNotifier, Node::Folder | Node::Part(_, Part::Meter)) => NOTIFIER.into(),
        (AttributeId::EventNotifier, _) if node.class() == NodeClass::Object => 0u8.into(),
        (AttributeId::Executable, Node::Part(_, Part::Method(_))) => true.into(),
        (AttributeId::UserExecutable, Node::Part(view, Part::Method(index))) => {
            caller.may(view.schema.methods[*index].role).into()
        }
        (_, Node::Part(view, part)) if node.class() == NodeClass::Variable => {
            of_variable(view, *part, attribute, caller)?
        }
        _ => return None,
    })
}

fn of_variable(
    View { meter, schema }: &View,
    part: Part,
    attribute: AttributeId,
    caller: Caller,
) -> Option<Variant> {
    let (historizing, writer) = match part {
        Part::Variable(id) => (schema[id].history.is_some(), schema[id].writer()),
        _ => (false, None),
    };
    let access = |writable| {
        CURRENT_READ | if writable { CURRENT_WRITE } else { 0 } | if historizing { HISTORY_READ } else { 0 }
    };
    Some(match (attribute, part) {
        (AttributeId::Value, Part::Property(id, property)) => property.value(&schema[id], caller.language)?,
        (AttributeId::Value, Part::Arguments(index, side)) => {
            arguments(side.of(&schema.methods[index]), caller.language)
        }
        (AttributeId::DataType, Part::Variable(id)) => convert::data_type(schema[id].channel.kind).into(),
        (AttributeId::DataType, Part::Arguments(..)) => NodeId::from(DataTypeId::Argument).into(),
        (AttributeId::DataType, Part::Property(_, property)) => match property.shape() {
            Shape::Value(data_type) => NodeId::from(data_type).into(),
            Shape::Object(..) => return None,
        },
        (AttributeId::ValueRank, Part::Arguments(..)) => LIST.into(),
        (AttributeId::ValueRank, _) => SCALAR.into(),
        (AttributeId::ArrayDimensions, Part::Arguments(index, side)) => {
            vec![side.of(&schema.methods[index]).len() as u32].into()
        }
        (AttributeId::ArrayDimensions, _) => Variant::Empty,
        (AttributeId::AccessLevel, _) => access(writer.is_some()).into(),
        (AttributeId::UserAccessLevel, _) => access(writer.is_some_and(|role| caller.may(role))).into(),
        (AttributeId::MinimumSamplingInterval, _) => (meter.config.poll.as_secs_f64() * 1000.0).into(),
        (AttributeId::Historizing, _) => historizing.into(),
        _ => return None,
    })
}

fn arguments(declared: &[Argument], language: Language) -> Variant {
    let describe = |argument: &Argument| {
        ExtensionObject::from_message(opcua::types::Argument {
            name: argument.name.as_str().into(),
            data_type: convert::data_type(argument.kind),
            value_rank: if argument.is_list { LIST } else { SCALAR },
            array_dimensions: argument.is_list.then(|| vec![0]),
            description: convert::localized(&argument.description, language),
        })
    };
    declared.iter().map(describe).collect::<Vec<_>>().into()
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
