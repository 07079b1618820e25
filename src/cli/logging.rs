//! Sets up the log. `RUST_LOG` overrides the levels.

use std::io::Write;

use crate::model::printable;

/// The OPC UA library calls every client's mistake an error; what matters of it we log ourselves.
const DEFAULT_LEVELS: &str = "off,meterua=info";

/// One record is always one line, whatever text a client or device put in it.
pub fn builder() -> env_logger::Builder {
    let mut builder =
        env_logger::Builder::from_env(env_logger::Env::default().default_filter_or(DEFAULT_LEVELS));
    builder.format(|out, record| {
        writeln!(
            out,
            "{} {:5} {}",
            out.timestamp_millis(),
            record.level(),
            printable(&record.args().to_string())
        )
    });
    builder
}

pub fn to_stderr() {
    let _ = builder().try_init();
}
