//! Checks a password against its Argon2 hash.

use argon2::password_hash::phc::Output;
use argon2::{Algorithm, Argon2, Block, Params, PasswordHash, Version};

/// The allocator hands a block of over 32 MiB straight back to the system. Smaller ones it keeps,
/// one for each thread that has checked a password. The part that is not used costs nothing.
const RESERVED_BLOCKS: usize = (33 << 20) / Block::SIZE;

/// Some if `hash` is of this password.
pub fn verify(password: &[u8], hash: &str) -> Option<()> {
    let hash = PasswordHash::new(hash).ok()?;
    let (params, expected) = (Params::try_from(&hash).ok()?, hash.hash?);
    let algorithm = Algorithm::try_from(hash.algorithm.as_str()).ok()?;
    let version = hash.version.map_or(Ok(Version::default()), Version::try_from).ok()?;

    let mut memory = Vec::new();
    memory.try_reserve_exact(params.block_count().max(RESERVED_BLOCKS)).ok()?;
    memory.resize(params.block_count(), Block::new());
    let mut found = vec![0; expected.len()];
    Argon2::new(algorithm, version, params)
        .hash_password_into_with_memory(password, &hash.salt?, &mut found, memory)
        .ok()?;
    // This comparison takes the same time wherever the two differ.
    (Output::new(&found).ok()? == expected).then_some(())
}

#[cfg(test)]
mod tests {
    use super::verify;

    /// From the tests of the Argon2 reference implementation, for the password "password".
    const KNOWN: [&str; 3] = [
        "$argon2id$v=19$m=256,t=2,p=1$c29tZXNhbHQ$nf65EOgLrQMR/uIPnA4rEsF5h7TKyQwu9U1bMCHGi/4",
        "$argon2id$v=19$m=256,t=2,p=2$c29tZXNhbHQ$bQk8UB/VmZZF4Oo79iDXuL5/0ttZwg2f/5U52iv1cDc",
        "$argon2i$v=19$m=256,t=2,p=1$c29tZXNhbHQ$iekCn0Y3spW+sCcFanM2xBT63UP2sghkUoHLIUpWRS8",
    ];

    #[test]
    fn only_the_right_password_passes() {
        for hash in KNOWN {
            assert_eq!(verify(b"password", hash), Some(()), "{hash}");
            assert_eq!(verify(b"passwore", hash), None);
            assert_eq!(verify(b"", hash), None);
            assert_eq!(verify(b"password", hash.rsplit_once('$').unwrap().0), None);
        }
    }
}
