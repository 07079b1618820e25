//! Many meters, all changing: start-up, memory, and CPU for each notification.

use std::time::{Duration, Instant};

use tokio::time::sleep;

use crate::client::{Client, Tally};
use crate::plant::{self, Plant};
use crate::process::Server;

const ROUNDS: usize = 3;
const SETTLE: Duration = Duration::from_secs(5);
const UNSUBSCRIBED: Duration = Duration::from_secs(10);
const WINDOW: Duration = Duration::from_secs(20);

pub async fn ours(meters: usize, poll_seconds: u32) {
    let folder = tempfile::tempdir().unwrap();
    let plant = Plant::start(meters, &plant::wide(0), &format!("{poll_seconds}s")).await;
    let first = Server::meterua(folder.path(), &plant.text);
    Client::connect(&first).await.wait_for_values(meters).await;
    println!("meterua, first start: every value Good after {:.2?}", first.started.elapsed());
    first.stop();
    measure("meterua", Server::meterua(folder.path(), &plant.text), meters, poll_seconds).await;
}

/// The servers take turns, so that a change in the machine's speed hits them alike.
pub async fn compare(meters: usize) {
    let folder = tempfile::tempdir().unwrap();
    for _ in 0..ROUNDS {
        ours(meters, 1).await;
        measure("open62541", Server::open62541(meters), meters, 1).await;
        measure("node-opcua", Server::node_opcua(folder.path(), meters, 0), meters, 1).await;
    }
}

async fn measure(name: &str, server: Server, meters: usize, period: u32) {
    let client = Client::connect(&server).await;
    let connected = server.started.elapsed();
    client.wait_for_values(meters).await;
    println!(
        "{name}: session after {connected:.2?}, every value Good after {:.2?}",
        server.started.elapsed()
    );

    sleep(SETTLE).await;
    let cpu = server.cpu();
    sleep(UNSUBSCRIBED).await;
    let paths = plant::paths(meters);
    let changes = paths.len() as f64 * UNSUBSCRIBED.as_secs_f64() / f64::from(period);
    println!("{name}: {:.2} µs of CPU a change with no subscriber", (server.cpu() - cpu) * 1e6 / changes);

    let tally = client.subscribe(&paths, Duration::from_secs(1)).await;
    sleep(SETTLE).await;
    let (cpu, begun) = (server.cpu(), Instant::now());
    *tally.lock() = Tally::default();
    sleep(WINDOW).await;
    let (cpu, Tally { notifications, out_of_sequence, worst_delay }) = (server.cpu() - cpu, *tally.lock());
    let due = paths.len() as f64 * begun.elapsed().as_secs_f64() / f64::from(period);
    println!(
        "{name}: {notifications} notifications of about {due:.0} due, {out_of_sequence} out of sequence, \
         worst delay {worst_delay:.2?}; {:.2} µs of CPU each; peak memory {:.0} MB",
        cpu * 1e6 / notifications as f64,
        server.peak_memory()
    );
}

/// Heat meters with full archives, which are copied meanwhile.
pub async fn idle(meters: usize) {
    let folder = tempfile::tempdir().unwrap();
    let plant = Plant::start(meters, &plant::wide(2400), "1s").await;
    let server = Server::meterua(folder.path(), &plant.text);
    let (mut cpu, mut used) = (0.0, 0.0);
    for _ in 0..6 {
        sleep(SETTLE).await;
        (cpu, used) = (server.cpu(), server.cpu() - cpu);
    }
    let share = used / SETTLE.as_secs_f64() * 100.0;
    println!("meterua: peak memory {:.0} MB; at the end {share:.1}% of a core", server.peak_memory());
}
