//! Verifying PASETOs.

use std::path::Path;
use std::sync::Arc;

use pasetors::errors::Error as PasetoError;
use pasetors::keys::{AsymmetricPublicKey, SymmetricKey};
use pasetors::token::{TrustedToken, UntrustedToken};
use pasetors::version4::{LocalToken, PublicToken, V4};
use subtle::ConstantTimeEq;
use token_core::format::{
    ClaimsDecoder, KeyOwner, TimeFormat, VerifiedTokenCache, check_presented, check_unbound,
};
use token_core::{Application, Claims, Error, Flaw, Refusal, TokenValidator};
use token_keys::{Algorithm, KeySet};

use crate::kid_footer;

/// Verifies PASETO v4 tokens. Clones share the keys.
///
/// A token whose footer names one of the keys is tried with that key, and any other token with each
/// key of its purpose.
#[derive(derive_more::Debug, Clone)]
#[must_use]
pub struct PasetoValidator {
    #[debug("{:?}", keys.set)]
    keys: Arc<Keys>,
    decoder: ClaimsDecoder,
    #[debug(skip)]
    footer: Option<Vec<u8>>,
    #[debug(skip)]
    assertion: Vec<u8>,
    /// Holds only tokens that `keys` verified.
    cache: VerifiedTokenCache,
}

struct Keys {
    set: KeySet,
    local: Vec<Named<SymmetricKey<V4>>>,
    public: Vec<Named<AsymmetricPublicKey<V4>>>,
}

/// A key, and the footer that names it. Footers are compared whole, so that nothing is parsed
/// before it is authenticated.
struct Named<K> {
    key: K,
    footer: Vec<u8>,
    owner: KeyOwner,
}

impl PasetoValidator {
    /// Verifies with the PASETO keys in `keys`, and fails if there is none. It takes any issuer and
    /// no audience, and allows 5 seconds of leeway.
    pub fn new(keys: KeySet) -> Result<Self, Error> {
        Self::with_decoder(keys, ClaimsDecoder::new(TimeFormat::Rfc3339))
    }

    /// Verifies with [the keys in a file](KeySet::from_file).
    pub fn from_file(algorithm: Algorithm, path: impl AsRef<Path>) -> Result<Self, Error> {
        Self::new(KeySet::from_file(algorithm, path)?)
    }

    /// Verifies with the Ed25519 [keys in a JWKS document](KeySet::from_jwks).
    pub fn from_jwks(document: impl AsRef<[u8]>) -> Result<Self, Error> {
        Self::new(KeySet::from_jwks(document)?)
    }

    /// Adds keys: retired ones, or the next one.
    pub fn with_keys(self, more: KeySet) -> Result<Self, Error> {
        let keys = Keys::new(self.keys.set.clone().merge(more)?)?;
        Ok(Self { keys, cache: self.cache.fresh(), ..self })
    }

    token_core::validator_options!();

    /// Demands exactly this footer. Without it, any authentic footer passes.
    pub fn with_footer(self, footer: impl Into<Vec<u8>>) -> Self {
        Self { footer: Some(footer.into()), ..self }
    }

    /// Sets the bytes that the tokens were
    /// [bound to](crate::PasetoGenerator::with_implicit_assertion).
    pub fn with_implicit_assertion(self, assertion: impl Into<Vec<u8>>) -> Self {
        Self { assertion: assertion.into(), ..self }
    }

    /// [`validate_token`](TokenValidator::validate_token), which also gives the authenticated footer.
    pub fn validate_with_footer(&self, token: &str) -> Result<(Claims, Vec<u8>), Error> {
        check_presented(token)?;
        let (owner, opened) = self.open(token)?;
        let claims = self.decoder.decode_from(owner, opened.payload().as_bytes())?;
        Ok((check_unbound(claims)?, opened.footer().to_vec()))
    }

    /// Verifies with these keys, and accepts the claims that `decoder` accepts.
    pub fn with_decoder(keys: KeySet, decoder: ClaimsDecoder) -> Result<Self, Error> {
        let (keys, cache) = (Keys::new(keys)?, VerifiedTokenCache::default());
        Ok(Self { keys, decoder, footer: None, assertion: Vec::new(), cache })
    }

    /// Authenticates the token, and reads none of its claims.
    fn open(&self, token: &str) -> Result<(KeyOwner, TrustedToken), Error> {
        let Keys { local, public, .. } = &*self.keys;
        let assertion = Some(&self.assertion[..]);
        let (owner, opened) = if token.starts_with(LocalToken::HEADER) && !local.is_empty() {
            let token = split(token)?;
            try_keys(local, UntrustedToken::untrusted_footer(&token), |key| {
                LocalToken::decrypt(key, &token, None, assertion)
            })
        } else if token.starts_with(PublicToken::HEADER) && !public.is_empty() {
            let token = split(token)?;
            try_keys(public, UntrustedToken::untrusted_footer(&token), |key| {
                PublicToken::verify(key, &token, None, assertion)
            })
        } else {
            Err(not_ours(token).into())
        }?;
        match &self.footer {
            Some(footer) if bool::from(footer.ct_ne(opened.footer())) => {
                Err(Refusal::WrongFooter.into())
            }
            _ => Ok((owner, opened)),
        }
    }
}

impl TokenValidator for PasetoValidator {
    fn validate_token(&self, token: &str) -> Result<Claims, Error> {
        self.validate_ignoring_cnf(token).and_then(check_unbound)
    }

    fn validate_ignoring_cnf(&self, token: &str) -> Result<Claims, Error> {
        check_presented(token)?;
        // Clones share the cache and may have another assertion or footer, so those are part of the
        // cache key.
        let parts = [token.as_bytes(), &self.assertion, self.footer.as_deref().unwrap_or_default()];
        let parts = &parts[..2 + usize::from(self.footer.is_some())];
        self.cache.decode(parts, &self.decoder, || {
            self.open(token).map(|(owner, opened)| (owner, opened.payload().to_owned()))
        })
    }

    fn validate_for_logout(&self, token: &str) -> Result<Claims, Error> {
        Self { decoder: self.decoder.for_logout(), ..self.clone() }.validate_ignoring_cnf(token)
    }

    fn check_required_claims(&self, claims: &Claims) -> Result<(), Error> {
        self.decoder.check_required_claims(claims)
    }

    fn application(&self) -> Application {
        self.decoder.application()
    }
}

impl Keys {
    fn new(set: KeySet) -> Result<Arc<Self>, Error> {
        let (mut local, mut public) = (Vec::new(), Vec::new());
        let unusable = |_| Error::config("a PASETO key has the wrong length");
        for key in set.iter() {
            let (bytes, footer, owner) = (key.expose_bytes(), kid_footer(key.id()), key.owner());
            match key.algorithm() {
                Algorithm::V4Local => {
                    let key = SymmetricKey::from(bytes).map_err(unusable)?;
                    local.push(Named { key, footer, owner });
                }
                Algorithm::V4Public => {
                    let key = AsymmetricPublicKey::from(bytes).map_err(unusable)?;
                    public.push(Named { key, footer, owner });
                }
                _ => {}
            }
        }
        if local.is_empty() && public.is_empty() {
            return Err(Error::config("none of the keys is for v4.local or v4.public"));
        }
        Ok(Arc::new(Self { set, local, public }))
    }
}

/// The `kid` of a v4.public token, which is empty unless its footer has the form that we write. It is
/// not authenticated, so it may only decide whether to fetch keys.
pub fn public_key_id(token: &str) -> Option<String> {
    let token: UntrustedToken<pasetors::Public, V4> = split(token).ok()?;
    let footer = str::from_utf8(token.untrusted_footer()).unwrap_or_default();
    let kid = footer.split('"').nth(3).filter(|kid| kid_footer(kid) == footer.as_bytes());
    Some(kid.unwrap_or_default().to_owned())
}

fn split<'a, T: TryFrom<&'a str>>(token: &'a str) -> Result<T, Flaw> {
    // pasetors takes a final dot for an empty footer, which would give a token two spellings.
    if token.ends_with('.') {
        return Err(Flaw::Encoding);
    }
    T::try_from(token).map_err(|_| Flaw::Encoding)
}

fn try_keys<K>(
    keys: &[Named<K>],
    footer: &[u8],
    open: impl Fn(&K) -> Result<TrustedToken, PasetoError>,
) -> Result<(KeyOwner, TrustedToken), Error> {
    let named = keys.iter().find(|key| key.footer == footer);
    for candidate in named.map_or(keys, std::slice::from_ref) {
        match open(&candidate.key) {
            Ok(opened) => return Ok((candidate.owner, opened)),
            Err(PasetoError::PayloadInvalidUtf8) => return Err(Flaw::Payload.into()),
            Err(_) => {}
        }
    }
    Err(Refusal::BadSignature.into())
}

/// Why no key is tried on a token.
fn not_ours(token: &str) -> Refusal {
    let mut parts = token.splitn(3, '.');
    match (parts.next().map(str::as_bytes), parts.next(), parts.next()) {
        (Some(b"v4"), Some("local" | "public"), Some(_)) => Refusal::WrongPurpose,
        (Some([b'v', b'0'..=b'9']), Some("local" | "public"), Some(_)) => Refusal::WrongVersion,
        _ => Refusal::WrongFormat,
    }
}

#[cfg(test)]
mod vectors;
