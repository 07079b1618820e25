//! Whole drivers against a meter whose framing is sound and whose contents are the fuzzer's.

use std::collections::HashSet;

use crate::drivers::{self, Span};
use crate::input::Input;
use crate::line::Priority;
use crate::model::{
    ByteOrder, DeviceOptions, Layout, Reading, Series, TimerFormat, Transport,
};
use crate::peer::{converse, mbap, summed};

/// One request in about 16 is refused.
const REFUSED_FROM: u8 = 0xF0;

fn check(layout: &Layout, channel: usize, reading: &Reading) {
    let channel = &layout.channels[channel];
    assert_eq!(reading.value().is_none(), reading.quality().is_bad(), "{}", channel.path);
    let Some(value) = reading.value() else { return };
    assert!(value.number().is_none_or(f64::is_finite), "{}: {value}", channel.path);
    assert_eq!(crate::ua::convert::kind(value), channel.kind, "{}", channel.path);
}

/// Discovers the meter, polls it, and reads a page of one archive.
fn read_meter(
    name: &str,
    transport: Transport,
    options: DeviceOptions,
    mut input: Input,
    mut answer: impl FnMut(&mut Input, &[u8]) -> Vec<Vec<u8>> + Send + 'static,
) {
    let fits = |model: &&crate::model::ModelInfo| model.name == name && model.transports.contains(&transport);
    let driver = drivers::models().into_iter().find(fits).and_then(drivers::driver_for).unwrap();
    let (choice, depth, wanted) = (input.below(60), input.below(256), input.below(20));
    let peer = move |request: &[u8]| match input.byte() {
        REFUSED_FROM.. => vec![mbap(request, &[request[7] | 0x80, input.pick(&[1, 2, 3, 4, 107, 108, 118])])],
        _ => answer(&mut input, &request[7..]).iter().map(|pdu| mbap(request, pdu)).collect(),
    };
    converse(transport, peer, async |link| {
        let turn = &mut link.turn(Priority::Poll);
        let Ok((discovery, device)) = driver.discover(turn, &options, None).await else { return };
        let layout = &discovery.layout;
        let mut paths = HashSet::new();
        for channel in &layout.channels {
            assert!(paths.insert(&channel.path), "two channels are called {}", channel.path);
        }
        if let Ok(poll) = device.poll(turn).await {
            poll.readings.iter().enumerate().for_each(|(channel, reading)| check(layout, channel, reading));
        }
        let Some(archive) = layout.archives.get(choice % layout.archives.len().max(1)) else { return };
        let Ok(head) = device.head(turn, archive.kind).await else { return };
        let Ok(page) = device.records(turn, archive.kind, Span { head, depth, wanted }).await else { return };
        assert!(page.next.is_none_or(|next| next > depth), "the walk would not advance");
        assert!(page.records.is_sorted_by(|a, b| a.0 < b.0), "depths are out of order");
        for (_, record) in &page.records {
            assert_eq!(record.readings.len(), archive.channels.len());
            for (channel, reading) in archive.channels.iter().zip(&record.readings) {
                check(layout, *channel, reading);
            }
        }
    });
}

fn number(pdu: &[u8], at: usize) -> usize {
    u16::from_be_bytes([pdu[at], pdu[at + 1]]).into()
}

/// Records of the length that the archive has, each with the index that was asked for.
fn ivk102_records(input: &mut Input, pdu: &[u8]) -> Vec<u8> {
    let length = [8, 31, 43, 43, 0, 12, 32, 45, 45][number(pdu, 1)];
    let record = |index: usize| {
        let mut record = input.block(length);
        record[4..6].copy_from_slice(&(index as u16).to_be_bytes());
        record
    };
    (number(pdu, 6)..).take(number(pdu, 3)).flat_map(record).collect()
}

pub fn archives(bytes: &[u8]) {
    let mut input = Input::new(bytes);
    let name = input.pick(&["im2300", "ivk102"]);
    let options = DeviceOptions {
        byte_order: input.pick(&[Some(ByteOrder::Abcd), Some(ByteOrder::Dcba), Some(ByteOrder::Cdab), None]),
        timer_format: input.pick(&[TimerFormat::Hours, TimerFormat::HoursMinutes]),
        ..Default::default()
    };
    let im2300_record_bytes = 8 + 4 * input.below(40);
    read_meter(name, Transport::Tcp, options, input, move |input, pdu| {
        let data = match pdu[0] {
            1 => input.block(number(pdu, 3) / 8),
            3 | 4 => input.block(number(pdu, 3) * 2),
            17 => format!("VZLJOT 82.01.91.{:02}\0", input.below(20)).into(),
            _ if input.byte() >= REFUSED_FROM => input.up_to(250),
            _ if name == "ivk102" => ivk102_records(input, pdu),
            _ => input.block(im2300_record_bytes),
        };
        vec![[&[pdu[0], data.len() as u8][..], &data].concat()]
    });
}

/// Makes the record length in a passport of series K or Z agree with its channels.
fn settle_passport(passport: &mut [u8], series: Series) {
    let (slots, general) = if series == Series::K { (24, 951) } else { (16, 695) };
    let archived = passport.chunks(32).take(slots).filter(|row| row[1] & 0xF8 != 0 && row[18] != 0).count();
    passport[general + 11] = 4 + 4 * archived as u8;
}

pub fn native(bytes: &[u8]) {
    const PASSPORT: u8 = 0x98;
    const ARCHIVES: [u8; 6] = [0xCB, 0xD4, 0xD5, 0x9B, 0xA4, 0xA5];
    let mut input = Input::new(bytes);
    let series = input.pick(&[Series::A, Series::K, Series::Z]);
    let options = DeviceOptions { series, ..Default::default() };
    read_meter("im2300", Transport::Im2318, options, input, move |input, pdu| {
        let (command, length) = (pdu[1], number(pdu, 2));
        let block = |place: u8| {
            let mut data = input.block(length - 1);
            match (input.byte(), command) {
                (REFUSED_FROM.., _) => {}
                (_, PASSPORT) => settle_passport(&mut data, series),
                _ if ARCHIVES.contains(&command) => data[length - 2] = place,
                _ => {}
            }
            [pdu, &[place], &summed(&data)].concat()
        };
        (0..pdu[4]).map(block).collect()
    });
}
