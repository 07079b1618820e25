//! Faults of the line, over real sockets and pseudo-terminals.

use std::time::Duration;

use meterua::sim::im2300::{Archive, Config, Im2300};
use meterua::sim::{Bus, Fault, Framing};
use opcua::types::StatusCode;

use crate::harness::{Site, eventually, line, meter, number, served};
use crate::im2300::{held, small};

#[tokio::test]
async fn an_archive_is_copied_exactly_through_every_fault() {
    let pause = Duration::from_millis(2);
    let late = Fault::Late(Duration::from_millis(600));
    let faults = [
        late,
        Fault::Drop,
        Fault::Corrupt,
        Fault::Noise,
        Fault::Duplicate,
        Fault::Reset,
        Fault::HalfOpen,
        Fault::Split { at: None, pause },
    ];
    let run = async |framing, fault| {
        let bus = Bus::new();
        let device = bus.add(1, Im2300::new(small()));
        bus.set_echo(true);
        // The first such request is part of discovery.
        for fault in [Fault::Split { at: Some(3), pause }, Fault::Split { at: Some(1), pause }, fault] {
            bus.inject_on(65, fault);
        }
        let (_server, line) = line(&bus, framing).await;
        let site = Site::start(&(line + &meter("m", "im2300", 1))).await;
        let complete =
            async || Some(site.try_history("m.T1").await).filter(|read| read.0 == StatusCode::Good);
        let (_, history) = eventually("a complete read", complete).await;
        assert_eq!(served(&history), held(&device, Archive::Main, "T1"), "{fault:?}");
        assert_eq!((history.len(), bus.faults_applied()), (40, 3));
    };
    for fault in faults {
        tokio::join!(run(Framing::Rtu, fault), run(Framing::Tcp, fault));
    }
}

#[tokio::test]
async fn a_silent_meter_is_bad_and_backed_off_while_its_neighbour_goes_on() {
    let bus = Bus::new();
    for unit in [1, 2] {
        bus.add(unit, Im2300::new(Config { records: [0; 3], ..small() }));
    }
    let (_server, line) = line(&bus, Framing::Rtu).await;
    let site = Site::start(&(line + &meter("a", "im2300", 1) + &meter("b", "im2300", 2))).await;
    site.wait_status("a.T1", StatusCode::Good).await;
    bus.set_silent(1, true);
    assert_eq!(site.wait_status("a.T1", StatusCode::BadNoCommunication).await.value, None);
    site.wait_value("a.Link.Online", false).await;

    bus.keep_log(10_000);
    let polls = number(&site.read("b.Link.Polls").await);
    eventually("the neighbour's polls", async || {
        (number(&site.read("b.Link.Polls").await) > polls + 25.0).then_some(())
    })
    .await;
    let tries = bus.requests().iter().filter(|request| request.unit == 1).count();
    assert!(tries <= 4, "{tries}");
    bus.set_silent(1, false);
    site.wait_status("a.T1", StatusCode::Good).await;
}

#[cfg(unix)]
#[tokio::test]
async fn a_serial_port_that_vanishes_is_used_again_when_it_returns() {
    let folder = tempfile::tempdir().unwrap();
    let (bus, port) = (Bus::new(), folder.path().join("ttyUSB0"));
    bus.add(1, Im2300::new(small()));
    let line = format!("[[line]]\nname='line'\ntransport='serial'\nport='{}'\n", port.display());
    let site = Site::start(&(line + &meter("m", "im2300", 1))).await;
    site.wait_status("m.Info.Model", StatusCode::BadNoCommunication).await;
    for _ in 0..2 {
        let plugged = meterua::sim::serve_pty(&bus, Some(&port)).unwrap();
        site.wait_status("m.T1", StatusCode::Good).await;
        drop(plugged);
        site.wait_status("m.T1", StatusCode::BadNoCommunication).await;
    }
}
