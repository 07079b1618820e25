//! The RSG45 driver against a device that knows nothing but the manual's example frames.

use std::collections::BTreeMap;

use meterua::sim::{Bus, Device, Framing};
use opcua::types::{StatusCode, Variant};

use crate::harness::{Site, line, meter, number};

/// PDUs, by the line of the manual that prints them.
type Frames = BTreeMap<u32, Vec<u8>>;

fn frames() -> Frames {
    let row = |row: &str| {
        let cells: Vec<_> = row.split('\t').collect();
        let frame: Vec<_> = cells[2].split(' ').map(|byte| u8::from_str_radix(byte, 16).unwrap()).collect();
        (cells[0].parse().unwrap(), frame[1..frame.len() - 2].to_vec())
    };
    crate::vectors("rsg45-frames.tsv").lines().skip(1).map(row).collect()
}

/// Its registers hold what the examples read from them. It takes only the writes that are printed.
struct Printed {
    frames: Frames,
    registers: BTreeMap<u16, [u8; 2]>,
    /// The lines of the writes received; 0 for one that the manual does not have.
    written: Vec<u32>,
}

impl Printed {
    fn reply_to(&self, line: u32) -> Vec<u8> {
        self.frames.range(line + 1..).next().unwrap().1.clone()
    }

    fn put(&mut self, request: &[u8], data: &[u8]) {
        self.registers
            .extend((u16::from_be_bytes([request[1], request[2]])..).zip(data.as_chunks().0.iter().copied()));
    }
}

impl Device for Printed {
    fn handle(&mut self, pdu: &[u8]) -> Option<Vec<u8>> {
        if pdu[0] == 3 {
            let start = u16::from_be_bytes([pdu[1], pdu[2]]);
            let data = (start..start + u16::from(pdu[4]))
                .flat_map(|at| self.registers.get(&at).copied().unwrap_or_default());
            return Some([3, pdu[4] * 2].into_iter().chain(data).collect());
        }
        // The manual describes the end of limit reading in words only.
        if pdu == [6, 0x0C, 0x90, 4, 255] {
            self.put(pdu, &[0; 16]);
            return Some(pdu.to_vec());
        }
        let line = self.frames.iter().find(|(_, frame)| *frame == pdu).map_or(0, |(line, _)| *line);
        self.written.push(line);
        match line {
            0 => return Some(vec![pdu[0] | 0x80, 3]),
            393 | 484 => self.put(pdu, &pdu[6..]),
            1123 => self.put(pdu, &[0, 0x30]),
            1351 => self.put(pdu, &self.frames[&1381].clone()[2..]),
            1494 => self.put(pdu, &self.frames[&1679].clone()[2..]),
            1532 => self.put(pdu, &[0; 6]),
            _ => {}
        }
        Some(self.reply_to(line))
    }

    fn control(&mut self, _words: &[&str]) -> Result<String, String> {
        Err("the printed device takes no commands".into())
    }
}

#[tokio::test]
#[ignore = "needs METERUA_VECTORS"]
async fn requests_and_decoding_match_the_manuals_frames() {
    let mut printed = Printed { frames: frames(), registers: BTreeMap::new(), written: Vec::new() };
    for line in [594, 673, 701, 734, 864, 968, 1041, 1061, 1674] {
        printed.put(&printed.frames[&line].clone(), &printed.reply_to(line)[2..]);
    }
    let bus = Bus::new();
    let printed = bus.add(5, printed);
    let (_server, line) = line(&bus, Framing::Rtu).await;
    let site = Site::start(&(line + &meter("m", "rsg45", 5) + "channels.Universal6 = {}")).await;

    site.wait_value("m.Link.Online", true).await;
    for (path, expected) in [
        ("Universal1", 82.472_396_85),
        ("Math1", 12_345.678_9),
        ("Digital6Total", 6.3),
        ("Universal1Total", 33_174.367_295_1),
        ("Math1Total", 12_777_777.66),
    ] {
        assert!((number(&site.read(&format!("m.{path}")).await) / expected - 1.0).abs() < 1e-7, "{path}");
    }
    for (on, off) in [
        ("Math2State", "Math3State"),
        ("Digital4", "Digital5"),
        ("Relay5", "Relay6"),
        ("Batch2.Running", "Batch1.Running"),
    ] {
        site.wait_value(&format!("m.{on}"), true).await;
        site.wait_value(&format!("m.{off}"), false).await;
    }

    for (path, value) in
        [("m.Universal6", Variant::from(123.456)), ("m.Digital4", true.into()), ("m.Relay6", true.into())]
    {
        assert_eq!(site.write(path, value).await, StatusCode::Good, "{path}");
    }
    let limit = |number: u32, value: f64, span: &str, reason: &str| {
        vec![number.into(), value.into(), span.into(), "".into(), "".into(), reason.into()]
    };
    for (method, arguments) in [
        ("PushText", vec!["ABCDE".into()]),
        ("Batch2.Stop", vec!["IDSPS".into(), "RemoteX".into()]),
        ("Batch2.SetIdentifier", vec!["Identifier".into()]),
        ("Batch2.SetName", vec!["Name".into()]),
        ("Batch2.SetNumber", vec!["Num".into()]),
        ("Batch2.SetPreset", vec![12.345.into()]),
        ("Batch2.Start", vec!["".into(), "".into()]),
        ("SetLimit", limit(1, 90.5, "", "Reason why!")),
        ("SetLimit", limit(3, 5.7, "10", "")),
    ] {
        assert_eq!(
            site.call(&format!("m.{method}"), &arguments).await.status_code,
            StatusCode::Good,
            "{method}"
        );
    }
    let limits = site.call("m.ReadLimits", &[]).await.output_arguments.unwrap();
    assert_eq!(
        [&limits[1], &limits[2], &limits[4]],
        [&vec!["InBand"].into(), &vec![-999_999.0].into(), &vec![4u32].into()]
    );

    let expected = [
        393, 484, 1123, 1445, 1532, 1565, 1594, 1622, 1655, 1494, 1168, 1219, 1268, 1295, 1168, 1245, 1295,
        1351,
    ];
    assert_eq!(printed.lock().written, expected);
    println!("rsg45: {} writes match the manual's frames", expected.len());
}
