//! Runs a where clause on an event.
//!
//! Elements refer only to later ones, so going from the last to the first evaluates each once, with no
//! recursion. `Variant::Empty` is the NULL of the three-valued logic.

use std::cmp::Ordering;

use opcua_types::Variant;

use super::clause::{Operand, Operator, WhereClause};
use super::limits::{OutOfSteps, Steps, value_bytes};
use super::{EventFields, Types, convert, like, operators};

/// An event that takes too many steps passes: one too many does less harm than a missed alarm.
pub fn passes(clause: &WhereClause, event: &dyn EventFields, types: &dyn Types) -> bool {
    clause.elements.is_empty() || root(clause, event, types).map_or(true, |truth| truth == Some(true))
}

fn root(
    clause: &WhereClause,
    event: &dyn EventFields,
    types: &dyn Types,
) -> Result<Option<bool>, OutOfSteps> {
    let mut evaluation = Evaluation { event, types, steps: Steps::new() };
    let fields: Vec<_> = clause.fields.iter().map(|field| field.read(event, types)).collect();
    let mut results = vec![Variant::Empty; clause.elements.len()];
    for (index, element) in clause.elements.iter().enumerate().rev() {
        let Some(element) = element else { continue };
        let value = |operand: &Operand| match *operand {
            Operand::Element(index) => &results[usize::from(index)],
            Operand::Literal(index) => &clause.literals[usize::from(index)],
            Operand::Field(index) => &fields[usize::from(index)],
        };
        let operands: Vec<_> = element.operands.iter().map(value).map(convert::plain).collect();
        results[index] = evaluation.apply(element.operator, &operands)?;
    }
    Ok(results.first().and_then(convert::boolean))
}

struct Evaluation<'a> {
    event: &'a dyn EventFields,
    types: &'a dyn Types,
    steps: Steps,
}

impl Evaluation<'_> {
    fn apply(&mut self, operator: Operator, operands: &[&Variant]) -> Result<Variant, OutOfSteps> {
        let truth = match (operator, operands) {
            (Operator::IsNull, [value]) => Some(operators::is_null(value)),
            (Operator::Not, [value]) => convert::boolean(value).map(|truth| !truth),
            (Operator::And, [a, b]) => operators::and(convert::boolean(a), convert::boolean(b)),
            (Operator::Or, [a, b]) => operators::or(convert::boolean(a), convert::boolean(b)),
            (Operator::InList, [value, list @ ..]) => self.in_list(value, list)?,
            _ if operands.iter().any(|value| operators::is_absent(value)) => None,
            _ => return self.apply_to_values(operator, operands),
        };
        Ok(truth.map(Variant::Boolean).unwrap_or_default())
    }

    /// The operators for which any NULL operand gives NULL.
    fn apply_to_values(&mut self, operator: Operator, operands: &[&Variant]) -> Result<Variant, OutOfSteps> {
        self.steps.spend(operands.iter().map(|value| value_bytes(value)).sum())?;
        let ordered = |a, b, test: fn(Ordering) -> bool| operators::order(a, b).is_some_and(test).into();
        Ok(match (operator, operands) {
            (Operator::Equals, [a, b]) => operators::equals(a, b).into(),
            (Operator::GreaterThan, [a, b]) => ordered(a, b, Ordering::is_gt),
            (Operator::LessThan, [a, b]) => ordered(a, b, Ordering::is_lt),
            (Operator::GreaterThanOrEqual, [a, b]) => ordered(a, b, Ordering::is_ge),
            (Operator::LessThanOrEqual, [a, b]) => ordered(a, b, Ordering::is_le),
            (Operator::Between, [value, low, high]) => operators::between(value, low, high).into(),
            (Operator::Like, [text, pattern]) => self.like(text, pattern)?.into(),
            (Operator::OfType, [id]) => self.is_of_type(id).into(),
            (Operator::Cast, [value, id]) => self.cast(value, id).unwrap_or_default(),
            (Operator::BitwiseAnd, [a, b]) => operators::bitwise(a, b, |a, b| a & b).unwrap_or_default(),
            (Operator::BitwiseOr, [a, b]) => operators::bitwise(a, b, |a, b| a | b).unwrap_or_default(),
            _ => Variant::Empty,
        })
    }

    /// An Or over one Equals for each member.
    fn in_list(&mut self, value: &Variant, list: &[&Variant]) -> Result<Option<bool>, OutOfSteps> {
        if operators::is_absent(value) {
            return Ok(None);
        }
        let mut found = Some(false);
        for member in list {
            found = operators::or(found, convert::boolean(&self.apply(Operator::Equals, &[value, member])?));
            if found == Some(true) {
                break;
            }
        }
        Ok(found)
    }

    fn like(&mut self, text: &Variant, pattern: &Variant) -> Result<bool, OutOfSteps> {
        match (convert::text(text), convert::text(pattern)) {
            (Some(text), Some(pattern)) if like::is_pattern(&pattern) => {
                like::matches(&text, &pattern, &mut self.steps)
            }
            _ => Ok(false),
        }
    }

    fn is_of_type(&self, id: &Variant) -> bool {
        convert::node_id(id).is_some_and(|id| self.types.is_subtype(self.event.event_type(), id))
    }

    fn cast(&self, value: &Variant, id: &Variant) -> Option<Variant> {
        convert::cast(value, convert::built_in_type(convert::node_id(id)?, self.types)?)
    }
}
