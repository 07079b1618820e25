//! The `[[line]]` tables.

use std::time::Duration;

use super::ConfigError;
use super::section::{self, Parsed, Section, Unique};
use crate::model::{ConverterPort, Keyword, Parity, SerialSettings, Transport, latin_lookalikes};

/// Besides `name`. From the third on, they depend on the transport.
pub(super) const KEYS: [&str; 8] =
    ["transport", "timeout", "address", "port", "baud", "parity", "stop_bits", "interface"];

#[derive(Debug, Clone, PartialEq)]
pub struct LineConfig {
    pub name: String,
    pub transport: Transport,
    /// A serial port's name, or `host:port`.
    pub target: String,
    pub timeout: Duration,
    /// None leaves a converter's own choice alone, where the protocol allows that.
    pub converter: Option<ConverterPort>,
    baud: Option<u32>,
    parity: Option<Parity>,
    stop_bits: Option<u8>,
}

impl LineConfig {
    /// The line's own settings, and the model's wherever it has none.
    pub(super) fn serial(&self, model: SerialSettings) -> SerialSettings {
        SerialSettings {
            baud: self.baud.unwrap_or(model.baud),
            parity: self.parity.unwrap_or(model.parity),
            stop_bits: self.stop_bits.unwrap_or(model.stop_bits),
        }
    }
}

pub(super) fn read(tables: Vec<Section>) -> Result<Vec<LineConfig>, ConfigError> {
    let mut used = Unique::default();
    let read_one = |table: Section| {
        table.allow(&[&["name"][..], &KEYS].concat())?;
        let name = table.require("name", section::name)?;
        used.claim(format!("line name {name:?}"), &table, "name")?;
        let transport: Transport = table.require("transport", section::keyword)?;
        let serial = transport == Transport::Serial;
        let through_converter = Transport::CONVERTER.contains(&transport);
        let keys: &[&str] = match (serial, through_converter) {
            (true, _) => &["port", "baud", "parity", "stop_bits"],
            (_, true) => &["address", "port", "interface"],
            _ => &["address"],
        };
        let wanted = keys[0];
        if let Some(key) = KEYS[2..].iter().find(|key| table.has(key) && !keys.contains(key)) {
            let cause =
                format!("`{key}` does not apply to transport {:?}, which takes `{wanted}`", transport.word());
            return Err(table.error_at(key, cause));
        }
        let target = table.require(wanted, if serial { serial_port } else { section::address })?;
        if serial {
            used.claim(format!("serial port {target:?}"), &table, "port")?;
        }
        let timeout = section::duration(Duration::from_millis(10)..=Duration::from_secs(60));
        Ok(LineConfig {
            name,
            transport,
            target,
            timeout: table.get("timeout", timeout)?.unwrap_or(Duration::from_secs(1)),
            converter: if through_converter { converter_port(&table)? } else { None },
            baud: table.get("baud", section::integer(300..=921_600))?,
            parity: table.get("parity", section::keyword)?,
            stop_bits: table.get("stop_bits", section::integer(1..=2))?,
        })
    };
    tables.into_iter().map(read_one).collect()
}

/// `com3` is COM3, also when typed in Cyrillic letters. Any other name is taken as it is.
fn serial_port(value: &str) -> Parsed<String> {
    let windows = latin_lookalikes(value);
    if windows.strip_prefix("COM").is_some_and(|number| number.parse::<u16>().is_ok()) {
        Ok(windows)
    } else {
        section::text(value)
    }
}

fn converter_port(table: &Section) -> Result<Option<ConverterPort>, ConfigError> {
    let number = table.get("port", |value| {
        let digits = latin_lookalikes(value).replacen("COM", "", 1);
        section::integer(1..=255)(&digits)
            .map_err(|_| format!("{value:?} is not one of the converter's ports, such as \"COM2\""))
    })?;
    let (interface, usual) = (table.get("interface", section::keyword)?, ConverterPort::default());
    let port = ConverterPort {
        number: number.unwrap_or(usual.number),
        interface: interface.unwrap_or(usual.interface),
    };
    Ok((number.is_some() || interface.is_some()).then_some(port))
}
