//! The configuration: each input is tried as the TOML file, and as the CSV list of meters.

use std::cell::RefCell;
use std::collections::HashSet;
use std::path::{Path, PathBuf};

use crate::config::Config;
use crate::drivers;

const FLEET: &[u8] = include_bytes!("../../config/fleet.toml");
const METERS: &[u8] = include_bytes!("../../config/meters.csv");

thread_local!(static FOLDER: RefCell<PathBuf> = RefCell::default());

/// The configuration opens every file through this, so that only its own folder can be read.
pub fn confined(file: &Path) -> PathBuf {
    FOLDER.with_borrow(|folder| folder.join(file.file_name().unwrap_or_default()))
}

pub fn config(bytes: &[u8]) {
    let folder = tempfile::tempdir().unwrap();
    FOLDER.set(folder.path().into());
    let file = folder.path().join("fleet.toml");
    for (toml, csv) in [(bytes, METERS), (FLEET, bytes)] {
        std::fs::write(&file, toml).unwrap();
        std::fs::write(folder.path().join("meters.csv"), csv).unwrap();
        match Config::load(&file, &drivers::models()) {
            Ok(config) => check(&config),
            Err(error) => {
                assert!(!error.cause.trim().is_empty(), "no cause: {error}");
                let breaks = |text: &[u8]| text.iter().filter(|byte| b"\r\n".contains(byte)).count();
                let last = breaks(toml).max(breaks(csv)) + 1;
                assert!(error.line.is_none_or(|line| (1..=last).contains(&line)), "no such line: {error}");
            }
        }
    }
}

fn check(config: &Config) {
    assert!(!config.meters.is_empty());
    let mut names = HashSet::new();
    for meter in &config.meters {
        let name = &meter.name;
        assert!(names.insert(name), "two meters are called {name:?}");
        assert!(!name.is_empty() && !name.contains(|c: char| c == '.' || c.is_control()), "{name:?}");
        let line = config.lines.iter().find(|line| line.name == meter.line).expect("the meter's line exists");
        assert!(meter.model.transports.contains(&line.transport));
        assert!(!meter.poll.is_zero() && !line.timeout.is_zero() && meter.serial.baud > 0);
    }
}
