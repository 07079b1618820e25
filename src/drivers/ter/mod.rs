//! The TER regulator, through an IM2318LAN converter or ImServer.

use std::collections::HashMap;
use std::sync::{Arc, OnceLock};

use async_trait::async_trait;
use parking_lot::Mutex;

use super::{Device, Driver, Outcome, Poll, Result, bad_argument};
use crate::line::{LineError, Registers, Request, Turn};
use crate::model::{
    ByteOrder, Channel, Command, DeviceOptions, Discovery, Failure, FailureKind, Keyword, Layout, ModelInfo,
    Nameplate, Parity, Reading, Reply, Role, SerialSettings, Source, State, Text, Transport, Value,
    ValueKind,
};

/// Three tasks of twenty channels.
const MAX_CHANNELS: u16 = 60;
const MODE: u16 = 0;
const REGULATING: u16 = 128;
const KEY_STATES: [(&str, u16); 3] = [("on", 14), ("off", 12), ("automatic", 8)];
/// A minimum and a maximum for each task, two registers each.
const SETPOINTS: u16 = 100;

static INFO: ModelInfo = ModelInfo {
    name: "ter",
    type_name: "TerType",
    transports: &[Transport::Im2318],
    serial: SerialSettings { baud: 9600, parity: Parity::None, stop_bits: 2 },
    options: &["byte_order"],
};

pub struct Ter;

#[async_trait]
impl Driver for Ter {
    fn info(&self) -> &ModelInfo {
        &INFO
    }

    async fn discover(
        &self,
        turn: &mut Turn<'_>,
        options: &DeviceOptions,
        _known: Option<&Discovery>,
    ) -> Result<(Discovery, Box<dyn Device>)> {
        let count = channel_count(turn).await?;
        let measured = (1..=count).map(|n| {
            Channel::new(
                format!("Channel{n}"),
                ValueKind::Float,
                Text::new(format!("Channel {n}"), format!("Канал {n}")),
            )
        });
        let controls = controls(count);
        let channels = measured.chain(controls.iter().map(|(_, channel)| channel.clone())).collect();
        let discovery = Discovery {
            nameplate: Nameplate {
                manufacturer: "Intromag".into(),
                model: "TER".into(),
                ..Nameplate::default()
            },
            layout: Arc::new(Layout { channels, ..Layout::default() }),
        };
        let registers = controls.into_iter().map(|(register, channel)| (channel.path, register)).collect();
        let order = options.byte_order.map(OnceLock::from).unwrap_or_default();
        Ok((discovery, Box::new(Regulator { count, order, registers, written: Mutex::default() })))
    }
}

/// The most channels that the converter will read.
async fn channel_count(turn: &mut Turn<'_>) -> Result<u16> {
    turn.read(Registers::Input, 0, 2).await?;
    let (mut readable, mut refused, mut count) = (1, MAX_CHANNELS + 1, MAX_CHANNELS);
    while count > readable {
        match turn.read(Registers::Input, 0, count * 2).await {
            Ok(_) => readable = count,
            Err(LineError::Refused { code: 2 | 3, .. }) => refused = count,
            Err(error) => return Err(error),
        }
        count = readable.midpoint(refused);
    }
    Ok(readable)
}

/// What can be written, each with its register.
fn controls(count: u16) -> Vec<(u16, Channel)> {
    let control = |path: String, kind, role, en: String, ru: String| {
        Channel::new(path, kind, Text::new(en, ru)).source(Source::Setting).writable(role)
    };
    let (en, ru) = (
        "True to regulate; false for set-up mode".into(),
        "Истина — режим регулирования; ложь — режим установки".into(),
    );
    let mut all =
        vec![(MODE, control("Settings.Regulating".into(), ValueKind::Boolean, Role::Engineer, en, ru))];
    for (index, (task, end)) in
        (0..).zip([1, 2, 3].into_iter().flat_map(|task| [(task, "Min"), (task, "Max")]))
    {
        let (en, ru) = if end == "Min" {
            ("lower", "минимальная")
        } else {
            ("upper", "максимальная")
        };
        let (en, ru) = (format!("Task {task}'s {en} setpoint"), format!("Задача {task}: {ru} уставка"));
        all.push((
            SETPOINTS + 2 * index,
            control(format!("Settings.Task{task}{end}"), ValueKind::Float, Role::Engineer, en, ru),
        ));
    }
    all.extend((1..=count).map(|n| {
        let (en, ru) = (
            format!("Channel {n}'s key: on, off or automatic"),
            format!("Ключ канала {n}: on, off или automatic"),
        );
        (n, control(format!("Keys.Key{n}"), ValueKind::Text, Role::Operator, en, ru))
    }));
    all
}

/// The one order in which every value looks like a measurement, if there is just one.
///
/// In a wrong order, a float's low mantissa bits become its exponent, which is then absurd more
/// often than not. Nothing else tells the converter's setting.
fn detect_order(block: &[u8]) -> Option<ByteOrder> {
    let plausible = |value: f32| value == 0.0 || value.is_nan() || (1e-5..1e10).contains(&value.abs());
    let mut orders = ByteOrder::WORDS
        .iter()
        .map(|(_, order)| *order)
        .filter(|order| order.words(block).map(f32::from_bits).all(plausible));
    orders.next().filter(|_| orders.next().is_none())
}

struct Regulator {
    count: u16,
    order: OnceLock<ByteOrder>,
    registers: Vec<(String, u16)>,
    /// The controls cannot be read, so all that we know is what we last wrote.
    written: Mutex<HashMap<u16, Value>>,
}

const ORDER_UNKNOWN: &str = "the values do not show the converter's byte order; set `byte_order`";

#[async_trait]
impl Device for Regulator {
    /// A regulator tells nothing by which to know it.
    async fn verify(&self, _turn: &mut Turn<'_>) -> Result<()> {
        Ok(())
    }

    async fn poll(&self, turn: &mut Turn<'_>) -> Result<Poll> {
        let block = turn.read(Registers::Input, 0, self.count * 2).await?;
        let order = self
            .order
            .get()
            .copied()
            .or_else(|| detect_order(&block).map(|found| *self.order.get_or_init(|| found)));
        // Zero is zero in any order.
        let reading = |bits: u32| {
            if order.is_some() || bits == 0 {
                Reading::good(Value::Float(f32::from_bits(bits)))
            } else {
                Reading::bad(State::ConfigurationError)
            }
        };
        let mut readings: Vec<_> = order.unwrap_or(ByteOrder::Abcd).words(&block).map(reading).collect();
        let written = self.written.lock();
        let control = |(_, register): &(String, u16)| {
            written
                .get(register)
                .map_or(Reading::bad(State::NoData), |value| Reading::new(value.clone(), State::Stale.into()))
        };
        readings.extend(self.registers.iter().map(control));
        Ok(Poll {
            readings,
            clock: None,
            problem: order.is_none().then(|| LineError::BadReply(ORDER_UNKNOWN.into())),
        })
    }

    async fn execute(&self, turn: &mut Turn<'_>, command: &Command) -> Outcome<Reply> {
        let found = self.registers.iter().find(|(path, _)| path == command.path());
        let (Some(&(_, register)), Command::Write { value, .. }) = (found, command) else {
            return Err(Failure::unsupported());
        };
        let bytes: Vec<u8> = match value {
            Value::Boolean(regulating) => (u16::from(*regulating) * REGULATING).to_be_bytes().into(),
            Value::Float(setpoint) => self
                .order
                .get()
                .ok_or(Failure::new(FailureKind::NotConfigured, ORDER_UNKNOWN))?
                .arrange(setpoint.to_be_bytes())
                .into(),
            other => {
                let state = KEY_STATES
                    .iter()
                    .find(|(word, _)| other.as_text().is_some_and(|text| text.eq_ignore_ascii_case(word)));
                state
                    .ok_or_else(|| bad_argument(0, "a key is \"on\", \"off\" or \"automatic\""))?
                    .1
                    .to_be_bytes()
                    .into()
            }
        };
        self.written.lock().remove(&register);
        match turn.write(&Request::write(register, &bytes)).await {
            Err(LineError::Refused { code: 4, .. }) => {
                Err(Failure::new(FailureKind::Device, "the regulator did not carry out the write"))
            }
            Err(error) => Err(error.into()),
            Ok(()) => {
                self.written.lock().insert(register, value.clone());
                Ok(Reply::default())
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::hex;

    #[test]
    fn the_order_is_told_by_plain_values_and_not_guessed_from_zeros() {
        for (bytes, order) in [
            ("80 00 42 CA", ByteOrder::Cdab),
            ("00 80 CA 42", ByteOrder::Dcba),
            ("42 CA 80 00", ByteOrder::Abcd),
        ] {
            let one = order.arrange([0x3F, 0x80, 0, 0]);
            assert_eq!(detect_order(&[&hex(bytes)[..], &one].concat()), Some(order));
        }
        assert_eq!(detect_order(&[0; 8]), None);
    }
}
