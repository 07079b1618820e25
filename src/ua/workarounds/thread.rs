//! Runs the library on one thread of its own.
//!
//! Its timer finds a session without subscriptions, lets go of its lock, and then forgets that
//! session's subscriptions without looking again. One that another thread creates in between is
//! lost. It also does RSA in its tasks, which on the engine's threads would hold up the polls.

use tokio::runtime::{Builder, Handle, Runtime};

/// Dropping it ends its tasks.
pub struct LibraryThread {
    pub handle: Handle,
    runtime: Option<Runtime>,
}

impl LibraryThread {
    pub fn start() -> std::io::Result<Self> {
        let runtime =
            Builder::new_multi_thread().worker_threads(1).thread_name("opc-ua").enable_all().build()?;
        Ok(Self { handle: runtime.handle().clone(), runtime: Some(runtime) })
    }
}

impl Drop for LibraryThread {
    fn drop(&mut self) {
        // A plain drop waits, which async code may not do.
        if let Some(runtime) = self.runtime.take() {
            runtime.shutdown_background();
        }
    }
}
