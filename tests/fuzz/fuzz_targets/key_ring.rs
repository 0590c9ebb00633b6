//! Reads bytes as a key ring's file, and as the JSON inside one. A ring has one signer at any time,
//! survives being written and rotated, and is never a plain key.
#![no_main]

use base64::prelude::{BASE64_STANDARD, Engine};
use token_keys::{Algorithm, KeyFile, KeySet, KeyState, Ring, SigningKey};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let label = "TOKENWHEEL KEY RING-----";
    let wrapped =
        format!("-----BEGIN {label}\n{}\n-----END {label}\n", BASE64_STANDARD.encode(bytes));
    for file in [bytes, wrapped.as_bytes()] {
        let read = Ring::from_key_file(&KeyFile::named("it", file));
        if !matches!(read, Ok(None)) {
            assert!(KeySet::from_bytes(Algorithm::Hs256, file).is_err());
        }
        let Ok(Some(mut ring)) = read else { continue };
        let text = ring.encode().unwrap();
        let again = Ring::from_key_file(&KeyFile::named("it", text.as_bytes())).unwrap().unwrap();
        assert!(again.encode().unwrap() == text);

        ring.rotate(SigningKey::from_bytes(Algorithm::V4Local, [1; 32]).unwrap(), 0, 600, 1260);
        for ring in [&again, &ring] {
            for now in ring.transition_times().chain([i64::MIN, 0, i64::MAX]) {
                assert_eq!(
                    ring.at(now).filter(|(_, state)| *state == KeyState::Signing).count(),
                    1
                );
            }
        }
    }
});
