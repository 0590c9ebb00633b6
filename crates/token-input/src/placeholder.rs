//! Placeholders that a deployment should have replaced. Only a whole value counts, and only if it
//! reads like a name: a real secret may hold any of these characters.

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

/// What programs print for a value that is missing.
const NOTHINGS: &[&str] = &["undefined", "null", "nil", "none", "%!s(<nil>)"];

/// If `value` is a placeholder, the words that complete the message "... is".
pub fn describe_placeholder(value: &str) -> Option<&'static str> {
    let value = value.trim();
    let value = if is_quoted(value) { value[1..value.len() - 1].trim() } else { value };
    if is_reference(&value.to_ascii_lowercase()) {
        Some("a reference into a secret manager that nobody resolved; give the value itself")
    } else if is_placeholder(value) {
        Some("a placeholder that nobody filled in; give the value itself")
    } else {
        None
    }
}

/// Whether the value has quotes around it, as an env file leaves them for some readers.
pub fn is_quoted(value: &str) -> bool {
    ['"', '\''].iter().any(|&quote| value.strip_prefix(quote).is_some_and(|it| it.ends_with(quote)))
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
        || NOTHINGS.iter().any(|nothing| nothing.eq_ignore_ascii_case(value))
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
    use super::describe_placeholder;

    #[test]
    fn the_placeholders_of_shells_and_platforms_are_known() {
        for value in [
            "$DATABASE_URL",
            "$database_url",
            "${DATABASE_URL}",
            "${KEY:-s3cr3t!9x7}",
            "${KEY:?set it}",
            "$(JWT_SECRET)",
            "$(cat /run/secrets/key)",
            "`cat key`",
            "%JWT_SECRET%",
            "$env:JWT_SECRET",
            "{{ .Values.auth.jwtSigningSecret | b64enc | quote }}",
            "<no value>",
            "%!s(<nil>)",
            "${{ secrets.TOKENWHEEL_KEY }}",
            "${{Postgres.DATABASE_URL}}",
            "${{secret(32)}}",
            "$[variables.key]",
            "$[[ inputs.key ]]",
            "#{JwtSecret}#",
            "__JWT_SECRET__",
            "((jwt-key))",
            "<< pipeline.parameters.key >>",
            "${my-db.DATABASE_URL}",
            "${var.key}",
            "@auth.key@",
            "${Token[TOKEN.123]}",
            "${sm://jwt-key}",
            "<path:secret/data/app#key>",
            "[YOUR-PASSWORD]",
            "<your-secret-key-of-at-least-32-bytes>",
            "\"${KEY}\"\n",
            "undefined",
            "<%= ENV['JWT_SECRET_KEY_PRODUCTION'] %>",
            "{{ lookup('env', 'JWT_SECRET_KEY_PROD') }}",
            "${TOKENWHEEL_JWT_SIGNING_SECRET:=dev}",
            "None",
        ] {
            assert!(
                describe_placeholder(value).is_some_and(|it| it.contains("placeholder")),
                "{value}"
            );
        }
    }

    #[test]
    fn the_references_of_secret_managers_are_known() {
        for value in [
            "@Microsoft.KeyVault(VaultName=shop;SecretName=jwt)",
            "https://shop.vault.azure.net/secrets/jwt",
            "arn:aws:secretsmanager:eu-west-1:1:secret:jwt-a1B2c3",
            "{{resolve:ssm-secure:/shop/jwt:1}}",
            "projects/shop/secrets/jwt/versions/latest",
            "op://shop/jwt/password",
            "sm://shop/jwt",
            "vault:secret/data/shop#jwt",
            "ref+awsssm://shop/jwt",
            "ENC[AES256_GCM,data:AA==,type:str]",
            "encrypted:BDqD",
            "$ANSIBLE_VAULT;1.1;AES256\n6162",
            "{cipher}6162",
            "secretref:jwt",
        ] {
            assert!(
                describe_placeholder(value).is_some_and(|it| it.contains("secret manager")),
                "{value}"
            );
        }
    }

    #[test]
    fn a_real_value_may_hold_such_characters() {
        for value in [
            "",
            "$",
            "\"",
            "{}",
            "postgres://me:${PASSWORD}@db/app",
            "${A}-and-more-of-the-secret",
            "${x9F!k2~Lq0*Vz7^Rm4&Tb8=Wc1+Yd5}",
            "<h3Kd9sPq2LmZ7xVb4NcR8tYw1EuI6oAa>",
            "$3F9A1C77D2E04B58A6C1F0937BD24E85A1",
            "$2b$12$R9h/cIPz0gi.URNNX3kh2OPST9/PgBkqq",
            "%mQzLkWpXnVbRtYcJdHsGfAeUiOoPlKjH%",
            "ref+Zk9xQ2LmZ7xVb4NcR8tYw1EuI6oAa",
            "op:x",
            "$uper_secret_key_for_production_2024",
        ] {
            assert_eq!(describe_placeholder(value), None, "{value}");
        }
    }
}
