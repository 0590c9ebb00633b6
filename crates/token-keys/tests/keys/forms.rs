//! Every form of a key gives the same key.

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use token_keys::Algorithm::{Hs256, V4Local, V4Public};
use token_keys::GeneratedKey;

use crate::*;

#[track_caller]
fn secret(algorithm: Algorithm, bytes: impl AsRef<[u8]>) -> Vec<u8> {
    SigningKey::from_bytes(algorithm, bytes).unwrap().expose_secret().to_vec()
}

fn spellings(key: &[u8]) -> Vec<String> {
    let (unpadded, upper) = (base64(key).replace('=', ""), hex(key).to_uppercase());
    let (start, end) = upper.split_at(60);
    let wrapped = format!("{start}\n{end}");
    vec![hex(key), format!("0x{upper}"), wrapped, base64(key), unpadded, base64url(key)]
}

#[track_caller]
fn assert_all_load(texts: Vec<String>, holds: impl Fn(&[u8]) -> Result<bool, Error>) {
    for text in texts {
        for (how, bytes) in as_saved(&format!("{text}\n")) {
            let outcome = holds(&bytes);
            assert!(matches!(outcome, Ok(true)), "{text}, {how}: {outcome:?}");
        }
    }
}

#[test]
fn a_raw_key_is_never_trimmed_or_decoded() {
    for raw in [RAW, &[b' '; 32], &[b'\n'; 32], b"0123456789abcdef0123456789abcdef"] {
        assert_eq!(secret(V4Local, raw), raw);
        assert_eq!(secret(V4Public, raw)[..32], *raw);
    }
}

#[test]
fn a_local_key_loads_from_every_text_however_saved() {
    let mut texts = spellings(RAW);
    texts.extend(["k4.local.", "K4.Local."].map(|kind| format!("{kind}{}", base64url(RAW))));
    assert_all_load(texts, |bytes| {
        Ok(SigningKey::from_bytes(V4Local, bytes)?.expose_secret() == RAW)
    });
}

#[test]
fn an_ed25519_secret_loads_from_every_form_however_saved() {
    let whole = unhex(&format!("{SEED}{PUBLIC}"));
    assert_eq!(secret(V4Public, unhex(SEED)), whole);
    assert_eq!(secret(V4Public, &whole), whole);

    let mut texts = [spellings(&unhex(SEED)), spellings(&whole)].concat();
    texts.extend([
        format!("k4.secret.{}", base64url(&whole)),
        private_pem(),
        base64(private_pem()),
        private_pem().lines().nth(1).unwrap().to_owned(),
        public_pem() + &private_pem(),
        serde_json::json!({ "private_key": private_pem() }).to_string().replace('/', "\\/"),
    ]);
    assert_all_load(texts, |bytes| {
        Ok(SigningKey::from_bytes(V4Public, bytes)?.expose_secret() == whole)
    });
}

#[test]
fn an_ed25519_public_key_loads_from_every_form_however_saved() {
    let (public, id) = (unhex(PUBLIC), signing_id(V4Public, SEED));
    assert_eq!(verifying_id(V4Public, &public), id);
    assert_eq!(verifying_id(V4Public, public_der()), id);

    let mut texts = spellings(&public);
    let x = base64url(&public);
    let jwk = format!("{{\n\"kty\": \"OKP\",\n\"crv\": \"Ed25519\",\n\"x\": \"{x}\"\n}}");
    texts.extend([format!("k4.public.{x}"), public_pem(), private_pem(), jwk]);
    assert_all_load(texts, |bytes| {
        Ok(KeySet::from_bytes(V4Public, bytes)?.iter().all(|key| key.id() == id))
    });
}

#[test]
fn a_text_hmac_secret_loses_its_mark_and_one_line_end() {
    let text = " correct horse battery staple, twice über ";
    for saved in [text.to_owned(), format!("{text}\n"), format!("\u{FEFF}{text}\r\n")] {
        assert_eq!(secret(Hs256, saved), text.as_bytes());
    }
    assert_eq!(secret(Hs256, format!("{text}\n\n")), format!("{text}\n").as_bytes());
}

#[test]
fn an_hmac_secret_is_never_decoded() {
    for text in [hex(RAW), base64(RAW), format!("\"{}\\n\"", hex(RAW))] {
        assert_eq!(secret(Hs256, &text), text.as_bytes());
    }
}

#[test]
fn a_binary_hmac_secret_loses_nothing() {
    let marked = [b"\xEF\xBB\xBF", &RAW[..]].concat();
    let like_utf16 = [b"\xFF\xFE", &RAW[..]].concat();
    for binary in [&RAW[..], &marked, &like_utf16, b"\x01valid UTF-8 with a control byte\n"] {
        assert_eq!(secret(Hs256, binary), binary);
    }
}

#[test]
fn generated_keys_load_differ_and_stay_out_of_debug() {
    for &algorithm in Algorithm::ALL {
        if !(cfg!(feature = "jwt") || algorithm.is_paseto() || algorithm.is_symmetric()) {
            assert_says(GeneratedKey::new(algorithm), &["`jwt` feature"]);
            continue;
        }
        let files = GeneratedKey::new(algorithm).unwrap();
        let key = SigningKey::from_bytes(algorithm, files.private()).unwrap();
        assert_eq!(files.public().is_none(), algorithm.is_symmetric());
        assert_eq!(verifying_id(algorithm, files.public().unwrap_or(files.private())), key.id());
        if !matches!(algorithm, Algorithm::Rs384 | Algorithm::Rs512) {
            assert_ne!(GeneratedKey::new(algorithm).unwrap().private(), files.private());
        }

        let named = format!("{algorithm:?}, {:?}", key.id());
        assert_eq!(format!("{key:?}"), format!("SigningKey({named})"));
        assert_eq!(format!("{:?}", KeySet::from(&key)), format!("KeySet([VerifyingKey({named})])"));
        let public = files.public();
        assert_eq!(format!("{files:?}"), format!("GeneratedKey {{ public: {public:?}, .. }}"));
    }
}

#[test]
fn algorithms_parse_in_any_letter_case() {
    for &algorithm in Algorithm::ALL {
        for name in [algorithm.name().to_lowercase(), format!(" {algorithm} ").to_uppercase()] {
            assert_eq!(name.parse::<Algorithm>().unwrap(), algorithm);
        }
    }
    assert_says("none".parse::<Algorithm>(), &["\"none\"", "RS256"]);
    assert!(!assert_says(SEED.parse::<Algorithm>(), &["unknown"]).contains(SEED));
}

proptest! {
    #![proptest_config(Config { rng_seed: RngSeed::Fixed(4), failure_persistence: None, ..Config::default() })]

    #[test]
    fn any_random_key_loads_raw_and_as_text(key: [u8; 32]) {
        prop_assert_eq!(secret(V4Local, key), key);
        prop_assert_eq!(secret(Hs256, key), key);
        let whole = secret(V4Public, key);
        prop_assert_eq!(&secret(V4Public, &whole), &whole);
        for text in spellings(&key) {
            prop_assert_eq!(secret(V4Local, text), key);
        }
    }

    #[test]
    fn a_pem_cut_anywhere_is_the_same_key_or_an_error(end in 0..private_pem().len()) {
        if let Ok(key) = SigningKey::from_bytes(V4Public, &private_pem()[..end]) {
            prop_assert_eq!(key.id(), signing_id(V4Public, SEED));
        }
    }
}
