//! The RSG45 against its manual's examples.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use serde_json::json;

use crate::sim::pdu::Bench;

const BATCHES: u16 = 3088;
const LIMITS: u16 = 3216;

/// Sends a batch or limit command and returns its status.
fn status(recorder: &Bench, register: u16, function: u8, number: u8, text: &str) -> u8 {
    let mut data = [&[function, number], text.as_bytes()].concat();
    data.resize(data.len().next_multiple_of(2), b' ');
    let ([high, low], length) = (register.to_be_bytes(), data.len() as u8);
    assert_eq!(recorder.send(&[&[16, high, low, 0, length / 2, length], &data[..]].concat())[0], 16);
    recorder.send(&[3, high, low, 0, 1])[3]
}

#[test]
fn values_are_sent_as_in_the_manual() {
    let recorder = Bench::new("rsg45:1");
    for (command, request, reply) in [
        ("set Universal1 82.47239685058594", "03 00C8 0003", "03 06 0080 42A4F1DE"),
        ("set Universal1 82.47239685058594", "03 1450 0005", "03 0A 0080 40549E3BC0000000"),
        ("set Universal1 7.5 0280", "03 00C8 0003", "03 06 0280 40F00000"),
        ("set Math1 12345.6789", "03 05DC 0003", "03 06 0080 4640E6B7"),
        ("set Math1 12345.6789", "03 1964 0005", "03 0A 0080 40C81CD6E631F8A1"),
        ("set Digital6Total 6.3", "03 0523 0003", "03 06 0080 40C9999A"),
        ("set Universal1Total 26557.48633", "03 0320 0003", "03 06 0080 46CF7AF9"),
        ("set Math1Total 11109876", "03 06A4 0003", "03 06 0080 4B2985F4"),
        ("bit Digital4 1", "03 04D8 0002", "03 04 0008 0000"),
        ("bit Digital6 1", "03 04B5 0001", "03 02 0001"),
        ("bit Math2State 1", "03 0708 0001", "03 02 0002"),
        ("bit Relay5 1", "03 0C50 0001", "03 02 0010"),
        ("refuse 202 202", "03 00C8 0003", "83 04"),
    ] {
        recorder.run(command);
        recorder.expect(request, reply);
    }
    recorder.expect("03 1450 007C", "83 03");
    recorder.expect("03 1A94 0002", "03 04 0008 0080");
    assert!(recorder.try_run("set Math13 1").unwrap_err().contains("no channel"));
}

#[test]
fn writes_are_taken_as_in_the_manual() {
    let recorder = Bench::new("rsg45:1");
    recorder.expect("10 00D7 0003 06 0080 42F6E979", "10 00D7 0003");
    recorder.expect("03 00D7 0003", "03 06 0080 42F6E979");
    recorder.expect("10 1469 0005 0A 0080 405EDD2F1A9FBE77", "10 1469 0005");
    recorder.expect("03 1469 0005", "03 0A 0080 405EDD2F1A9FBE77");
    recorder.expect("10 04D8 0002 04 0008 0000", "10 04D8 0002");
    recorder.expect("06 04C3 0001", "06 04C3 0001");
    recorder.expect("03 04D8 0002", "03 04 0008 0008");
    recorder.expect("10 0C50 0001 02 0601", "10 0C50 0001");
    recorder.expect("06 0C50 0701", "06 0C50 0701");
    recorder.expect("03 0C50 0001", "03 02 0020");
    recorder.expect("10 0BD0 0003 06 414243444520", "10 0BD0 0003");
    assert_eq!(recorder.json("state")["texts"], json!(["ABCDE"]));
}

#[test]
fn options_can_be_absent_and_written_values_expire() {
    let recorder = Bench::new("rsg45:1,batches=off,maths=off,timeout=0s");
    for request in ["03 0C10 0003", "03 1964 0005", "03 1A2C 0005", "03 0708 0001"] {
        recorder.expect(request, "83 02");
    }
    recorder.ask("10 00D7 0003 06 0080 42F6E979");
    recorder.expect("03 00D7 0001", "03 02 0004");
}

#[test]
fn a_batch_runs_and_reports_every_status() {
    let recorder = Bench::new("rsg45:1,users=on");
    let batch = |function, number, text| status(&recorder, BATCHES, function, number, text);
    recorder.expect("10 0C10 0006 0C 0302 4964656E746966696572", "10 0C10 0006");
    recorder.expect("10 0C10 0003 06 0402 4E616D65", "10 0C10 0003");
    recorder.expect("10 0C10 0003 06 0502 4E756D20", "10 0C10 0003");
    recorder.expect("10 0C10 0004 08 0602 31322E333435", "10 0C10 0004");
    assert_eq!([batch(1, 2, "ID"), batch(1, 2, ""), batch(1, 2, "ID;Name")], [1, 2, 0]);
    recorder.expect("03 0C10 0003", "03 06 0000 0001 0000");
    assert_eq!([batch(1, 2, "ID;Name"), batch(5, 2, "7"), batch(1, 4, ""), batch(1, 5, "")], [3, 3, 4, 9]);
    recorder.expect("10 0C10 0008 10 0202 49445350533B52656D6F74655820", "10 0C10 0008");
    assert_eq!(
        recorder.json("state")["batches"][1],
        json!({"running": false, "identifier": "Identifier", "name": "Name", "number": "Num",
               "preset": "12.345", "user": "IDSPS;RemoteX", "starts": 1, "stops": 1})
    );
    recorder.run("batch 1 setup input");
    recorder.run("batch 3 setup autonumber");
    assert_eq!([batch(1, 1, "A;B"), batch(5, 3, "7"), batch(6, 3, "-1"), batch(2, 3, "A;B")], [5, 7, 9, 0]);
}

#[test]
fn limits_change_only_when_accepted() {
    let recorder = Bench::new("rsg45:1");
    let limit = |function, number, text| status(&recorder, LIMITS, function, number, text);
    assert_eq!([limit(3, 1, "1"), limit(1, 0x2A, ""), limit(6, 1, ""), limit(3, 1, "")], [5, 0, 1, 2]);
    assert_eq!([limit(3, 4, "1"), limit(3, 3, "1;61"), limit(3, 3, "x")], [3, 4, 9]);
    recorder.expect("10 0C90 0004 08 0303 352E373B3130", "10 0C90 0004");
    recorder.expect("10 0C90 0007 0E 0501 526561736F6E207768792120", "10 0C90 0007");
    assert_eq!(recorder.json("state")["limits"][2]["value"], 2.5);
    recorder.expect("10 0C90 0001 02 022A", "10 0C90 0001");
    let state = recorder.json("state");
    let expected = json!({"number": 3, "type": 7, "value": 5.7, "span": 10, "delay": 0, "value2": 0.0});
    assert_eq!((&state["limits"][2], &state["reason"]), (&expected, &json!("Reason why!")));
}

#[test]
fn limits_are_read_in_a_cycle() {
    let (recorder, read) = (Bench::new("rsg45:1"), "03 0C90 0008");
    recorder.expect("06 0C90 0401", "06 0C90 0401");
    recorder.expect(read, "03 10 0110 C97423F0 0000 00000004 42F6E666");
    assert_eq!([(); 3].map(|()| recorder.ask(read)[2]), [2, 3, 1]);
    recorder.ask("06 0C90 04FF");
    recorder.expect("03 0C90 0001", "03 02 0000");
    recorder.ask("06 0C90 043D");
    recorder.expect(read, "03 10 0001 0000 0000 0000 0000 0000 0000 0000");
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), cases: 256, ..Default::default() })]

    #[test]
    fn any_write_is_acknowledged_or_refused(
        first in prop::sample::select(vec![200_u16, 215, 1200, 1241, 3024, BATCHES, 3152, LIMITS, 5225, 65_535]),
        command in [0..8_u8, 0..6_u8],
        text in "([0-9;.e -]{2}){0,20}",
    ) {
        let recorder = Bench::new("rsg45:1");
        recorder.ask("06 0C90 012A");
        let ([high, low], length) = (first.to_be_bytes(), text.len() as u8 + 2);
        let request = [&[16, high, low, 0, length / 2, length], &command[..], text.as_bytes()].concat();
        let reply = recorder.send(&request);
        prop_assert!(reply == request[..5] || matches!(reply[..], [0x90, 2 | 3]));
    }
}
