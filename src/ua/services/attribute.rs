//! Read and Write, of the Attribute service set (Part 4, 5.11).

use opcua_types::{AttributeId, NodeId, ObjectId, StatusCode, Variant};
use tokio::time::Instant;

use super::commands::{self, Order, Refusal};
use super::{Answer, Request};
use crate::model::{Command, Role, UtcTime};
use crate::ua::audit::PendingAudit;
use crate::ua::range::IndexRange;
use crate::ua::space::{Attribute, Node, Observed, PATIENCE, Part, ReadBy};
use crate::ua::wire::{Operations, Response, Stamps, WrittenValue, decodable};
use crate::ua::{convert, limits};

decodable! {
    pub struct Read {
        max_age: f64,
        timestamps: u32,
        attributes: Operations<Attribute, { limits::NODES_PER_READ }>,
    }

    pub struct Write {
        node: NodeId,
        attribute: u32,
        range: String,
        written: WrittenValue,
    }
}

/// Every value is that of the last poll, however young a one the client asks for.
pub async fn read(request: &Request<'_>, read: Read) -> Answer {
    if read.max_age < 0.0 || read.max_age.is_nan() {
        return Err(StatusCode::BadMaxAgeInvalid);
    }
    let (stamps, reading, deadline) =
        (Stamps::of(read.timestamps)?, request.reading(), request.patience(PATIENCE));
    let mut response = Response::new(ObjectId::ReadResponse_Encoding_DefaultBinary);
    response.u32(read.attributes.0.len() as u32);
    for attribute in &read.attributes.0 {
        request.proceed(&response).await?;
        let node = request.services.space().node_soon(&attribute.node, deadline).await;
        let reading = ReadBy { now: UtcTime::now(), ..reading };
        match node.and_then(|node| read_one(&node, attribute, reading)) {
            Ok(Observed { value, status, source_time }) => {
                let times = [source_time.filter(|_| stamps.source), stamps.server.then_some(reading.now)];
                response.data_value((!value.is_empty()).then_some(&value), status, times);
            }
            Err(status) => response.data_value(None::<&Variant>, status, [None, None]),
        }
    }
    response.null();
    Ok(response)
}

fn read_one(node: &Node, attribute: &Attribute, reading: ReadBy<'_>) -> Result<Observed, StatusCode> {
    let (id, range) = attribute.check(node)?;
    let whole = node.read(id, reading)?;
    match range.filter(|_| !whole.status.is_bad()) {
        Some(range) => Ok(Observed { value: range.apply(&whole.value)?, ..whole }),
        None => Ok(whole),
    }
}

/// In the order given, as one may depend on another.
pub async fn write(request: &Request<'_>, writes: Operations<Write, { limits::NODES_PER_WRITE }>) -> Answer {
    let (mut outcomes, deadline) = (Vec::new(), request.patience(PATIENCE));
    for write in &writes.0 {
        let entry =
            PendingAudit::write(&request.services.engine, &write.node, write.attribute, &write.written.value);
        let order = check_write(request, write, deadline).await;
        outcomes.push(commands::carry_out(request, order, entry).await);
    }
    commands::respond(request, ObjectId::WriteResponse_Encoding_DefaultBinary, &outcomes, commands::status)
}

async fn check_write(request: &Request<'_>, write: &Write, deadline: Instant) -> Result<Order, Refusal> {
    let node = request.services.space().node_soon(&write.node, deadline).await?;
    let caller = request.caller();
    commands::require(caller, Role::Viewer)?;
    let attribute =
        AttributeId::from_u32(write.attribute).ok().filter(|attribute| node.has(*attribute, caller));
    let attribute = attribute.ok_or(StatusCode::BadAttributeIdInvalid)?;
    let range = IndexRange::parse(&write.range)?;
    let (Node::Part(view, Part::Variable(id)), AttributeId::Value) = (node, attribute) else {
        return Err(StatusCode::BadNotWritable.into());
    };
    let variable = &view.schema[id];
    commands::require(caller, variable.writer().ok_or(StatusCode::BadNotWritable)?)?;
    // Clients add time stamps and a Good status unasked, so only a real status is refused.
    if range.is_some() || !write.written.status.is_good() {
        return Err(StatusCode::BadWriteNotSupported.into());
    }
    let value = convert::value(&write.written.value, variable.channel.kind)?;
    Ok(Order {
        command: Command::Write { channel: variable.path.clone(), value },
        meter: view.meter,
        outputs: Vec::new(),
    })
}
