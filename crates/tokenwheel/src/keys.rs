//! From the settings to a generator, validators and the public keys.

// A build without any format only reports which feature is missing.
#![cfg_attr(not(any(feature = "paseto", feature = "jwt")), allow(unused))]

use std::path::Path;

use token_core::{
    Error, JwtGenerationConfig, PasetoGenerationConfig, TokenGenerationConfig, TokenServiceBuilder,
    VerifyConfig,
};
use token_keys::{Algorithm, KeySet, SigningKey, VerifyingKey};

type Step = Box<dyn FnOnce(TokenServiceBuilder) -> TokenServiceBuilder + Send + Sync>;

/// Makes a format's validator with this leeway, and its generator if there is a key to issue with.
type Parts = fn(&Format<'_>, Option<&SigningKey>, &KeySet, i64) -> Result<Vec<Step>, Error>;

/// The loaded keys of every configured format.
pub(crate) struct Keys {
    steps: Vec<Step>,
    verifying: KeySet,
    issues: bool,
}

/// `[auth.paseto]` or `[auth.jwt]`.
struct Format<'a> {
    table: &'static str,
    setting: &'static str,
    algorithm: Algorithm,
    path: &'a Path,
    /// With the format's issuer and audience in place.
    tokens: TokenGenerationConfig,
    parts: Parts,
}

/// Reads every key. The first format that has a signing key issues, PASETO before JWT, and all
/// verify. `key` stands for the first format's key file.
pub(crate) fn load(
    tokens: &TokenGenerationConfig,
    paseto: Option<&PasetoGenerationConfig>,
    jwt: Option<&JwtGenerationConfig>,
    verify: &VerifyConfig,
    key: Option<&[u8]>,
) -> Result<Keys, Error> {
    tokens.validate()?;
    let default = PasetoGenerationConfig::default();
    let paseto = paseto.or((jwt.is_none() && cfg!(feature = "paseto")).then_some(&default));
    let paseto = paseto.map(|config| paseto_format(config, tokens)).transpose()?;
    let jwt = jwt.map(|config| jwt_format(config, tokens)).transpose()?;
    let formats: Vec<_> = paseto.into_iter().chain(jwt).collect();
    if formats.is_empty() {
        return Err(Error::config(
            "no token format is configured; add [auth.paseto] with the `paseto` feature of \
             tokenwheel, or [auth.jwt] with its `jwt` feature",
        ));
    }

    let (mut signing, mut verifying) = (Vec::new(), KeySet::default());
    for format in &formats {
        let key = format.signing_key(key.filter(|_| signing.is_empty()))?;
        verifying = verifying.merge(key.as_ref().map(KeySet::from).unwrap_or_default())?;
        signing.push(key);
    }
    let configured: Vec<_> = formats.iter().map(|format| format.algorithm).collect();
    for path in &verify.key_paths {
        let more = KeySet::from_file_among(&configured, path)?;
        more.iter().try_for_each(|key| check_assumed(key, path, signing[0].is_some()))?;
        verifying = verifying.merge(more).map_err(|cause| {
            Error::config_from(format!("the key file {path:?} in `key_paths`"), cause)
        })?;
    }

    let (mut steps, mut issues) = (Vec::new(), false);
    for (format, key) in formats.iter().zip(&signing) {
        format.check_has_key(&verifying)?;
        let issuing = key.as_ref().filter(|_| !issues);
        issues |= issuing.is_some();
        steps.extend((format.parts)(format, issuing, &verifying, verify.leeway_secs)?);
    }
    Ok(Keys { steps, verifying, issues })
}

impl Keys {
    /// Sets the validators, and the generator if there is a signing key.
    pub(crate) fn install(self, builder: TokenServiceBuilder) -> TokenServiceBuilder {
        self.steps.into_iter().fold(builder, |builder, step| step(builder))
    }

    /// The public keys, as JSON.
    pub(crate) fn jwks(&self) -> String {
        self.verifying.to_jwks()
    }

    /// Whether there is a signing key.
    pub(crate) fn issues(&self) -> bool {
        self.issues
    }
}

impl Format<'_> {
    fn signing_key(&self, given: Option<&[u8]>) -> Result<Option<SigningKey>, Error> {
        match given {
            Some(bytes) => SigningKey::from_bytes(self.algorithm, bytes)
                .map(Some)
                .map_err(|cause| Error::config_from("TOKENWHEEL_KEY", cause)),
            None if self.path.as_os_str().is_empty() => Ok(None),
            None => SigningKey::from_file(self.algorithm, self.path).map(Some),
        }
    }

    fn check_has_key(&self, keys: &KeySet) -> Result<(), Error> {
        let Self { table, setting, algorithm, .. } = self;
        if keys.iter().any(|key| key.algorithm().is_paseto() == algorithm.is_paseto()) {
            return Ok(());
        }
        Err(Error::config(format!(
            "[auth.{table}] has no key; set `{setting}` to a file made by `tokenwheel keygen --alg \
             {algorithm} --out FILE`, or, only to verify, list keys in [auth.verify] `key_paths`"
        )))
    }
}

/// Bare bytes in `key_paths` take their role from the settings, and `purpose` is `local` by default.
/// A public key that is taken for a shared one is a secret that everyone knows.
fn check_assumed(key: &VerifyingKey, path: &Path, has_signing_key: bool) -> Result<(), Error> {
    let extension = path.extension().unwrap_or_default();
    let is_called_public = ["pub", "public"].iter().any(|it| extension.eq_ignore_ascii_case(it));
    let refuse =
        |why: &str| Err(Error::config(format!("the key file {path:?} in `key_paths` {why}")));
    let warn = |why: &str| {
        tracing::warn!(target: "tokenwheel", ?path, "{why}");
        Ok(())
    };
    match key.algorithm() {
        _ if !key.is_assumed() => Ok(()),
        Algorithm::V4Public => warn(
            "a bare key could be a secret, and is left out of the JWKS; write it as PEM or \
             `k4.public.` to publish it",
        ),
        Algorithm::V4Local if !has_signing_key => refuse(
            "could be a public key or a v4.local secret; set `purpose = \"public\"` for a public \
             key, or write a secret as `k4.local.`",
        ),
        _ if is_called_public => refuse(
            "is named as a public key, and would serve as a shared secret; write a public key as \
             PEM or `k4.public.`, or rename a secret",
        ),
        Algorithm::V4Local => warn(
            "a bare key is taken for a v4.local secret; write it as `k4.local.` if it is one, and \
             as `k4.public.` at once if it is a public key",
        ),
        _ => Ok(()),
    }
}

/// Both formats' types have the same constructors, and no trait in common for them.
macro_rules! format_of {
    ($table:literal, $config:ident.$setting:ident, $tokens:ident, $name:ident::{$generator:ident, $validator:ident}) => {
        Ok(Format {
            table: $table,
            setting: stringify!($setting),
            algorithm: $name::configured_algorithm($config)?,
            path: &$config.$setting,
            tokens: TokenGenerationConfig {
                issuer: $config.issuer.clone().or_else(|| $tokens.issuer.clone()),
                audience: $config.audience.clone().or_else(|| $tokens.audience.clone()),
                ..$tokens.clone()
            },
            parts: |format, signing, keys, leeway_secs| {
                let mut validator =
                    $name::$validator::new(keys.clone())?.with_leeway_secs(leeway_secs)?;
                if let Some(issuer) = &format.tokens.issuer {
                    validator = validator.with_issuer(issuer);
                }
                if let Some(audience) = &format.tokens.audience {
                    validator = validator.with_audience(audience);
                }
                let mut steps: Vec<Step> = vec![Box::new(|it| it.validator(validator))];
                if let Some(key) = signing {
                    let generator = $name::$generator::from_key(key, format.tokens.clone())?;
                    steps.push(Box::new(|it| it.generator(generator)));
                }
                Ok(steps)
            },
        })
    };
}

#[cfg_attr(not(feature = "paseto"), allow(unused_variables))]
fn paseto_format<'a>(
    config: &'a PasetoGenerationConfig,
    tokens: &TokenGenerationConfig,
) -> Result<Format<'a>, Error> {
    #[cfg(feature = "paseto")]
    return format_of!("paseto", config.key_path, tokens, token_paseto::{PasetoGenerator, PasetoValidator});
    #[cfg(not(feature = "paseto"))]
    Err(Error::config("[auth.paseto] needs the `paseto` feature of tokenwheel"))
}

#[cfg_attr(not(feature = "jwt"), allow(unused_variables))]
fn jwt_format<'a>(
    config: &'a JwtGenerationConfig,
    tokens: &TokenGenerationConfig,
) -> Result<Format<'a>, Error> {
    #[cfg(feature = "jwt")]
    return format_of!("jwt", config.private_key_path, tokens, token_jwt::{JwtGenerator, JwtValidator});
    #[cfg(not(feature = "jwt"))]
    Err(Error::config("[auth.jwt] needs the `jwt` feature of tokenwheel"))
}
