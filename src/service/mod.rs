//! Running as a Windows service or under systemd.

#[derive(clap::Subcommand)]
pub enum Command {}

pub fn execute(command: Command) -> anyhow::Result<std::process::ExitCode> {
    match command {}
}
