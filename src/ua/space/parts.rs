//! The nodes within one meter, as its schema gives them: their names, parents and children.

use super::conditions::MEMBERS;
use super::properties::Property;
use crate::engine::{Schema, VariableId};
use crate::model::{Argument, Method};
use crate::ua::ids::ALARMS;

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
    /// The object that holds the conditions.
    Alarms,
    /// An index into the schema's conditions.
    Condition(usize),
    /// That, and one into the members that every condition has.
    Member(usize, usize),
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

/// A condition is named after its channel, so its name can have dots.
fn find_in_alarms(schema: &Schema, path: &str) -> Option<Part> {
    schema.conditions.iter().enumerate().find_map(|(index, condition)| {
        match path.strip_prefix(&condition.name)? {
            "" => Some(Part::Condition(index)),
            rest => {
                let rest = rest.strip_prefix('.')?;
                MEMBERS.find(rest).map(|member| Part::Member(index, member))
            }
        }
    })
}

impl Part {
    /// `path` is what follows the meter's name and its dot.
    pub fn find(schema: &Schema, path: &str) -> Option<Self> {
        if let Some(variable) = schema.find(path) {
            return Some(Self::Variable(variable));
        }
        if let Some(below) = path.strip_prefix(ALARMS).and_then(|rest| rest.strip_prefix('.')) {
            return find_in_alarms(schema, below);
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
            Self::Alarms => ALARMS,
            Self::Condition(index) => &schema.conditions[index].name,
            Self::Member(_, member) => MEMBERS[member].declaration.name.name.as_ref(),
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
            Self::Group(_) | Self::Alarms => Self::Meter,
            Self::Condition(_) => Self::Alarms,
            Self::Member(index, member) => {
                MEMBERS[member].parent.map_or(Self::Condition(index), |parent| Self::Member(index, parent))
            }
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
        let condition_members = |index: usize, parent: Option<usize>| {
            MEMBERS.below(parent).map(|member| Self::Member(index, member)).collect()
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
                children.push(Self::Alarms);
                children
            }
            Self::Alarms => (0..schema.conditions.len()).map(Self::Condition).collect(),
            Self::Condition(index) => condition_members(index, None),
            Self::Member(index, member) => condition_members(index, Some(member)),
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
