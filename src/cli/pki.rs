//! `meterua pki`.

use std::io::Write;

use clap::{Args, Subcommand};

use super::ConfigFile;
use crate::config::ServerConfig;
use crate::model::UtcTime;
use crate::ua::pki::trust::{self, Standing};
use crate::ua::pki::{Summary, own};

#[derive(Args)]
pub struct Options {
    #[command(flatten)]
    file: ConfigFile,
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Show the server's certificate, and the trusted and rejected ones
    List,
    /// Let a client connect; it takes effect at once
    Trust {
        /// A thumbprint from `list` or the log, or a certificate's file
        certificate: String,
    },
    /// Stop a client from opening new sessions
    Reject {
        /// A thumbprint from `list`, or a certificate's file
        certificate: String,
    },
    /// Make a new certificate and key for the server
    Renew {
        /// How long it is valid
        #[arg(long, default_value_t = own::DEFAULT_DAYS, value_parser = clap::value_parser!(u32).range(1..=7300))]
        days: u32,
    },
}

pub fn run(options: Options, out: &mut impl Write) -> anyhow::Result<()> {
    let server = options.file.load()?.server;
    match options.command {
        Command::List => {
            print_own(&server, own::load(&server)?, out)?;
            for (title, standing) in [("trusted", Standing::Trusted), ("rejected", Standing::Rejected)] {
                let all = trust::list(&server.pki_dir, standing);
                writeln!(out, "{title}: {}", all.len())?;
                all.iter().try_for_each(|summary| writeln!(out, "  {}", line(summary)))?;
            }
        }
        Command::Trust { certificate } => {
            writeln!(
                out,
                "trusted {}",
                line(&trust::set(&server.pki_dir, &certificate, Standing::Trusted)?)
            )?;
        }
        Command::Reject { certificate } => {
            writeln!(
                out,
                "rejected {}",
                line(&trust::set(&server.pki_dir, &certificate, Standing::Rejected)?)
            )?;
            writeln!(out, "Its open sessions last until they close or the server restarts.")?;
        }
        Command::Renew { days } => {
            print_own(&server, Some(own::renew(&server, days)?), out)?;
            writeln!(out, "Restart the server. Each client must then trust the new certificate.")?;
        }
    }
    Ok(())
}

fn line(summary: &Summary) -> String {
    format!("{}  {}, {}", summary.thumbprint, summary.subject, summary.validity(UtcTime::now()))
}

fn print_own(server: &ServerConfig, own: Option<own::Own>, out: &mut impl Write) -> std::io::Result<()> {
    let Some(own) = own else {
        return writeln!(out, "server: no certificate yet; it is made on first start");
    };
    writeln!(out, "server: {}", own::file(server).display())?;
    writeln!(out, "  {}", line(&own.summary))?;
    writeln!(out, "  {} at {}", own.application_uri, own.names.join(", "))
}
