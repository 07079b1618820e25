//! The nodes of the meters' namespace. None is stored: each is derived from its meter's schema.

use std::sync::Arc;
use std::time::Duration;

use opcua::server::node_manager::NodeMetadata;
use opcua::types::{
    Identifier, LocalizedText, NodeClass, NodeId, ObjectTypeId, QualifiedName, ReferenceTypeId, StatusCode,
    VariableTypeId,
};
use tokio::time::Instant;

use super::properties::{Property, Shape};
use super::{METERS_NAMESPACE, Space, TYPES_NAMESPACE};
use crate::engine::{Meter, Schema, Variable, VariableId};
use crate::model::{Argument, Method, ValueKind};

const FOLDER: &str = "Meters";
/// The longest that one call waits for a meter. Many clients give up after four seconds.
pub const PATIENCE: Duration = Duration::from_secs(2);

/// A node within one meter.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Part {
    Meter,
    /// An object such as `Info`, known by the first variable in it.
    Group(VariableId),
    Variable(VariableId),
    Property(VariableId, Property),
    /// An index into the schema's methods.
    Method(usize),
    Arguments(usize, Side),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Side {
    Input,
    Output,
}

impl Side {
    pub fn of(self, method: &Method) -> &[Argument] {
        if self == Self::Input { &method.inputs } else { &method.outputs }
    }
}

fn group(schema: &Schema, name: &str) -> Option<Part> {
    schema.variables().find(|(_, variable)| variable.group() == Some(name)).map(|(id, _)| Part::Group(id))
}

impl Part {
    /// `path` is what follows the meter's name and its dot.
    pub fn find(schema: &Schema, path: &str) -> Option<Self> {
        if let Some(variable) = schema.find(path) {
            return Some(Self::Variable(variable));
        }
        // No node lies deeper, and this bounds the recursion on a client's made-up id.
        if path.split('.').count() > 6 {
            return None;
        }
        let (parent, name) = match path.rsplit_once('.') {
            Some((parent, name)) => (Self::find(schema, parent)?, name),
            None => (Self::Meter, path),
        };
        parent.children(schema).into_iter().find(|child| child.name(schema) == name)
    }

    /// Empty for the meter itself.
    pub fn name(self, schema: &Schema) -> &str {
        match self {
            Self::Meter => "",
            Self::Group(first) => schema[first].group().unwrap_or_default(),
            Self::Variable(id) => schema[id].name(),
            Self::Property(_, property) => property.name(),
            Self::Method(index) => schema.methods[index].name(),
            Self::Arguments(_, Side::Input) => "InputArguments",
            Self::Arguments(_, Side::Output) => "OutputArguments",
        }
    }

    pub fn path(self, schema: &Schema) -> String {
        match self.parent(schema) {
            None | Some(Self::Meter) => self.name(schema).to_owned(),
            Some(parent) => format!("{}.{}", parent.path(schema), self.name(schema)),
        }
    }

    pub fn parent(self, schema: &Schema) -> Option<Self> {
        Some(match self {
            Self::Meter => return None,
            Self::Group(_) => Self::Meter,
            Self::Method(index) => {
                schema.methods[index].group().map_or(Some(Self::Meter), |name| group(schema, name))?
            }
            Self::Arguments(index, _) => Self::Method(index),
            Self::Variable(id) => match (schema[id].parent, schema[id].group()) {
                (Some(parent), _) => Self::Variable(parent),
                (None, Some(name)) => group(schema, name)?,
                (None, None) => Self::Meter,
            },
            Self::Property(id, property) => {
                property.parent().map_or(Self::Variable(id), |up| Self::Property(id, up))
            }
        })
    }

    pub fn children(self, schema: &Schema) -> Vec<Self> {
        let members = |group: Option<&str>| {
            let inside = schema.variables().filter(|(_, v)| v.parent.is_none() && v.group() == group);
            let methods = (0..schema.methods.len()).filter(|index| schema.methods[*index].group() == group);
            inside.map(|(id, _)| Self::Variable(id)).chain(methods.map(Self::Method)).collect::<Vec<_>>()
        };
        let properties = |id: VariableId, parent: Option<Property>| {
            let all =
                Property::ALL.into_iter().filter(move |p| p.parent() == parent && p.applies_to(&schema[id]));
            all.map(move |property| Self::Property(id, property))
        };
        match self {
            Self::Meter => {
                let mut children = members(None);
                let mut seen = Vec::new();
                for (id, name) in
                    schema.variables().filter_map(|(id, variable)| Some((id, variable.group()?)))
                {
                    if !seen.contains(&name) {
                        seen.push(name);
                        children.push(Self::Group(id));
                    }
                }
                children
            }
            Self::Group(first) => members(schema[first].group()),
            Self::Method(index) => {
                let sides = [Side::Input, Side::Output]
                    .into_iter()
                    .filter(|side| !side.of(&schema.methods[index]).is_empty());
                sides.map(|side| Self::Arguments(index, side)).collect()
            }
            Self::Arguments(..) => Vec::new(),
            Self::Variable(id) => {
                let archives = schema.variables().filter(|(_, variable)| variable.parent == Some(id));
                archives.map(|(id, _)| Self::Variable(id)).chain(properties(id, None)).collect()
            }
            Self::Property(id, property) => properties(id, Some(property)).collect(),
        }
    }
}

/// A meter, under the schema that it had when the request came.
#[derive(Clone)]
pub struct View {
    pub meter: Arc<Meter>,
    pub schema: Arc<Schema>,
}

impl View {
    pub fn of(meter: Arc<Meter>) -> Self {
        let schema = meter.snapshot().schema.clone();
        Self { meter, schema }
    }
}

#[derive(Clone)]
pub enum Node {
    Folder,
    Part(View, Part),
}

pub fn folder_id() -> NodeId {
    NodeId::new(METERS_NAMESPACE, FOLDER)
}

/// The id of a meter's node; of the meter itself if `path` is empty.
pub fn node_id(meter: &str, path: &str) -> NodeId {
    NodeId::new(METERS_NAMESPACE, if path.is_empty() { meter.to_owned() } else { format!("{meter}.{path}") })
}

/// A meter's name, and the path within it if there is one.
pub fn split(id: &NodeId) -> Option<(&str, Option<&str>)> {
    match &id.identifier {
        Identifier::String(text) if id.namespace == METERS_NAMESPACE => {
            let text: &str = text.as_ref();
            Some(text.split_once('.').map_or((text, None), |(meter, path)| (meter, Some(path))))
        }
        _ => None,
    }
}

impl Space {
    pub fn node(&self, id: &NodeId) -> Option<Node> {
        let (name, path) = split(id)?;
        if (name, path) == (FOLDER, None) {
            return Some(Node::Folder);
        }
        let view = View::of(self.engine.meter(name)?);
        let part = path.map_or(Some(Part::Meter), |path| Part::find(&view.schema, path))?;
        Some(Node::Part(view, part))
    }

    /// Like [`Self::node`], but waits for a first discovery that is under way.
    pub async fn node_soon(&self, id: &NodeId, deadline: Instant) -> Result<Node, StatusCode> {
        if let Some(node) = self.node(id) {
            return Ok(node);
        }
        self.settle(id, deadline).await;
        self.node(id).ok_or(StatusCode::BadNodeIdUnknown)
    }

    /// Gives a meter that is being discovered for the first time until `deadline` to show its
    /// channels. False if they may still appear.
    pub async fn settle(&self, id: &NodeId, deadline: Instant) -> bool {
        match split(id).and_then(|(name, _)| self.engine.meter(name)) {
            Some(meter) => meter.first_discovery(deadline).await,
            None => true,
        }
    }
}

fn variable_type(variable: &Variable) -> VariableTypeId {
    let has = |property: Property| property.applies_to(variable);
    match variable.channel.kind {
        _ if variable.is_status() => VariableTypeId::BaseDataVariableType,
        ValueKind::Boolean | ValueKind::Text | ValueKind::Time => VariableTypeId::DataItemType,
        // Each of these types makes a different property mandatory.
        _ if has(Property::EuRange) => VariableTypeId::AnalogItemType,
        _ if has(Property::EngineeringUnits) => VariableTypeId::AnalogUnitType,
        _ => VariableTypeId::BaseAnalogType,
    }
}

impl Node {
    pub fn id(&self) -> NodeId {
        match self {
            Self::Folder => folder_id(),
            Self::Part(view, part) => node_id(view.meter.name(), &part.path(&view.schema)),
        }
    }

    pub fn class(&self) -> NodeClass {
        match self {
            Self::Folder | Self::Part(_, Part::Meter | Part::Group(_)) => NodeClass::Object,
            Self::Part(_, Part::Property(_, property)) if matches!(property.shape(), Shape::Object(..)) => {
                NodeClass::Object
            }
            Self::Part(_, Part::Variable(_) | Part::Property(..) | Part::Arguments(..)) => {
                NodeClass::Variable
            }
            Self::Part(_, Part::Method(_)) => NodeClass::Method,
        }
    }

    pub fn browse_name(&self) -> QualifiedName {
        let Self::Part(View { meter, schema }, part) = self else {
            return QualifiedName::new(METERS_NAMESPACE, FOLDER);
        };
        let namespace = match *part {
            Part::Meter => return QualifiedName::new(METERS_NAMESPACE, meter.name()),
            Part::Property(..) | Part::Arguments(..) => 0,
            Part::Group(id) | Part::Variable(id) if schema[id].is_status() => TYPES_NAMESPACE,
            _ => METERS_NAMESPACE,
        };
        QualifiedName::new(namespace, part.name(schema))
    }

    pub fn display_name(&self) -> LocalizedText {
        let chosen = match self {
            Self::Part(view, Part::Variable(id)) => view.schema[*id].display_name.as_deref(),
            _ => None,
        };
        LocalizedText::new("", chosen.unwrap_or(self.browse_name().name.as_ref()))
    }

    pub fn type_definition(&self) -> NodeId {
        let Self::Part(View { meter, schema }, part) = self else { return ObjectTypeId::FolderType.into() };
        match *part {
            Part::Meter => NodeId::new(TYPES_NAMESPACE, meter.config.model.type_name),
            Part::Group(id) if schema[id].is_status() => {
                NodeId::new(TYPES_NAMESPACE, format!("{}Type", part.name(schema)))
            }
            Part::Method(_) => NodeId::null(),
            Part::Arguments(..) => VariableTypeId::PropertyType.into(),
            Part::Group(_) => ObjectTypeId::BaseObjectType.into(),
            Part::Variable(id) => variable_type(&schema[id]).into(),
            Part::Property(_, property) => match property.shape() {
                Shape::Object(object_type, _) => object_type.into(),
                Shape::Value(_) => VariableTypeId::PropertyType.into(),
            },
        }
    }

    /// The reference by which its parent holds it.
    pub fn held_by(&self) -> ReferenceTypeId {
        match self {
            Self::Folder | Self::Part(_, Part::Meter) => ReferenceTypeId::Organizes,
            Self::Part(_, Part::Property(_, property)) => match property.shape() {
                Shape::Object(_, reference) => reference,
                Shape::Value(_) => ReferenceTypeId::HasProperty,
            },
            Self::Part(_, Part::Arguments(..)) => ReferenceTypeId::HasProperty,
            Self::Part(..) => ReferenceTypeId::HasComponent,
        }
    }

    pub fn metadata(&self) -> NodeMetadata {
        NodeMetadata {
            node_id: self.id().into(),
            type_definition: self.type_definition().into(),
            browse_name: self.browse_name(),
            display_name: self.display_name(),
            node_class: self.class(),
        }
    }
}
