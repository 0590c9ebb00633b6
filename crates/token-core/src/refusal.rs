//! The reasons for refusing a token. None carries any of the token's text.

/// Why a token was refused. Log it; tell the token's bearer no more than that it was refused.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, thiserror::Error)]
#[non_exhaustive]
pub enum Refusal {
    /// It is not a well-formed token.
    #[error("it is malformed: {0}")]
    Malformed(Flaw),
    /// It is not in this verifier's format: a JWT where a PASETO is expected, say.
    #[error("it is not in a format that this verifier reads")]
    WrongFormat,
    /// It is a PASETO of another version than v4.
    #[error("it is a PASETO of another version than v4")]
    WrongVersion,
    /// It is a `local` PASETO where the keys are `public`, or the reverse.
    #[error("its PASETO purpose (local or public) is not the key's")]
    WrongPurpose,
    /// It is a PASETO whose footer is not the one that the verifier demands.
    #[error("its footer is not the expected one")]
    WrongFooter,
    /// It is a JWT with `alg: none`.
    #[error("it is unsigned (alg: none)")]
    Unsigned,
    /// It is a JWT that names an HMAC where the key is public, as a forger does who uses the
    /// public key as the secret.
    #[error("it names an HMAC algorithm, and the key is a public key")]
    KeyConfusion,
    /// It is a JWT that names another algorithm than the key's.
    #[error("it names another algorithm than the key's")]
    WrongAlgorithm,
    /// It is a JWT whose `crit` header demands an extension.
    #[error("its header demands an unknown extension (crit)")]
    UnknownCritical,
    /// It is a JWT whose `typ` says that it is no access token: a logout token, say. Or `at+jwt`
    /// is required, and it has another `typ` or none.
    #[error("its header does not have the type of an access token (typ)")]
    WrongType,
    /// None of the keys made it, or it was changed since.
    #[error("its signature does not match any key")]
    BadSignature,
    /// Its `exp` has passed.
    #[error("it has expired")]
    Expired,
    /// Its `nbf` or `iat` lies ahead.
    #[error("it is not valid yet")]
    NotYetValid,
    /// Its `iss` is missing or another than the expected one.
    #[error("its issuer is not the expected one")]
    WrongIssuer,
    /// Its `aud` is missing or does not hold the expected one.
    #[error("its audience is not the expected one")]
    WrongAudience,
    /// It has an `aud`, and the verifier was told of none.
    #[error("it has an audience, and this verifier was told of none; set `audience`")]
    UnexpectedAudience,
    /// This access token was revoked.
    #[error("it was revoked")]
    Revoked,

    /// The store has no such session, API key or refresh token: it never had, or has purged it.
    #[error("the store knows no such session")]
    UnknownSession,
    /// The session or the API key ran out.
    #[error("its session has expired")]
    SessionExpired,
    /// The session or the API key was ended by a logout, a revocation or a detected reuse.
    #[error("its session was ended")]
    SessionEnded,
    /// The session is bound to another OAuth client.
    #[error("it was issued to another client")]
    WrongClient,
    /// The refresh token was spent before. Two parties hold it, so its session is now ended.
    #[error("it was used before, so its session is ended")]
    Reused,
    /// The refresh token is not the live one, and nothing was changed: reuse with `detect_reuse`
    /// off, or a [`rotate`](crate::RefreshTokenStorage::rotate) that lost.
    #[error("it is not a live refresh token")]
    NotLive,
    /// The refresh token is newer than the store's record. The store lost a write, which makes a
    /// spent token good again, or someone altered a stolen token. The session is now ended.
    #[error("it is newer than the store's record, so its session is ended")]
    LostWrite,
    /// The application's claims callback gave no claims. The token is not spent.
    #[error("the application's claims callback declined it")]
    Declined,
    /// The token is good, but not of a login as recent as was demanded. A refresh does not help.
    #[error("it is not of a login in the last {max_age_secs} seconds")]
    #[non_exhaustive]
    LoginTooOld {
        /// How recent the login had to be.
        max_age_secs: u64,
    },
    /// It lacks a claim that the verifier demands, or has another value in it.
    #[error("it lacks a required claim, or has another value in it")]
    WrongClaim,
    /// It was taken out of a browser's cookie, and is good nowhere else. Nothing was changed.
    #[error("it is good only in a browser's cookie")]
    CookieOnly,
    /// The access token's claims were loaded before
    /// [`expire_claims`](crate::TokenService::expire_claims) or
    /// [`set_granted_claims`](crate::TokenService::set_granted_claims). The session is live, so a
    /// refresh helps.
    #[error("its claims are stale; refresh it")]
    StaleClaims,
    /// Its `cnf` claim binds it to a key or a certificate, as DPoP and mutual TLS do, so holding the
    /// token is not enough. It can still be revoked.
    #[error("it is bound to a key (cnf), and nothing has checked that the caller holds that key")]
    BoundToKey,
    /// It is a JWT that is encrypted, or signed with a standard algorithm that tokenwheel lacks.
    #[error("it uses {0}, which is not supported")]
    Unsupported(&'static str),
    /// It is another kind of token than is expected: an API key where no `ApiKeyLayer` of this service
    /// takes keys, say, or a one-time token of another purpose.
    #[error("it is of another kind, or for another purpose, than is accepted here")]
    WrongKind,
    /// It is an API key whose scope has no name that is [accepted here](crate::ApiKeyVerifier::scope).
    #[error("it is an API key whose scope is not accepted here")]
    OutOfScope,
    /// The claims are good, but this call needs those of a login.
    #[error("this needs a login, and not an API key or a minted token")]
    NotALogin,
    /// The one-time token has expired, was redeemed, replaced or revoked, or was never issued.
    #[error("it has expired, or was used, replaced or revoked")]
    Spent,
    /// The one-time token was [tried](crate::TokenService::try_one_time_token) five times.
    #[error("it was tried too often")]
    TooManyTries,
}

impl Refusal {
    /// Whether a validator with other keys might accept the token. A forged token looks the same.
    pub(crate) fn another_key_may_verify(self) -> bool {
        use Refusal::*;
        matches!(self, WrongFormat | WrongPurpose | WrongAlgorithm | KeyConfusion | BadSignature)
            || matches!(self, Unsupported(_))
    }

    /// Whether the token can never become valid, because we did not issue it or its life is over.
    /// After any other refusal it may be valid for another verifier, or later. The match has no
    /// wildcard, so that each new refusal is classified.
    pub(crate) fn is_final(self) -> bool {
        use Flaw::*;
        use Refusal::*;
        match self {
            Malformed(TooLong | Encoding | Padding | Checksum | Header) => true,
            WrongFormat | WrongVersion | WrongPurpose | WrongAlgorithm | Unsupported(_) => true,
            Unsigned | KeyConfusion | BadSignature | Revoked => true,
            UnknownSession | SessionExpired | SessionEnded | Reused | LostWrite | Spent => true,

            // Its session may live on.
            Expired => false,
            Malformed(Payload | TooDeep | DuplicateClaim | MissingExpiry | Claim(_)) => false,
            WrongFooter | UnknownCritical | WrongType | NotYetValid | WrongClaim => false,
            WrongIssuer | WrongAudience | UnexpectedAudience | CookieOnly | BoundToKey => false,
            WrongClient | NotLive | Declined | LoginTooOld { .. } | StaleClaims => false,
            WrongKind | OutOfScope | NotALogin | TooManyTries => false,
        }
    }
}

/// What is wrong with a [malformed](Refusal::Malformed) token.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, thiserror::Error)]
#[non_exhaustive]
pub enum Flaw {
    /// It is over 16 KiB.
    #[error("it is longer than 16 KiB")]
    TooLong,
    /// Its parts, or their base64url, are off.
    #[error("its shape or encoding is wrong")]
    Encoding,
    /// The checksum of a refresh token, an API key or a one-time token fails.
    #[error("its checksum fails; it was mistyped or damaged")]
    Checksum,
    /// A JWT's header cannot be read.
    #[error("its header cannot be read")]
    Header,
    /// Its payload is not a JSON object.
    #[error("its claims are not a JSON object")]
    Payload,
    /// Its claims nest deeper than 32.
    #[error("its claims are nested deeper than 32")]
    TooDeep,
    /// It has a claim twice, or a name twice in an object within one.
    #[error("it has a claim twice")]
    DuplicateClaim,
    /// It has no `exp`.
    #[error("it has no expiry (exp)")]
    MissingExpiry,
    /// The named claim is missing, of the wrong type, or past its limit.
    #[error("its `{0}` claim is missing, of the wrong type or past its limit")]
    Claim(&'static str),
    /// It is a JWT with base64 padding, such as the `x-amzn-oidc-data` of AWS's load balancer.
    #[error("it has base64 padding (`=`), which RFC 7515 forbids in a JWT")]
    Padding,
}
