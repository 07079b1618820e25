//! The fuzz targets' bodies. The product's modules are included by path, which spares building
//! OPC UA and SQLite, and keeps them private.

#[allow(dead_code, unused_imports)]
#[path = "../../src/config/mod.rs"]
mod config;
#[allow(dead_code, unused_imports)]
#[path = "../../src/drivers/mod.rs"]
mod drivers;
#[allow(dead_code, unused_imports)]
#[path = "../../src/line/mod.rs"]
mod line;
#[allow(dead_code, unused_imports)]
#[path = "../../src/model/mod.rs"]
mod model;

mod files;
mod input;
mod meters;
mod peer;
mod wire;

pub use files::config;
use files::confined;
pub use meters::{archives, native};
pub use wire::{frames, text};
