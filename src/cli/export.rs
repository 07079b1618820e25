//! `meterua export`.

use std::io::BufWriter;
use std::path::{Path, PathBuf};

use anyhow::{Context, ensure};
use clap::Args;

use super::ConfigFile;
use crate::export::{Export, Form, parse_time};
use crate::history::store::{Db, Stream};
use crate::model::{Keyword, UtcTime};

#[derive(Args)]
pub struct Options {
    #[command(flatten)]
    file: ConfigFile,
    /// The meter's name
    #[arg(long)]
    meter: String,
    /// main (or hourly), daily, monthly, minute, or polls for what is recorded from polls
    #[arg(long, default_value = "main", value_parser = Stream::from_word)]
    archive: Stream,
    /// The first time, in the meter's zone: 2026-11-01, "2026-11-01 08:00" or 01.11.2026
    #[arg(long)]
    from: Option<String>,
    /// The last time, itself included
    #[arg(long)]
    to: Option<String>,
    #[arg(long, value_enum, default_value_t)]
    format: Form,
    /// Write to this file instead of standard output
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,
}

pub fn run(options: Options) -> anyhow::Result<()> {
    let config = options.file.load()?;
    let meter = config.meter(&options.meter)?.clone();
    let time = |text: &Option<String>| text.as_ref().map(|text| parse_time(text, &meter.zone)).transpose();
    let period = time(&options.from)?.unwrap_or(UtcTime::MIN)..=time(&options.to)?.unwrap_or(UtcTime::MAX);
    ensure!(!period.is_empty(), "--from is later than --to");
    let (db, export) = (
        Db::open_to_read(&config.server.data_dir)?,
        Export { meter, stream: options.archive, period, form: options.format },
    );

    let summary = match &options.output {
        None => export.write(&db, std::io::stdout().lock())?,
        Some(file) => {
            // A failed export leaves an earlier file as it was.
            let context = || format!("cannot write {}", file.display());
            let folder =
                file.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
            let new = tempfile::Builder::new()
                .make_in(folder, |path| std::fs::File::create_new(path))
                .with_context(context)?;
            let summary = export.write(&db, BufWriter::new(new.as_file()))?;
            new.persist(file).with_context(context)?;
            summary
        }
    };
    eprintln!("{} record(s)", summary.records);
    if !summary.fully_copied {
        eprintln!("warning: this archive is not fully copied from the meter, or the meter has none");
    }
    Ok(())
}
