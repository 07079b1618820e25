//! The standard Modbus requests and exceptions, as a device sees them.

pub(super) const WRITE_ONE: u8 = 6;
pub(super) const WRITE_MANY: u8 = 16;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Exception {
    Function = 1,
    Address = 2,
    Value = 3,
    Failure = 4,
}

/// A reply without its function code.
pub(super) type Answer = Result<Vec<u8>, Exception>;

pub(super) fn reply(function: u8, answer: Answer) -> Vec<u8> {
    match answer {
        Ok(body) => [&[function], &body[..]].concat(),
        Err(exception) => vec![function | 0x80, exception as u8],
    }
}

/// Puts the byte count before at most 255 bytes.
pub(super) fn counted(bytes: &[u8]) -> Vec<u8> {
    [&[bytes.len() as u8], bytes].concat()
}

/// The first address and the count of a request for 1 to `most` items.
pub(super) fn span(data: &[u8], most: u16) -> Result<(u16, u16), Exception> {
    let [a, b, c, d] = *data else {
        return Err(Exception::Value);
    };
    let (first, count) = (u16::from_be_bytes([a, b]), u16::from_be_bytes([c, d]));
    if !(1..=most).contains(&count) {
        return Err(Exception::Value);
    }
    first.checked_add(count - 1).ok_or(Exception::Address)?;
    Ok((first, count))
}

/// The first address and the bytes of a write to 1 to `most` registers. The reply to it is the
/// first four bytes of `data`.
pub(super) fn written(function: u8, data: &[u8], most: u16) -> Result<(u16, &[u8]), Exception> {
    match (function, data) {
        (WRITE_ONE, [a, b, value @ ..]) if value.len() == 2 => Ok((u16::from_be_bytes([*a, *b]), value)),
        (WRITE_MANY, [_, _, _, _, length, bytes @ ..]) => {
            let (first, count) = span(&data[..4], most)?;
            let whole = bytes.len() == usize::from(*length) && bytes.len() == usize::from(count) * 2;
            whole.then_some((first, bytes)).ok_or(Exception::Value)
        }
        _ => Err(Exception::Value),
    }
}

/// One device driven by hex PDUs and text commands.
#[cfg(test)]
pub(super) struct Bench(super::Bus);

#[cfg(test)]
impl Bench {
    /// The spec must name unit 1.
    pub fn new(spec: &str) -> Self {
        let bus = super::Bus::new();
        super::add_devices(&bus, spec, &jiff::tz::TimeZone::UTC).unwrap();
        Self(bus)
    }

    pub fn send(&self, pdu: &[u8]) -> Vec<u8> {
        self.0.device(1).unwrap().lock().handle(pdu).unwrap()
    }

    pub fn ask(&self, request: &str) -> Vec<u8> {
        self.send(&Self::bytes(request))
    }

    #[track_caller]
    pub fn expect(&self, request: &str, reply: &str) {
        assert_eq!(self.ask(request), Self::bytes(reply), "request {request}");
    }

    pub fn try_run(&self, command: &str) -> Result<String, String> {
        self.0.control(&format!("1 {command}"))
    }

    #[track_caller]
    pub fn run(&self, command: &str) -> String {
        self.try_run(command).unwrap()
    }

    pub fn json(&self, command: &str) -> serde_json::Value {
        serde_json::from_str(&self.run(command)).unwrap()
    }

    pub fn bytes(hex: &str) -> Vec<u8> {
        let hex = hex.replace(' ', "");
        (0..hex.len()).step_by(2).map(|at| u8::from_str_radix(&hex[at..at + 2], 16).unwrap()).collect()
    }
}
