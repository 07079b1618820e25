//! `meterua user`.

use std::io::{BufRead, IsTerminal, Read};

use anyhow::{Context, anyhow, ensure};
use argon2::{Argon2, PasswordHasher};
use clap::Subcommand;

const MAX_PASSWORD_BYTES: usize = 1024;

#[derive(Subcommand)]
pub enum Command {
    /// Ask for a password, or read one line of standard input, and print its `password_hash`
    Hash,
}

pub fn run(Command::Hash: Command) -> anyhow::Result<()> {
    let password = if std::io::stdin().is_terminal() {
        let password = rpassword::prompt_password("Password: ")?;
        ensure!(password == rpassword::prompt_password("Again: ")?, "the two passwords differ");
        password
    } else {
        let mut line = String::new();
        std::io::stdin()
            .lock()
            .take(MAX_PASSWORD_BYTES as u64 + 8)
            .read_line(&mut line)
            .context("the password must be UTF-8 text")?;
        // PowerShell puts a byte-order mark before what it pipes.
        line.trim_start_matches('\u{FEFF}').trim_end_matches(['\r', '\n']).to_owned()
    };
    ensure!(
        (1..=MAX_PASSWORD_BYTES).contains(&password.len()),
        "the password must have 1 to {MAX_PASSWORD_BYTES} bytes"
    );
    println!("{}", Argon2::default().hash_password(password.as_bytes()).map_err(|cause| anyhow!("{cause}"))?);
    Ok(())
}
