//! The identity that Windows gives a service.

use sha1::{Digest, Sha1};

/// The SID of `NT SERVICE\name`, as `sc showsid` prints it: the SHA-1 of the name in capitals.
pub fn service_sid(name: &str) -> String {
    let bytes: Vec<u8> = name.to_ascii_uppercase().encode_utf16().flat_map(u16::to_le_bytes).collect();
    let hash = Sha1::digest(bytes);
    let parts = hash.as_chunks().0.iter().map(|&part| format!("-{}", u32::from_le_bytes(part)));
    format!("S-1-5-80{}", parts.collect::<String>())
}

#[cfg(test)]
mod tests {
    #[test]
    fn it_matches_the_well_known_sid_of_a_windows_service() {
        let known = "S-1-5-80-956008885-3418522649-1831038044-1853292631-2271478464";
        assert_eq!(super::service_sid("TrustedInstaller"), known);
    }
}
