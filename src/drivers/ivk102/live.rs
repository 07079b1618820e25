//! The measurements, time counters and flags that each poll reads.

use super::clock;
use super::map::{Block, Firmware, Mode};
use super::settings::{Ranges, Settings};
use crate::drivers::{Poll, Result};
use crate::line::Turn;
use crate::model::{Channel, Limit, Quality, Reading, Signal, Source, State, Text, Value, ValueKind};

const FAULTS: u32 = 300_003;
const PRESSURE_STATE: u32 = 300_005;
const MEASURING_STATE: u32 = 316_385;
const MEMORY_FAULTS: u32 = 316_397;
const LOOP_CURRENT: u32 = 349_159;
const PRESSURE: u32 = 349_163;

/// Bits of [`FAULTS`].
const TOTALS_DAMAGED: u16 = 1 << 5;
const SETTINGS_DAMAGED: u16 = 1 << 6;

/// The registers of one flow input.
struct Input {
    state: u32,
    frequency: u32,
    flow: u32,
    litres: u32,
    fraction: u32,
    in_use: u32,
}

const INPUTS: [Input; 2] = [
    Input {
        state: 300_007,
        frequency: 349_177,
        flow: 349_179,
        litres: 332_823,
        fraction: 349_193,
        in_use: 400_031,
    },
    Input {
        state: 300_019,
        frequency: 349_207,
        flow: 349_209,
        litres: 332_855,
        fraction: 349_211,
        in_use: 400_032,
    },
];

/// Places in the layout of the channels that archives also hold.
pub const P_V1_V2: [usize; 3] = [0, 4, 7];

/// Register, first firmware, name, meaning. In seconds.
#[rustfmt::skip]
const COUNTERS: &[(u32, u8, &str, &str, &str)] = &[
    (332_795, 0, "Accumulating", "Time spent accumulating", "Время работы в режиме накопления"),
    (332_797, 0, "Q1Low", "Time with flow 1 below its minimum", "Время расхода 1 ниже минимума"),
    (332_799, 0, "Q1High", "Time with flow 1 above its maximum", "Время расхода 1 выше максимума"),
    (332_801, 0, "Q2Low", "Time with flow 2 below its minimum", "Время расхода 2 ниже минимума"),
    (332_803, 0, "Q2High", "Time with flow 2 above its maximum", "Время расхода 2 выше максимума"),
    (332_805, 0, "PLowOutput1", "Time with pressure below output 1's minimum", "Время давления ниже минимума для выхода 1"),
    (332_807, 0, "PHighOutput1", "Time with pressure above output 1's maximum", "Время давления выше максимума для выхода 1"),
    (332_809, 0, "PLowOutput2", "Time with pressure below output 2's minimum", "Время давления ниже минимума для выхода 2"),
    (332_811, 0, "PHighOutput2", "Time with pressure above output 2's maximum", "Время давления выше максимума для выхода 2"),
    (332_813, 11, "NoMainsPower", "Time without external power", "Время отсутствия внешнего питания"),
];

/// Register, bit, firmwares, whether it is a fault that no channel's status shows, name, meaning.
type Flag = (u32, u8, std::ops::RangeInclusive<u8>, bool, &'static str, &'static str, &'static str);

#[rustfmt::skip]
const FLAGS: &[Flag] = &[
    (MEASURING_STATE, 0, 0..=255, false, "Sensor1Missing", "Flow sensor 1 is missing", "Нет ПР1"),
    (MEASURING_STATE, 1, 0..=255, false, "Sensor1Overspeed", "Flow sensor 1's frequency is too high", "Превышение частоты ПР1"),
    (MEASURING_STATE, 2, 0..=255, false, "Sensor2Missing", "Flow sensor 2 is missing", "Нет ПР2"),
    (MEASURING_STATE, 3, 0..=255, false, "Sensor2Overspeed", "Flow sensor 2's frequency is too high", "Превышение частоты ПР2"),
    (MEASURING_STATE, 4, 1..=255, false, "Q1High", "Flow 1 is above its maximum", "Q1 больше максимума"),
    (MEASURING_STATE, 5, 1..=255, false, "Q1Low", "Flow 1 is below its minimum", "Q1 меньше минимума"),
    (MEASURING_STATE, 6, 1..=255, false, "Q2High", "Flow 2 is above its maximum", "Q2 больше максимума"),
    (MEASURING_STATE, 7, 1..=255, false, "Q2Low", "Flow 2 is below its minimum", "Q2 меньше минимума"),
    (MEASURING_STATE, 8, 1..=255, false, "PHighOutput1", "Pressure is above output 1's maximum", "P больше максимума для выхода 1"),
    (MEASURING_STATE, 9, 1..=255, false, "PLowOutput1", "Pressure is below output 1's minimum", "P меньше минимума для выхода 1"),
    (MEASURING_STATE, 10, 1..=255, false, "PHighOutput2", "Pressure is above output 2's maximum", "P больше максимума для выхода 2"),
    (MEASURING_STATE, 11, 1..=255, false, "PLowOutput2", "Pressure is below output 2's minimum", "P меньше минимума для выхода 2"),
    (MEASURING_STATE, 12, 11..=255, true, "NoMainsPower", "No external power", "Нет внешнего питания"),
    (PRESSURE_STATE, 7, 0..=255, false, "LoopCurrentFault", "The pressure sensor's current is beyond the measuring range", "Ток ПД вне метрологического диапазона"),
    (FAULTS, 1, 0..=10, true, "MemoryReadFault", "EEPROM read fault", "Сбой чтения EEPROM"),
    (FAULTS, 2, 0..=10, true, "MemoryWriteFault", "EEPROM write fault", "Сбой записи EEPROM"),
    (FAULTS, 4, 0..=255, true, "TimerFault", "Timer fault", "Сбой таймера"),
    (FAULTS, 5, 0..=255, true, "TotalsFault", "The totals in EEPROM are damaged", "Сбой накопления в EEPROM"),
    (FAULTS, 6, 0..=255, true, "SettingsFault", "The settings in EEPROM are damaged", "Сбой параметров в EEPROM"),
    (FAULTS, 7, 0..=255, true, "TimeFault", "Time fault", "Сбой времени"),
    (MEMORY_FAULTS, 0, 11..=255, true, "Dd7ReadFault", "EEPROM DD7 read fault", "Сбой чтения микросхемы DD7"),
    (MEMORY_FAULTS, 1, 11..=255, true, "Dd7WriteFault", "EEPROM DD7 write fault", "Сбой записи микросхемы DD7"),
    (MEMORY_FAULTS, 2, 11..=255, true, "Dd9ReadFault", "EEPROM DD9 read fault", "Сбой чтения микросхемы DD9"),
    (MEMORY_FAULTS, 3, 11..=255, true, "Dd9WriteFault", "EEPROM DD9 write fault", "Сбой записи микросхемы DD9"),
];

fn counters(
    firmware: Firmware,
) -> impl Iterator<Item = &'static (u32, u8, &'static str, &'static str, &'static str)> {
    COUNTERS.iter().filter(move |counter| counter.1 <= firmware.0)
}

fn flags(firmware: Firmware) -> impl Iterator<Item = &'static Flag> {
    FLAGS.iter().filter(move |flag| flag.2.contains(&firmware.0))
}

/// In the order of [`Registers::readings`].
pub fn channels(firmware: Firmware, ranges: Ranges) -> Vec<Channel> {
    let float =
        |path: String, en: String, ru: String| Channel::new(path, ValueKind::Float, Text::new(en, ru));
    let mut all = vec![
        Channel {
            range: ranges.pressure,
            ..float("P".into(), "Pressure".into(), "Давление".into()).unit("kPa")
        },
        Channel {
            range: ranges.loop_current,
            ..float("LoopCurrent".into(), "The pressure sensor's current".into(), "Ток ПД".into()).unit("mA")
        },
    ];
    for (n, range) in (1..).zip(ranges.flows) {
        all.extend([
            Channel {
                range,
                ..float(format!("Q{n}"), format!("Flow {n}"), format!("Расход {n}")).unit("m³/h")
            },
            float(format!("Frequency{n}"), format!("Flow sensor {n}'s frequency"), format!("Частота ПР{n}"))
                .unit("Hz"),
            Channel {
                kind: ValueKind::Double,
                ..float(format!("V{n}"), format!("Volume {n}"), format!("Объём {n}")).unit("l")
            },
        ]);
    }
    all.extend(counters(firmware).map(|&(_, _, name, en, ru)| {
        Channel::new(format!("Counters.{name}"), ValueKind::UInt32, Text::new(en, ru)).unit("s")
    }));
    all.extend(flags(firmware).map(|&(_, _, _, fault, name, en, ru)| Channel {
        signal: fault.then_some(Signal::Fault),
        ..Channel::new(format!("State.{name}"), ValueKind::Boolean, Text::new(en, ru))
    }));
    let mode = Text::new(
        "The access jumpers: Work, Service or Setup",
        "Режим доступа: Work (Работа), Service (Сервис), Setup (Настройка)",
    );
    all.push(Channel::new("Info.AccessMode", ValueKind::Text, mode).source(Source::Setting));
    all
}

#[derive(Default)]
struct Registers {
    bytes: Block,
    words: Block,
    longs: Block,
    floats: Block,
    /// The whole litres again, read after the fractions.
    litres_after: Block,
}

pub async fn poll(turn: &mut Turn<'_>, firmware: Firmware, settings: &Settings) -> Result<Poll> {
    const FLOATS: std::ops::RangeInclusive<u32> = LOOP_CURRENT..=349_212;
    const LITRES: std::ops::RangeInclusive<u32> = 332_823..=332_856;
    let mut problem = None;
    let mut read = Registers {
        bytes: Block::try_read(turn, Mode::REGISTER..=300_019, &mut problem).await?,
        words: Block::try_read(turn, MEASURING_STATE..=MEMORY_FAULTS, &mut problem).await?,
        longs: Block::try_read(turn, 332_795..=332_856, &mut problem).await?,
        floats: Block::try_read(turn, FLOATS, &mut problem).await?,
        litres_after: Block::try_read(turn, LITRES, &mut problem).await?,
    };
    let mut litres_before = read.longs.clone();
    // The meter updates its totals at most every two seconds, so a second try is undisturbed.
    if INPUTS.iter().any(|input| litres_before.long(input.litres) != read.litres_after.long(input.litres)) {
        read.floats = Block::try_read(turn, FLOATS, &mut problem).await?;
        let again = Block::try_read(turn, LITRES, &mut problem).await?;
        litres_before = std::mem::replace(&mut read.litres_after, again);
    }
    let clock = clock::of(&Block::try_read(turn, clock::REGISTERS, &mut problem).await?).ok();
    let in_use = |register| settings.byte(register) != Some(0);
    Ok(Poll { readings: read.readings(firmware, &litres_before, in_use), clock, problem })
}

/// A total from its whole litres, read before and after its fraction.
fn volume(before: u32, fraction: f32, after: u32) -> Reading {
    if !(0.0..=1.0).contains(&fraction) {
        return Reading::bad(State::OutOfRange);
    }
    // If the litres ticked, the fraction belongs to neither for sure. The new whole litre is a
    // total that the meter did pass through, and no earlier poll has shown more.
    Reading::good(Value::Double(f64::from(after) + if before == after { fraction.into() } else { 0.0 }))
}

/// The state registers give 1 for above and 2 for below.
fn limit(code: u16) -> Limit {
    match code {
        1 => Limit::High,
        2 => Limit::Low,
        _ => Limit::None,
    }
}

fn pressure_quality(state: u16, measuring: u16) -> Quality {
    match (state & 0x80 != 0, limit(state & 7)) {
        (true, limit) => Quality::new(State::SensorFailure, limit),
        // Crossing an output's threshold does not make the measurement doubtful.
        (false, Limit::None) => Quality::new(State::Good, limit((measuring >> 8 | measuring >> 10) & 3)),
        (false, limit) => Quality::limited(limit),
    }
}

/// `measuring` is shifted so that bits 0, 1, 4 and 5 are this input's.
fn flow_quality(state: u16, measuring: u16) -> Quality {
    if state & 3 == 3 || measuring & 1 != 0 {
        State::SensorFailure.into()
    } else if state & 0x80 != 0 || measuring & 2 != 0 {
        Quality::new(State::OutOfRange, if state & 3 == 2 { Limit::Low } else { Limit::High })
    } else {
        Quality::limited(limit(if state & 3 != 0 { state & 3 } else { measuring >> 4 & 3 }))
    }
}

impl Registers {
    fn readings(
        &self,
        firmware: Firmware,
        litres_before: &Block,
        in_use: impl Fn(u32) -> bool,
    ) -> Vec<Reading> {
        let faults = self.bytes.word(FAULTS).ok();
        let measuring = self.words.word(MEASURING_STATE).unwrap_or(0);
        // Without its state register, a measurement cannot be called Good.
        let state = |register, quality: &dyn Fn(u16) -> Quality| {
            self.bytes.word(register).map_or(State::Uncertain.into(), quality)
        };
        let doubt = |reading: Reading, damaged: u16| match faults {
            Some(faults) if faults & damaged == 0 => reading,
            _ => reading.doubted(State::Uncertain),
        };
        let measured = |register, quality, used: bool| {
            let value = self.floats.float(register)?;
            let unused = !used && value == 0.0;
            Ok(doubt(
                if unused {
                    Reading::bad(State::OutOfService)
                } else {
                    Reading::new(Value::Float(value), quality)
                },
                SETTINGS_DAMAGED,
            ))
        };

        let mut all: Vec<Result<Reading>> = vec![
            measured(
                PRESSURE,
                state(PRESSURE_STATE, &|state| pressure_quality(state, measuring)),
                in_use(400_010),
            ),
            measured(
                LOOP_CURRENT,
                state(PRESSURE_STATE, &|state| Quality::limited(limit(state & 7))),
                in_use(400_010),
            ),
        ];
        for (input, shift) in INPUTS.iter().zip([0, 2]) {
            let flow = state(input.state, &|state| flow_quality(state, measuring >> shift));
            let total = || {
                Ok(volume(
                    litres_before.long(input.litres)?,
                    self.floats.float(input.fraction)?,
                    self.litres_after.long(input.litres)?,
                ))
            };
            all.extend([
                measured(input.flow, flow, in_use(input.in_use)),
                measured(
                    input.frequency,
                    if flow.state == State::OutsideLimits { Quality::GOOD } else { flow },
                    in_use(input.in_use),
                ),
                total().map(|total| doubt(total, TOTALS_DAMAGED | SETTINGS_DAMAGED)),
            ]);
        }
        all.extend(
            counters(firmware).map(|counter| Ok(Reading::good(Value::UInt32(self.longs.long(counter.0)?)))),
        );
        all.extend(flags(firmware).map(|&(register, bit, ..)| {
            let word = self.bytes.word(register).or_else(|_| self.words.word(register))?;
            Ok(Reading::good(Value::Boolean(word >> bit & 1 == 1)))
        }));
        all.push(Mode::of(&self.bytes).map(|mode| Reading::good(Value::text(format!("{mode:?}")))));
        all.into_iter().map(|reading| reading.unwrap_or(Reading::bad(State::DeviceFailure))).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_total_is_exact_and_a_tick_does_not_make_it_jump() {
        let litres =
            |before, fraction, after| volume(before, fraction, after).value().and_then(Value::number);
        assert_eq!(litres(987_654_321, 0.75, 987_654_321), Some(987_654_321.75));
        assert_eq!(
            [litres(9, 0.99, 10), litres(9, 0.01, 10), litres(9, 7.0, 9)],
            [Some(10.0), Some(10.0), None]
        );
    }

    #[test]
    fn state_bytes_become_statuses() {
        let high = |state| Quality::new(state, Limit::High);
        assert_eq!(
            [0x81, 1].map(|state| pressure_quality(state, 0)),
            [high(State::SensorFailure), high(State::OutsideLimits)]
        );
        assert_eq!(pressure_quality(0, 1 << 10), high(State::Good));
        assert_eq!(
            [0x83, 0x81, 2, 0].map(|state| flow_quality(state, 0).state),
            [State::SensorFailure, State::OutOfRange, State::OutsideLimits, State::Good]
        );
    }

    #[test]
    fn refused_blocks_give_one_bad_reading_for_each_channel() {
        for firmware in [0, 1, 10, 11].map(Firmware) {
            let channels = channels(firmware, Ranges::default());
            let readings = Registers::default().readings(firmware, &Block::default(), |_| true);
            assert_eq!(readings, vec![Reading::bad(State::DeviceFailure); channels.len()]);
            assert_eq!(P_V1_V2.map(|index| channels[index].path.as_str()), ["P", "V1", "V2"]);
        }
    }
}
