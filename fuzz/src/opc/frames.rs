//! Any bytes, in any pieces, into a connection. What comes back has to be frames of the agreed
//! sizes, and the connection has to end by itself.
//!
//! Three bytes say how the client behaves. The rest is what it sends.

use std::time::Duration;

use opcua_types::{OpenSecureChannelResponse, StatusCode, UAString};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::time::{sleep, timeout};

use super::echo::{self, CHANNEL, FAULT_BYTES};
use super::{library, number};
use crate::ua::limits;

pub fn ua_frames(bytes: &[u8]) {
    let Some(([habits, sizes, seed], stream)) = bytes.split_first_chunk() else { return };
    let [is_logged_in, hangs_up, reads_late, pauses, is_slow] =
        [0, 1, 2, 3, 4].map(|bit| habits >> bit & 1 == 1);
    let room = [1 << 24, 1 << 16, 4096, 500][usize::from(sizes & 3)];
    let longest = [1 << 16, 1000, 40, 7][usize::from(sizes >> 2 & 3)];
    let mut random = fastrand::Rng::with_seed((*seed).into());
    echo::paused(async {
        let (_, socket, task) = echo::connect(room, is_logged_in, Duration::from_secs(is_slow.into()));
        let (mut reader, mut writer) = tokio::io::split(socket);
        let send = async {
            let mut rest = stream;
            while let Some(piece @ [_, ..]) = rest.split_off(..random.usize(1..=longest).min(rest.len())) {
                if writer.write_all(piece).await.is_err() {
                    break;
                }
                match pauses {
                    true => sleep(Duration::from_millis(1 << random.u32(..14))).await,
                    false => tokio::task::yield_now().await,
                }
            }
            if hangs_up {
                writer.shutdown().await.unwrap();
            }
            timeout(limits::LONGEST_TOKEN * 2, task).await.expect("a silent connection ends").unwrap();
        };
        let mut heard = Vec::new();
        let listen = async {
            if reads_late {
                sleep(limits::STALLED / 4 * u32::from(seed % 8)).await;
            }
            reader.read_to_end(&mut heard).await.unwrap();
        };
        tokio::join!(send, listen);
        let rest = check(stream, &heard);
        // A server that hangs up drops what the socket has not taken yet.
        assert!(rest.is_empty() || room < 1 << 24, "half a frame: {rest:02X?}");
    });
}

/// Returns what follows the last whole frame.
fn check<'a>(hello: &[u8], mut heard: &'a [u8]) -> &'a [u8] {
    let (mut buffer, mut sequence, mut tokens) = (None, None, Vec::new());
    // The id, bytes and chunks of a response that has begun.
    let mut partial = None;
    while heard.len() >= 8 {
        let length = number(heard, 4) as usize;
        assert!((8..=buffer.unwrap_or(8192)).contains(&length), "a frame of {length} bytes");
        let Some(frame) = heard.split_off(..length) else { break };
        let mut follow = |next: u32| assert!(sequence.replace(next).is_none_or(|last| last + 1 == next));
        match (&frame[..4], buffer) {
            (b"ACKF", None) => {
                assert!(hello.starts_with(b"HELF") && length == 28);
                let (receives, sends) = (number(frame, 12), number(frame, 16));
                assert!((8192..=number(hello, 16)).contains(&receives));
                assert!((8192..=number(hello, 12)).contains(&sends));
                buffer = Some(sends as usize);
            }
            (b"ERRF", _) => {
                let mut body = &frame[8..];
                assert!(library::decode::<StatusCode>(&mut body).is_bad());
                assert!(library::decode::<UAString>(&mut body).as_ref().len() <= 4096);
                assert!(body.is_empty() && heard.is_empty(), "something follows an Error");
            }
            // Without the client's key, only a channel without security can be opened.
            (b"OPNF", Some(_)) => {
                let mut body = &frame[12..];
                let [policy, certificate, thumbprint] =
                    [(); 3].map(|()| library::decode::<UAString>(&mut body));
                assert!(
                    policy.as_ref().ends_with("#None") && certificate.is_empty() && thumbprint.is_empty()
                );
                follow(number(body, 0));
                let response =
                    library::whole(&body[8..]).into_inner_as::<OpenSecureChannelResponse>().unwrap();
                let token = response.security_token;
                assert!(number(frame, 8) == CHANNEL && token.channel_id == CHANNEL);
                assert!(!tokens.contains(&token.token_id) && token.revised_lifetime > 0);
                tokens.push(token.token_id);
            }
            (b"MSGC" | b"MSGF", Some(_)) => {
                assert!(number(frame, 8) == CHANNEL && tokens.contains(&number(frame, 12)));
                follow(number(frame, 16));
                let (id, bytes, chunks) = partial.take().unwrap_or((number(frame, 20), 0, 0));
                let (bytes, chunks) = (bytes + length - 24, chunks + 1);
                assert_eq!(id, number(frame, 20), "two responses are mixed");
                let allows = |at, count| number(hello, at) == 0 || count <= number(hello, at) as usize;
                assert!(allows(24, chunks) && (allows(20, bytes) || bytes == FAULT_BYTES), "too large");
                partial = (frame[3] == b'C').then_some((id, bytes, chunks));
            }
            _ => panic!("a frame out of place: {frame:02X?}"),
        }
    }
    heard
}
