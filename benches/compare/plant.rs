//! Simulated IM2300s whose values count their polls, so that a lost change shows.

use std::fmt::Write;

use meterua::sim::im2300::{ByteOrder, Config, Serial};
use meterua::sim::{self, Bus, Device, Framing, Im2300, TcpServer};

/// The request for the clock and all values.
pub const POLL: [u8; 5] = [4, 0, 0, 0, 64];
const METERS_A_LINE: usize = 20;

/// The 31 names of [`Config::wide`].
pub fn channels() -> Vec<String> {
    let names = ["T", "P", "Qo", "Qm"].into_iter();
    names.flat_map(|name| (1..=8).map(move |ordinal| format!("{name}{ordinal}"))).take(31).collect()
}

/// Every channel of the first `meters`.
pub fn paths(meters: usize) -> Vec<String> {
    let of_meter = |meter| channels().into_iter().map(move |channel| format!("m{meter}.{channel}"));
    (0..meters).flat_map(of_meter).collect()
}

struct Counting {
    meter: Im2300,
    polls: f32,
}

impl Device for Counting {
    fn handle(&mut self, pdu: &[u8]) -> Option<Vec<u8>> {
        let mut reply = self.meter.handle(pdu)?;
        if pdu == POLL {
            self.polls += 1.0;
            // The values follow the function, the length and the clock.
            reply[6..].as_chunks_mut().0.fill(self.polls.to_be_bytes());
        }
        Some(reply)
    }

    fn control(&mut self, words: &[&str]) -> Result<String, String> {
        self.meter.control(words)
    }
}

pub struct Plant {
    /// The `[[line]]` and `[[meter]]` tables.
    pub text: String,
    _lines: Vec<TcpServer>,
}

/// With `records` in the main archive and none in the others.
pub fn wide(records: u16) -> Config {
    let mut config = Config {
        order: ByteOrder::Abcd,
        recording: false,
        timezone: jiff::tz::TimeZone::UTC,
        ..Config::wide()
    };
    config.records = [records.into(), 0, 0];
    config
}

pub fn meter(number: usize, line: usize, unit: u8, poll: &str) -> String {
    format!("[[meter]]\nname='m{number}'\nline='l{line}'\nmodel='im2300'\nunit={unit}\npoll='{poll}'\n")
}

impl Plant {
    /// Meters `m0`, `m1`… on Modbus TCP lines that take no time.
    pub async fn start(meters: usize, config: &Config, poll: &str) -> Self {
        let (mut text, mut lines) = (String::new(), Vec::new());
        for (line, numbers) in (0..meters).collect::<Vec<_>>().chunks(METERS_A_LINE).enumerate() {
            let bus = Bus::new();
            let server = sim::serve_tcp(&bus, "127.0.0.1:0", Framing::Tcp).await.unwrap();
            writeln!(text, "[[line]]\nname='l{line}'\ntransport='tcp'\naddress='{}'", server.address())
                .unwrap();
            lines.push(server);
            for (unit, &number) in (1..).zip(numbers) {
                let serial = Serial { number: number as u16 % 999 + 1, ..config.serial };
                bus.add(
                    unit,
                    Counting { meter: Im2300::new(Config { serial, ..config.clone() }), polls: 0.0 },
                );
                text += &meter(number, line, unit, poll);
            }
        }
        Self { text, _lines: lines }
    }
}
