//! History: the rate of raw reads, a short read from a large store, and the store's size.

use std::path::Path;
use std::time::{Duration, Instant};

use futures_util::future::join_all;
use meterua::sim::im2300::Config;
use opcua::types::DateTime;

use crate::client::{Client, Tally};
use crate::plant::{self, Plant};
use crate::process::Server;

/// With 31 channels, a little over 1,000,000 values.
const METERS: usize = 14;
const RECORDS: u16 = 2400;

/// A server that has copied every meter's archive.
async fn filled(folder: &Path, meters: usize, config: &Config) -> (Plant, Server, Client) {
    let plant = Plant::start(meters, config, "1s").await;
    let server = Server::meterua(folder, &plant.text);
    let client = Client::connect(&server).await;
    client.wait_for_values(meters).await;
    let paths: Vec<_> = (0..meters).map(|meter| format!("m{meter}.T1")).collect();
    for paths in paths.chunks(METERS) {
        let counts = join_all(paths.iter().map(|path| client.whole_history(path))).await;
        assert!(counts.iter().all(|count| *count == usize::from(RECORDS)), "{counts:?}");
    }
    (plant, server, client)
}

async fn read_everything(name: &str, server: &Server, client: &Client) {
    let (cpu, begun, mut values) = (server.cpu(), Instant::now(), 0);
    for path in plant::paths(METERS) {
        values += client.whole_history(&path).await;
    }
    let (took, cpu) = (begun.elapsed(), server.cpu() - cpu);
    assert_eq!(values, plant::paths(METERS).len() * usize::from(RECORDS));
    println!(
        "{name}: {values} values in {took:.2?}, {:.0} a second; {cpu:.2} s of CPU",
        values as f64 / took.as_secs_f64()
    );
}

/// The median of 1,000 reads of random days and channels.
async fn read_a_day(client: &Client, meters: usize) -> Duration {
    const DAY: i64 = 24 * 3600 * 10_000_000;
    let (paths, mut random, mut times) = (plant::paths(meters), fastrand::Rng::with_seed(1), Vec::new());
    for _ in 0..1000 {
        let (start, begun) = (DateTime::now().ticks() - random.i64(3..99) * DAY, Instant::now());
        assert_eq!(
            client.history(random.choice(&paths).unwrap(), start.into(), (start + DAY).into()).await,
            24
        );
        times.push(begun.elapsed());
    }
    times.sort();
    times[times.len() / 2]
}

pub async fn ours() {
    for meters in [METERS, METERS * 10] {
        let folder = tempfile::tempdir().unwrap();
        let (_plant, server, client) = filled(folder.path(), meters, &plant::wide(RECORDS)).await;
        println!(
            "meterua: a day from the store of {meters} meters takes {:.0?}",
            read_a_day(&client, meters).await
        );
        if meters > METERS {
            continue;
        }
        let tally = client.subscribe(&plant::paths(METERS), Duration::from_millis(50)).await;
        tokio::time::sleep(Duration::from_secs(1)).await;
        *tally.lock() = Tally::default();
        tokio::time::sleep(Duration::from_secs(3)).await;
        let quiet = std::mem::take(&mut *tally.lock());
        for _ in 0..3 {
            read_everything("meterua", &server, &client).await;
        }
        let busy = *tally.lock();
        println!(
            "meterua: worst delay of a live value {:.0?} at rest, {:.0?} during the reads ({} notifications, {} out of sequence)",
            quiet.worst_delay, busy.worst_delay, busy.notifications, busy.out_of_sequence
        );
    }
}

pub async fn peer() {
    let folder = tempfile::tempdir().unwrap();
    let server = Server::node_opcua(folder.path(), METERS, RECORDS.into());
    let client = Client::connect(&server).await;
    for _ in 0..3 {
        read_everything("node-opcua", &server, &client).await;
    }
}

pub async fn store_size() {
    for archived in [31, 15, 7, 3] {
        let (folder, mut config) = (tempfile::tempdir().unwrap(), plant::wide(RECORDS));
        config.channels.truncate(archived);
        config.archived = archived;
        let (_plant, server, _) = filled(folder.path(), METERS, &config).await;
        server.stop();
        let files = std::fs::read_dir(folder.path().join("data")).unwrap();
        let bytes: u64 = files.map(|file| file.unwrap().metadata().unwrap().len()).sum();
        let values = METERS * archived * usize::from(RECORDS);
        println!("{archived} channels a record: {:.1} bytes a value", bytes as f64 / values as f64);
    }
}
