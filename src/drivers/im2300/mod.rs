//! The IM2300 heat and gas calculator.

mod modbus;
mod names;
mod units;

pub use modbus::Modbus;

use crate::model::{Archive, ArchiveKind, Nameplate, RecordKey, Text};

fn nameplate(serial_number: String, firmware: String) -> Nameplate {
    Nameplate { manufacturer: "Intromag".into(), model: "IM2300".into(), serial_number, firmware }
}

fn archive(kind: ArchiveKind, channels: Vec<usize>) -> Archive {
    let description = match kind {
        ArchiveKind::Daily => Text::new(
            "Daily archive; a counter holds the day's increment",
            "Суточный архив; для счётчика — приращение за сутки",
        ),
        ArchiveKind::Monthly => Text::new(
            "Monthly archive; a counter holds the month's increment",
            "Месячный архив; для счётчика — приращение за месяц",
        ),
        _ => Text::new(
            "Main archive; a counter holds its running total",
            "Полный архив; счётчики — нарастающим итогом",
        ),
    };
    Archive::new(kind, channels, description)
}

/// From a record's time and values, so it is the same in every byte order.
fn record_key(words: &[u32]) -> RecordKey {
    RecordKey::of(&words.iter().flat_map(|word| word.to_be_bytes()).collect::<Vec<_>>())
}
