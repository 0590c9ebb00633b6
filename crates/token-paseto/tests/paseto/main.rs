//! PASETOs, through the public API.

mod fixtures;
mod footers;
mod generator;
mod refusals;

use chrono::DateTime;
use pasetors::keys::SymmetricKey;
use pasetors::version4::LocalToken;
use token_core::{
    Claims, ClaimsBuilder, Flaw, ManualClock, Refusal, TokenGenerationConfig, TokenGenerator,
    TokenValidator,
};
use token_paseto::{Algorithm, KeySet, PasetoGenerator, PasetoValidator};

const KEY: [u8; 32] = [7; 32];

fn clock_at(time: &str) -> ManualClock {
    ManualClock::new(DateTime::parse_from_rfc3339(time).unwrap().to_utc())
}

fn local() -> PasetoGenerator {
    PasetoGenerator::with_symmetric_key(KEY, TokenGenerationConfig::default())
}

fn public() -> PasetoGenerator {
    PasetoGenerator::with_private_key([8; 32], TokenGenerationConfig::default())
}

fn user() -> Claims {
    ClaimsBuilder::new().user("123").build().unwrap()
}

/// An authentic v4.local token around any payload.
fn sealed(payload: impl AsRef<[u8]>) -> String {
    LocalToken::encrypt(&SymmetricKey::from(&KEY).unwrap(), payload.as_ref(), None, None).unwrap()
}

/// `None` if the token passes.
fn refusal(validator: &PasetoValidator, token: &str) -> Option<Refusal> {
    validator.validate_token(token).err().map(|error| error.refusal().unwrap())
}
