//! Placeholders that a deployment should have replaced. A long one would pass for a secret that anyone
//! can guess. Only a whole value counts, and only if it reads like a name: a real secret may hold any
//! of these characters.

/// Prefixes of a reference into a secret manager, or of a value that should have been decrypted.
const REFERENCES: &[&str] = &[
    "$ansible_vault;",
    ">>vault:",
    "@microsoft.appconfiguration(",
    "@microsoft.keyvault(",
    "arn:aws",
    "berglas://",
    "doppler://",
    "enc(",
    "enc[",
    "encrypted:",
    "ev[1:",
    "gcp:secretmanager:",
    "keeper://",
    "keyvaultref:",
    "op://",
    "secretref:",
    "sm://",
    "vault:",
    "{cipher}",
    "{{resolve:",
];

const BRACKETS: &[(&str, &str)] = &[
    ("${", "}"),
    ("$(", ")"),
    ("$[", "]"),
    ("#{", "}#"),
    ("#{", "}"),
    ("{", "}"),
    ("<%=", "%>"),
    ("<", ">"),
    ("[", "]"),
    ("(", ")"),
    ("%", "%"),
    ("@", "@"),
    ("__", "__"),
    ("`", "`"),
];

pub(super) fn is_unfilled(text: &str) -> bool {
    let is_text = !text.contains(char::REPLACEMENT_CHARACTER);
    is_text && (is_reference(&text.to_ascii_lowercase()) || is_placeholder(text))
}

fn is_reference(value: &str) -> bool {
    let starts = |start| value.starts_with(start);
    REFERENCES.iter().copied().any(starts)
        || ((starts("ref+") || starts("secretref+")) && value.contains("://"))
        || (starts("projects/") && value.contains("/secrets/"))
        || (starts("https://") && value.contains(".vault.azure.net/secrets/"))
}

fn is_placeholder(value: &str) -> bool {
    let mut insides =
        BRACKETS.iter().filter_map(|(open, close)| value.strip_prefix(open)?.strip_suffix(close));
    let variable = value.strip_prefix("$env:").or(value.strip_prefix('$')).unwrap_or_default();
    // In lower case it may be a passphrase, if it is long enough for one.
    let is_variable = value.len() < 32 || !variable.contains(char::is_lowercase);
    insides.any(is_name)
        || (is_variable
            && is_name(variable)
            && variable.chars().all(|it| it.is_alphanumeric() || it == '_'))
}

/// Whether `text` is words and template punctuation. Random text has long words, or many digits in
/// them.
fn is_name(text: &str) -> bool {
    let is_word = |word: &str| {
        let numbers = word.split(char::is_alphabetic).filter(|digits| !digits.is_empty()).count();
        let capitals = word
            .as_bytes()
            .windows(2)
            .filter(|it| it[0].is_ascii_lowercase() && it[1].is_ascii_uppercase());
        numbers <= 2 && capitals.count() <= 1 + word.len() / 8 && (word.len() < 30 || numbers == 0)
    };
    // A default or a message may be anything, as in `${KEY:-secret}`.
    let name =
        [":-", ":?", ":="].iter().find_map(|mark| Some(text.split_once(mark)?.0)).unwrap_or(text);
    name.contains(char::is_alphabetic)
        && name
            .chars()
            .all(|it| it.is_ascii_alphanumeric() || " _-.,:/|\"'()[]{}<>#@$".contains(it))
        && name.split(|it: char| !it.is_alphanumeric()).all(is_word)
}

#[cfg(test)]
mod tests {
    use super::is_unfilled;

    #[test]
    fn what_shells_templates_and_secret_managers_leave_is_no_key() {
        for value in [
            "$TOKENWHEEL_JWT_SIGNING_SECRET_PROD",
            "$env:JWT_SECRET",
            "${TOKENWHEEL_JWT_SIGNING_SECRET:-s3cr3t!9x7}",
            "$(cat /run/secrets/tokenwheel/signing-key)",
            "%TOKENWHEEL_JWT_SIGNING_SECRET_PROD%",
            "{{ .Values.auth.jwtSigningSecret | b64enc | quote }}",
            "${{ secrets.TOKENWHEEL_SIGNING_KEY }}",
            "<your-secret-key-of-at-least-32-bytes>",
            "<%= ENV['JWT_SECRET_KEY_PRODUCTION'] %>",
            "@Microsoft.KeyVault(VaultName=shop;SecretName=jwt)",
            "https://shop.vault.azure.net/secrets/jwt",
            "arn:aws:secretsmanager:eu-west-1:1:secret:jwt-a1B2c3",
            "projects/shop/secrets/jwt/versions/latest",
            "op://shop/jwt/password",
            "op://Persönlich/tokenwheel/jwt-secret",
            "${JWT_SECRET:?doit être défini en production}",
            "ref+awsssm://shop/jwt",
            "ENC[AES256_GCM,data:AA==,type:str]",
        ] {
            assert!(is_unfilled(value), "{value}");
        }
    }

    #[test]
    fn a_real_secret_may_hold_such_characters() {
        for value in [
            "$",
            "{}",
            "${A}-and-more-of-the-secret",
            "${x9F!k2~Lq0*Vz7^Rm4&Tb8=Wc1+Yd5}",
            "<h3Kd9sPq2LmZ7xVb4NcR8tYw1EuI6oAa>",
            "$3F9A1C77D2E04B58A6C1F0937BD24E85A1",
            "$2b$12$R9h/cIPz0gi.URNNX3kh2OPST9/PgBkqq",
            "%mQzLkWpXnVbRtYcJdHsGfAeUiOoPlKjH%",
            "ref+Zk9xQ2LmZ7xVb4NcR8tYw1EuI6oAa",
            "$uper_secret_key_for_production_2024",
        ] {
            assert!(!is_unfilled(value), "{value}");
        }
    }
}
