//! The options that name a line without a configuration file, and that line as TOML.

use clap::Args;

use crate::model::{Keyword, Parity, SerialSettings, Transport};

#[derive(Args, Clone)]
pub struct Target {
    /// A serial port, such as COM3 or /dev/ttyUSB0
    #[arg(long, conflicts_with_all = ["address", "transport"])]
    pub port: Option<String>,
    /// A network address, as host:port
    #[arg(long)]
    pub address: Option<String>,
    /// What is spoken at the address: tcp, rtu-over-tcp, im2318 or im2318-text [default: tcp]
    #[arg(long, value_parser = Transport::from_word, requires = "address")]
    transport: Option<Transport>,
    /// none, even or odd [default: each model's]
    #[arg(long, value_parser = Parity::from_word, requires = "port")]
    pub parity: Option<Parity>,
    /// 1 or 2 [default: each model's]
    #[arg(long, value_parser = clap::value_parser!(u8).range(1..=2), requires = "port")]
    pub stop_bits: Option<u8>,
    /// Show every frame
    #[arg(long)]
    pub trace: bool,
}

pub const LINE_NAME: &str = "line1";

pub fn quoted(text: &str) -> String {
    toml::Value::from(text).to_string()
}

impl Target {
    pub fn transport(&self) -> Transport {
        if self.port.is_some() { Transport::Serial } else { self.transport.unwrap_or(Transport::Tcp) }
    }

    pub fn place(&self) -> &str {
        self.port.as_deref().or(self.address.as_deref()).unwrap_or_default()
    }

    /// The model's settings, except for those that were given.
    pub fn serial(&self, model: SerialSettings, baud: Option<u32>) -> SerialSettings {
        SerialSettings {
            baud: baud.unwrap_or(model.baud),
            parity: self.parity.unwrap_or(model.parity),
            stop_bits: self.stop_bits.unwrap_or(model.stop_bits),
        }
    }

    pub fn toml(&self, serial: Option<SerialSettings>) -> String {
        let key = if self.port.is_some() { "port" } else { "address" };
        let settings =
            serial.filter(|_| self.port.is_some()).map(|SerialSettings { baud, parity, stop_bits }| {
                format!("baud = {baud}\nparity = \"{}\"\nstop_bits = {stop_bits}\n", parity.word())
            });
        let (transport, place) = (self.transport().word(), quoted(self.place()));
        format!(
            "[[line]]\nname = \"{LINE_NAME}\"\ntransport = \"{transport}\"\n{key} = {place}\n{}",
            settings.unwrap_or_default()
        )
    }
}
