//! The native blocks of series K and Z.

use jiff::Timestamp;
use jiff::civil::DateTime;

use super::channels::{Value, bcd};
use super::{Meter, Series};
use crate::sim::im2300::{Alarm, Archive};
use crate::sim::im2318::native::{self, Block, ErrorNumber, Native, UNKNOWN_TO_DEVICE, put};

const ROW: usize = 32;
/// In the passport, the general block starts this far after the last row, and has this size.
const GENERAL_GAP: usize = 183;
const GENERAL: usize = 25;

impl Native for Meter {
    fn letters(&self) -> [u8; 2] {
        self.calendar.config.serial.letters
    }

    fn read(&mut self, code: u8, length: usize, count: usize) -> Result<Vec<Block>, ErrorNumber> {
        let now = self.calendar.tick();
        let clock = timer(self.calendar.config.timezone.to_datetime(now));
        let mut body = match (code, self.series) {
            (0x91, _) => {
                let channels = self.live(now).zip(&self.alarms).flat_map(|(value, alarm)| {
                    let flag = match alarm {
                        Alarm::None => 0,
                        Alarm::Low => 1,
                        Alarm::High => 2,
                    };
                    value.bytes().into_iter().chain([flag])
                });
                channels.chain(clock).collect()
            }
            (0x95, _) => clock.into(),
            (0x98, _) => self.passport(),
            (0x92 | 0x9B, _) => return self.archive_blocks(Archive::Main, (length, count)),
            (0xA4, Series::K2009) => return self.archive_blocks(Archive::Daily, (length, count)),
            (0xA5, Series::K2009) => return self.archive_blocks(Archive::Monthly, (length, count)),
            // Only the sizes of these blocks are known.
            (0x93, _) => vec![0; 3],
            (0x94, Series::Z) => vec![0; 265],
            (0x94, _) => vec![0; 393],
            _ => return Err(UNKNOWN_TO_DEVICE),
        };
        body.push(self.calendar.config.native.first_block);
        native::single(body, length, count)
    }

    fn write(&mut self, code: u8, block: &[u8]) -> Result<(), ErrorNumber> {
        let (timer, password) = match (code, block.len()) {
            (0x14, 11) if self.series == Series::K2009 => {
                let [timer @ .., low, high, _, _] = native::opened::<10>(block)?;
                (timer, u16::from_le_bytes([low, high]))
            }
            (0x14, length) if length != 11 => (native::opened(block)?, 0),
            _ => return Err(UNKNOWN_TO_DEVICE),
        };
        self.calendar.config.native.admit(password)?;
        let present = self.calendar.config.timezone.to_datetime(Timestamp::now());
        let set = written_time(timer, present).and_then(|time| self.calendar.set_clock(time));
        set.map(drop).ok_or(UNKNOWN_TO_DEVICE)
    }

    fn registers(&mut self, function: u8, data: &[u8]) -> Vec<u8> {
        let now = self.calendar.tick();
        native::meter_registers(function, data, &self.live(now).map(Value::shown).collect::<Vec<_>>())
    }
}

impl Meter {
    fn room(&self) -> usize {
        self.series.records_in_block() * self.series.record_length()
    }

    fn archive_blocks(&self, archive: Archive, asked: (usize, usize)) -> Result<Vec<Block>, ErrorNumber> {
        let config = &self.calendar.config;
        let records = self.calendar.rings[archive as usize].newest_first(config).map(|record| {
            let mut bytes = timer(record.stamp)[2..].to_vec();
            bytes.extend(self.recorded(archive, &record).flat_map(|(_, value)| value.bytes()));
            bytes.reverse();
            bytes
        });
        config.native.archive(records, (self.room(), self.series.blocks()[archive as usize]), asked)
    }

    fn passport(&self) -> Vec<u8> {
        let general = self.slots.len() * ROW + GENERAL_GAP;
        let mut body = vec![0; general + GENERAL];
        for (row, channel) in body.chunks_mut(ROW).zip(&self.slots) {
            let Some(channel) = channel else { continue };
            let [lower, upper] = channel.limits.map(|limit| Value::Float(limit).bytes());
            put(row, 1, &[channel.name, channel.kind]);
            put(row, 4, &[upper, lower].concat());
            put(row, 17, &[channel.unit, channel.archived.into()]);
        }
        let general = &mut body[general..];
        // No minutes and one hour.
        put(general, 0, &[0, 1]);
        general[7] = self.series.blocks()[Archive::Main as usize] as u8;
        put(general, 8, &(self.room() as u16 + 4).to_le_bytes());
        general[11] = self.series.record_length() as u8;
        general[18] = self.code_page;
        body
    }
}

/// The bits above the month are not part of it. They carry the weekday here, so that a reader
/// which forgets the mask goes wrong.
fn timer(time: DateTime) -> [u8; 6] {
    let hundredths = (time.millisecond() / 10) as i8;
    let mut bytes =
        [hundredths, time.second(), time.minute(), time.hour(), time.day(), time.month()].map(bcd);
    bytes[4] |= ((time.year() % 4) as u8) << 6;
    bytes[5] |= time.weekday().to_monday_zero_offset().cast_unsigned() << 5;
    bytes
}

/// Of the years that the two bits allow, the one nearest to `present`.
fn written_time(timer: [u8; 6], present: DateTime) -> Option<DateTime> {
    let [hundredths, second, minute, hour, day, month] = timer;
    let year_bits = i16::from(day >> 6);
    let [hundredths, second, minute, hour, day, month] =
        [hundredths, second, minute, hour, day & 0x3F, month & 0x1F].map(|byte| {
            (byte >> 4 < 10 && byte & 0x0F < 10).then(|| ((byte >> 4) * 10 + (byte & 0x0F)).cast_signed())
        });
    let years = (present.year() - 3..=present.year() + 3).filter(|year| year % 4 == year_bits);
    let times = years.filter_map(|year| {
        DateTime::new(year, month?, day?, hour?, minute?, second?, i32::from(hundredths?) * 10_000_000).ok()
    });
    times.min_by_key(|time| time.duration_since(present).abs())
}
