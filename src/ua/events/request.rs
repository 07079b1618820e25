//! Decodes an EventFilter. Judging it is the filter's own job.

use opcua_types::ObjectId;

use super::filter::{ElementRequest, FieldRequest, FilterRequest, OperandRequest};
use crate::ua::wire::{Decode, Decoded, Extension, Reader};

impl Decode for FilterRequest {
    fn decode(reader: &mut Reader<'_>) -> Decoded<Self> {
        Ok(Self { select: reader.read()?, elements: reader.read()? })
    }
}

impl Decode for FieldRequest {
    fn decode(reader: &mut Reader<'_>) -> Decoded<Self> {
        Ok(Self {
            type_id: reader.read()?,
            path: reader.read()?,
            attribute: reader.read()?,
            range: reader.read()?,
        })
    }
}

impl Decode for ElementRequest {
    fn decode(reader: &mut Reader<'_>) -> Decoded<Self> {
        Ok(Self { operator: reader.read()?, operands: reader.read()? })
    }
}

impl Decode for OperandRequest {
    fn decode(reader: &mut Reader<'_>) -> Decoded<Self> {
        let operand: Extension = reader.read()?;
        Ok(match operand.encoding() {
            Some(ObjectId::ElementOperand_Encoding_DefaultBinary) => Self::Element(reader.inside(&operand)?),
            Some(ObjectId::LiteralOperand_Encoding_DefaultBinary) => Self::Literal(reader.inside(&operand)?),
            Some(ObjectId::SimpleAttributeOperand_Encoding_DefaultBinary) => {
                Self::Field(reader.inside(&operand)?)
            }
            _ => Self::Other,
        })
    }
}
