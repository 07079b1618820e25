//! `meterua simulate`: simulated devices on a socket, a serial port or a pseudo-terminal.

use std::any::Any;
use std::io::{BufRead, Write};
use std::path::PathBuf;

use anyhow::{Context, anyhow};
use clap::{Args, ValueEnum};
use jiff::tz::TimeZone;

use crate::sim::{self, Bus, Framing};

#[derive(Clone, Copy, ValueEnum)]
enum Transport {
    Tcp,
    RtuOverTcp,
    Im2318,
    Im2318Text,
}

#[derive(Args)]
#[command(after_help = sim::HELP)]
pub struct Options {
    /// Devices, as MODEL:UNIT[,KEY=VALUE...]; UNIT may be a range such as 1-16
    #[arg(value_name = "DEVICE", default_values = ["im2300:1"])]
    devices: Vec<String>,
    /// Serve on this address
    #[arg(long, default_value = "127.0.0.1:5020", conflicts_with_all = ["port", "pty"])]
    listen: String,
    /// What is spoken on the address
    #[arg(long, value_enum, default_value = "tcp", conflicts_with_all = ["port", "pty"])]
    transport: Transport,
    /// Serve on this serial port instead
    #[arg(long, conflicts_with = "pty")]
    port: Option<String>,
    /// The serial port's speed
    #[arg(long, default_value_t = 9600)]
    baud: u32,
    /// Serve on a new pseudo-terminal instead, optionally linked from this path (not on Windows)
    #[arg(long, value_name = "LINK", num_args = 0..=1)]
    pty: Option<Option<PathBuf>>,
    /// The devices' time zone [default: the host's]
    #[arg(long)]
    timezone: Option<String>,
}

pub async fn run(options: Options) -> anyhow::Result<()> {
    let stop = super::interrupted()?;
    let zone = options
        .timezone
        .as_deref()
        .map_or_else(|| Ok(TimeZone::try_system().unwrap_or(TimeZone::UTC)), TimeZone::get)?;
    let bus = Bus::new();
    for spec in &options.devices {
        sim::add_devices(&bus, spec, &zone).map_err(|cause| anyhow!(cause))?;
    }
    let (place, _server) = serve(&bus, &options).await?;
    println!("simulating at {place}");

    // Each line of standard input is a command, answered by one line.
    std::thread::spawn(move || {
        for line in
            std::io::stdin().lock().lines().map_while(Result::ok).filter(|line| !line.trim().is_empty())
        {
            let answer = bus.control(&line).unwrap_or_else(|cause| format!("error: {cause}"));
            let _ = writeln!(std::io::stdout(), "{answer}");
        }
    });
    stop.await;
    Ok(())
}

/// Returns where the devices are, and something that keeps them there until it is dropped.
async fn serve(bus: &Bus, options: &Options) -> anyhow::Result<(String, Box<dyn Any>)> {
    if let Some(port) = &options.port {
        let server = sim::serve_serial(bus, &tokio_serial::new(port, options.baud));
        return Ok((port.clone(), Box::new(server.with_context(|| format!("cannot open {port}"))?)));
    }
    if let Some(link) = &options.pty {
        return serve_pty(bus, link.as_deref());
    }
    let framing = match options.transport {
        Transport::Tcp => Framing::Tcp,
        Transport::RtuOverTcp => Framing::Rtu,
        Transport::Im2318 => Framing::Im2318,
        Transport::Im2318Text => Framing::Im2318Text,
    };
    let server = sim::serve_tcp(bus, options.listen.as_str(), framing).await;
    let server = server.with_context(|| format!("cannot listen on {}", options.listen))?;
    Ok((server.address().to_string(), Box::new(server)))
}

#[cfg(unix)]
fn serve_pty(bus: &Bus, link: Option<&std::path::Path>) -> anyhow::Result<(String, Box<dyn Any>)> {
    let server = sim::serve_pty(bus, link).context("cannot make a pseudo-terminal")?;
    Ok((server.path().display().to_string(), Box::new(server)))
}

#[cfg(not(unix))]
fn serve_pty(_bus: &Bus, _link: Option<&std::path::Path>) -> anyhow::Result<(String, Box<dyn Any>)> {
    anyhow::bail!("this system has no pseudo-terminals; use --listen or --port")
}
