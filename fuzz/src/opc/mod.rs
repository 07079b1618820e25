//! The targets for the OPC UA server, and the clients that they play.

mod channel;
mod client;
mod decoding;
mod echo;
mod frames;
mod keys;
mod library;
mod plant;
mod requests;
mod sealing;
pub mod seeds;
mod services;
mod subscribing;

pub use channel::ua_channel;
pub use decoding::ua_decoding;
pub use frames::ua_frames;
pub use services::ua_services;

/// The little-endian number at this place.
fn number(bytes: &[u8], at: usize) -> u32 {
    u32::from_le_bytes(*bytes[at..].first_chunk().expect("a frame is cut short"))
}
