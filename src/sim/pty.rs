//! Puts a bus on a pseudo-terminal, which a client opens as it would a serial port.

use std::io;
use std::os::fd::OwnedFd;
use std::path::Path;

use nix::fcntl::{FcntlArg, FdFlag, OFlag, fcntl};
use nix::pty::{OpenptyResult, openpty};
use nix::sys::termios::{SetArg, cfmakeraw, tcgetattr, tcsetattr};
use nix::unistd::ttyname;
use tokio::net::unix::pipe;

use super::{Bus, PortServer};

/// Serves a bus as Modbus RTU on a new pty. Call it inside a tokio runtime.
///
/// `symlink` gives the port a fixed name. It replaces a symlink at that path, but no other file.
pub fn serve_pty(bus: &Bus, symlink: Option<&Path>) -> io::Result<PortServer> {
    let OpenptyResult { master, slave } = openpty(None, None)?;
    for end in [&master, &slave] {
        // A child process that inherited an end would keep the port from vanishing.
        fcntl(end, FcntlArg::F_SETFD(FdFlag::FD_CLOEXEC))?;
    }
    fcntl(&master, FcntlArg::F_SETFL(OFlag::O_NONBLOCK))?;
    make_raw(&slave)?;
    let port = ttyname(&slave)?;

    // These types suit any non-blocking descriptor; "unchecked" skips the test for a FIFO.
    let reader = pipe::Receiver::from_owned_fd_unchecked(master.try_clone()?)?;
    let writer = pipe::Sender::from_owned_fd_unchecked(master)?;
    // Reading the master fails whenever nobody has the slave open, so the server holds it too.
    let mut server = PortServer::start(bus, port, reader, writer, slave);

    if let Some(symlink) = symlink {
        link(server.path(), symlink).map_err(|error| {
            io::Error::new(error.kind(), format!("cannot create the symlink {symlink:?}: {error}"))
        })?;
        server.symlink = Some(symlink.to_owned());
    }
    Ok(server)
}

fn make_raw(terminal: &OwnedFd) -> nix::Result<()> {
    let mut settings = tcgetattr(terminal)?;
    cfmakeraw(&mut settings);
    tcsetattr(terminal, SetArg::TCSANOW, &settings)
}

fn link(port: &Path, symlink: &Path) -> io::Result<()> {
    if symlink.is_symlink() {
        std::fs::remove_file(symlink)?;
    }
    std::os::unix::fs::symlink(port, symlink)
}
