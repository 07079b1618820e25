//! Finds out a meter's serial number, byte order, channels and archives.

use std::sync::Arc;

use super::{ALARMS, Meter, SLOTS, archive};
use crate::drivers::im2300::names::{self, Slot};
use crate::drivers::im2300::{self, units};
use crate::drivers::{Result, optional, registers};
use crate::line::{LineError, Registers, Turn};
use crate::model::{ArchiveKind, ByteOrder, DeviceOptions, DeviceTime, Discovery, Keyword, Layout};

/// Holding registers.
const SERIAL_NUMBER: u16 = 0x4011;
const NAME_CODES: u16 = 0x4201;
const UNIT_CODES: u16 = 0x4221;
const CLOCK_FROM_1970: u16 = 0x8010;
const CLOCK_FROM_2000: u16 = 0x8016;

/// How far the clock may move between the two reads. Bytes in a wrong order are out by much more.
const MAX_SECONDS_BETWEEN_READS: i64 = 120;

/// Whatever, if it changed, would change the meaning of the values.
#[derive(Debug, PartialEq)]
pub struct Identity {
    pub serial_number: String,
    pub order: ByteOrder,
    pub slots: Vec<Slot>,
}

pub async fn identify(turn: &mut Turn<'_>, fixed_order: Option<ByteOrder>) -> Result<Identity> {
    let serial_number = serial_number(&turn.read(Registers::Holding, SERIAL_NUMBER, 3).await?);
    let order = match fixed_order {
        Some(order) => order,
        None => read_order(turn).await?,
    };
    let names = optional(turn.read(Registers::Holding, NAME_CODES, SLOTS as u16).await)?;
    let units = match names {
        Some(_) => optional(turn.read(Registers::Holding, UNIT_CODES, SLOTS as u16).await)?,
        None => None,
    };
    Ok(Identity {
        serial_number,
        order,
        slots: slots(&names.unwrap_or_default(), &units.unwrap_or_default()),
    })
}

pub async fn discover(
    turn: &mut Turn<'_>,
    options: &DeviceOptions,
    known: Option<&Discovery>,
) -> Result<(Discovery, Meter)> {
    let identity = identify(turn, options.byte_order).await?;
    let has_alarms = match turn.read(Registers::Input, ALARMS, 4).await {
        Ok(_) => true,
        // A device that is merely busy has them, and the polls will ask again.
        Err(error) if error.device_answered() => !error.is_absent(),
        Err(error) => return Err(error),
    };
    let channels = names::channels(&identity.slots);
    let known = known.filter(|known| known.nameplate.serial_number == identity.serial_number);
    let archived = match archive::width(turn).await? {
        archive::Width::Slots(count) => identity.slots.iter().filter(|slot| slot.index < count).count(),
        archive::Width::NoArchives => 0,
        archive::Width::Unknown => match known.filter(|known| known.layout.channels == channels) {
            Some(known) => known.layout.archive(ArchiveKind::Main).map_or(0, |main| main.channels.len()),
            None => channels.len(),
        },
    };
    let archives = im2300::archives(&im2300::KINDS, &Vec::from_iter(0..archived), None);

    // Modbus has no version register, but each version added registers.
    let firmware = match (identity.slots.iter().any(|slot| slot.code != 0), has_alarms) {
        (true, _) => "1.5.15 or later",
        (false, true) => "1.5.12 to 1.5.14",
        (false, false) => "before 1.5.12",
    };
    let discovery = Discovery {
        nameplate: im2300::nameplate(identity.serial_number.clone(), firmware.into()),
        layout: Arc::new(Layout { channels, archives, has_clock: true, ..Layout::default() }),
    };
    let timer_format = options.timer_format;
    Ok((discovery, Meter { identity, fixed_order: options.byte_order, timer_format, has_alarms, archived }))
}

async fn read_order(turn: &mut Turn<'_>) -> Result<ByteOrder> {
    let from_1970 = turn.read(Registers::Holding, CLOCK_FROM_1970, 2).await?;
    let from_2000 = turn.read(Registers::Holding, CLOCK_FROM_2000, 2).await?;
    detect_order(&from_1970, &from_2000).ok_or_else(|| {
        LineError::BadReply(
            "the two clocks agree in no byte order; check `model`, or set `byte_order`".into(),
        )
    })
}

fn detect_order(from_1970: &[u8], from_2000: &[u8]) -> Option<ByteOrder> {
    ByteOrder::WORDS.iter().map(|(_, order)| *order).find(|order| {
        order.words(from_1970).zip(order.words(from_2000)).any(|(first, second)| {
            (DeviceTime::since_2000(second).0 - i64::from(first)).abs() <= MAX_SECONDS_BETWEEN_READS
        })
    })
}

/// Two letters and a number, as in `AB012`. A letter may sit in either half of its register.
fn serial_number(block: &[u8]) -> String {
    let letter = |register: u16| {
        register.to_le_bytes().into_iter().find(u8::is_ascii_alphanumeric).map_or('?', char::from)
    };
    match registers(block).collect::<Vec<_>>()[..] {
        [first, second, number] => format!("{}{}{number:03}", letter(first), letter(second)),
        _ => String::new(),
    }
}

/// The used slots. Old firmware does not say which are used, so then all of them count.
fn slots(names: &[u8], units: &[u8]) -> Vec<Slot> {
    let slot = |index: usize, [code, ordinal]: [u8; 2]| {
        let unit = units.get(index * 2 + 1).map_or("", |code| units::modbus(*code));
        Slot { index, code, ordinal, unit, range: None }
    };
    let named = names.as_chunks().0.iter().enumerate().filter(|(_, name)| name[0] != 0);
    let named: Vec<_> = named.map(|(index, name)| slot(index, *name)).collect();
    if named.is_empty() { (0..SLOTS).map(|index| slot(index, [0, 0])).collect() } else { named }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::{hex, seeded};

    #[test]
    fn the_manuals_number_reads_the_same_in_its_four_orders() {
        for (order, bytes) in [
            (ByteOrder::Abcd, "42 CA 80 00"),
            (ByteOrder::Cdab, "80 00 42 CA"),
            (ByteOrder::Dcba, "00 80 CA 42"),
            (ByteOrder::Badc, "CA 42 00 80"),
        ] {
            assert_eq!(order.words(&hex(bytes)).map(f32::from_bits).next(), Some(101.25));
        }
    }

    #[test]
    fn registers_give_the_serial_number_and_the_used_slots() {
        assert_eq!(serial_number(&hex("00 41 00 42 00 0C")), "AB012");
        let found = slots(&hex("08 01 00 00 10 02"), &hex("00 2D 00 00 00 13"));
        let found: Vec<_> = found.iter().map(|s| (s.index, s.code, s.ordinal, s.unit)).collect();
        assert_eq!(found, [(0, 0x08, 1, "°C"), (2, 0x10, 2, "MPa")]);
    }

    proptest! {
        #![proptest_config(seeded())]

        #[test]
        fn the_order_is_found_at_any_time_even_if_the_clock_ticks(now in 0u32..1_199_145_600, tick in 0u32..30, pick in 0usize..4) {
            let order = ByteOrder::WORDS[pick].1;
            let [first, second] = [now + 946_684_800, now + tick].map(|time| order.arrange(time.to_be_bytes()));
            prop_assert_eq!(detect_order(&first, &second), Some(order));
        }

        #[test]
        fn any_passport_gives_distinct_names(names in any::<[u8; 62]>(), units in any::<[u8; 62]>()) {
            let channels = names::channels(&slots(&names.map(|b| b & 0x19), &units));
            let paths: std::collections::HashSet<_> = channels.iter().map(|channel| &channel.path).collect();
            prop_assert_eq!(paths.len(), channels.len());
        }
    }
}
