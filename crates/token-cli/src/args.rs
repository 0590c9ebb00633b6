//! The command line's grammar. The doc comments are the text of `--help`.

use std::convert::Infallible;
use std::path::PathBuf;

use clap::{Args, Parser, Subcommand};
use serde_json::Value;
use tokenwheel::{Algorithm, Claims, ClaimsBuilder, Error, Grant};

/// Issue, verify and revoke access tokens, login sessions, API keys and one-time tokens.
#[derive(Parser)]
#[command(
    name = "tokenwheel",
    version,
    after_help = "Exit status: 0 done, 1 the token was refused, 2 anything else."
)]
pub(crate) struct Cli {
    /// The config file [default: tokenwheel.toml, or without that the environment alone]
    #[arg(long, global = true, value_name = "FILE")]
    pub(crate) config: Option<PathBuf>,
    #[command(subcommand)]
    pub(crate) command: Command,
}

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Write a commented config and a new key; overwrites nothing
    Init,
    /// Write a new key, and FILE.pub if it has a public half; overwrites nothing
    Keygen {
        /// v4.local, v4.public, ES256, ES384, EdDSA, or RS, PS or HS with 256, 384 or 512
        #[arg(long)]
        alg: Algorithm,
        /// Where the key goes
        #[arg(long, value_name = "FILE")]
        out: PathBuf,
    },
    /// Print an access token that belongs to no session
    Mint {
        #[command(flatten)]
        subject: Subject,
        #[command(flatten)]
        claims: ClaimArgs,
        /// How long it lasts [default: the config's lifetime]
        #[arg(long, value_name = "SECS", value_parser = clap::value_parser!(u64).range(1..))]
        ttl: Option<u64>,
    },
    /// Print an access token's claims as JSON, or the reason for refusing it
    Verify {
        /// Also ask the store whether it was revoked or is stale, as a service does
        #[arg(long)]
        live: bool,
        #[command(flatten)]
        token: Token,
    },
    /// Start a session, and print its token pair as JSON
    Login {
        #[command(flatten)]
        subject: Subject,
        #[command(flatten)]
        claims: ClaimArgs,
        #[command(flatten)]
        grant: GrantArgs,
    },
    /// Spend a refresh token, and print the new pair as JSON; it has only the session's grant and
    /// the claims given here
    Refresh {
        #[command(flatten)]
        token: Token,
        #[command(flatten)]
        claims: ClaimArgs,
        /// Ask for this much of the granted scope; repeat it for more
        #[arg(long)]
        scope: Vec<String>,
    },
    /// End a token's session, or revoke an access token of no session, and print how many ended
    Logout {
        #[command(flatten)]
        token: Token,
    },
    /// End a subject's sessions, API keys and one-time tokens, and print how many ended
    Revoke {
        #[command(flatten)]
        subject: Subject,
        /// End only this session
        #[arg(long, value_name = "ID")]
        session: Option<String>,
        /// Spare the API keys
        #[arg(long, conflicts_with = "session")]
        keep_api_keys: bool,
    },
    /// End all that a subject has, delete its records, and print how many were deleted
    Erase {
        #[command(flatten)]
        subject: Subject,
    },
    /// Make a subject's access tokens stale after a change of role, and print how many sessions
    /// and API keys they have; none ends
    ExpireClaims {
        #[command(flatten)]
        subject: Subject,
    },
    /// List a subject's live sessions
    Sessions {
        #[command(flatten)]
        subject: Subject,
        /// Print a JSON array in place of the table
        #[arg(long)]
        json: bool,
    },
    /// Create, list or revoke API keys
    #[command(subcommand)]
    ApiKey(ApiKeys),
    /// Issue or redeem a token that works once, as for a password reset
    #[command(subcommand)]
    OneTime(OneTime),
    /// Create or upgrade the store's schema
    Migrate {
        /// PostgreSQL: hash the raw token ids of an existing table, and print how many. This
        /// cannot be undone
        #[arg(long)]
        adopt: bool,
    },
    /// Delete expired records, and print how many
    Cleanup,
    /// Print the public keys as a JWKS document
    Jwks,
    /// Log in, refresh, replay and log out on the real store, and check its set-up
    Doctor {
        /// Print a JSON array in place of the lines
        #[arg(long)]
        json: bool,
    },
    /// Change or list the config's keys
    #[command(subcommand)]
    Keys(Keys),
}

#[derive(Subcommand)]
pub(crate) enum ApiKeys {
    /// Create a key, and print it; it cannot be shown again
    Create {
        #[command(flatten)]
        subject: Subject,
        /// What its owner calls it
        #[arg(long)]
        name: String,
        #[command(flatten)]
        granted: Granted,
        /// How long it lasts [default: 90 days]
        #[arg(long, value_name = "SECS", allow_negative_numbers = true)]
        lifetime: Option<u64>,
        /// Make it last until it is revoked
        #[arg(long, conflicts_with = "lifetime")]
        never_expires: bool,
    },
    /// List a subject's live keys
    List {
        #[command(flatten)]
        subject: Subject,
        /// Print a JSON array in place of the table
        #[arg(long)]
        json: bool,
    },
    /// End one of a subject's keys, and print how many ended
    Revoke {
        #[command(flatten)]
        subject: Subject,
        /// The key's id, as `api-key list` shows it
        id: String,
    },
}

#[derive(Subcommand)]
pub(crate) enum OneTime {
    /// Print a new token, and void the subject's earlier ones of this purpose
    Issue {
        #[command(flatten)]
        subject: Subject,
        /// What it is good for, such as password-reset
        #[arg(long)]
        purpose: String,
        /// Up to 2 KiB for whoever redeems it: JSON if it parses, else text
        #[arg(long, allow_negative_numbers = true, value_parser = json_or_text)]
        data: Option<Value>,
        /// How long it lasts [default: 900]
        #[arg(long, value_name = "SECS", allow_negative_numbers = true)]
        lifetime: Option<u64>,
    },
    /// Spend a token, and print its subject and data as JSON
    Redeem {
        /// What it was issued for
        #[arg(long)]
        purpose: String,
        #[command(flatten)]
        token: Token,
    },
}

#[derive(Subcommand)]
pub(crate) enum Keys {
    /// Add a key to the issuing key file, which becomes a key ring, and print its id
    Rotate {
        /// When the new key signs [default: 600]
        #[arg(long, value_name = "SECS")]
        after: Option<u32>,
        /// How long the old key then verifies [default: an access token's life + 360]
        #[arg(long, value_name = "SECS")]
        keep: Option<u32>,
        /// Add no key unless the newest one is this old; for a timer
        #[arg(long, value_name = "SECS")]
        if_older_than: Option<u32>,
        /// After a leak: one new key, and no other. No session ends
        #[arg(long, conflicts_with_all = ["after", "keep", "if_older_than"])]
        now: bool,
    },
    /// Print each key's id, state and times
    List,
}

#[derive(Args)]
pub(crate) struct Token {
    /// The token, or - to read it from standard input; a leading "Bearer" is ignored
    #[arg(value_name = "TOKEN", required = true, num_args = 1..=2)]
    pub(crate) words: Vec<String>,
}

#[derive(Args)]
#[group(id = "who", required = true, multiple = false)]
pub(crate) struct Subject {
    /// The subject user:ID
    #[arg(long, value_name = "ID")]
    user: Option<String>,
    /// The subject client:ID
    #[arg(long, value_name = "ID")]
    client: Option<String>,
    /// The subject, as given
    #[arg(long)]
    subject: Option<String>,
}

impl Subject {
    /// The core spells and checks it.
    pub(crate) fn name(self) -> Result<String, Error> {
        let claims = match (self.user, self.client) {
            (Some(id), _) => ClaimsBuilder::new().user(id),
            (_, Some(id)) => ClaimsBuilder::new().client(id),
            _ => ClaimsBuilder::new().subject(self.subject.unwrap_or_default()),
        };
        Ok(claims.build()?.sub)
    }
}

#[derive(Args)]
pub(crate) struct ClaimArgs {
    /// The email claim
    #[arg(long)]
    email: Option<String>,
    /// A role; repeat it for more
    #[arg(long)]
    role: Vec<String>,
    /// A permission; repeat it for more
    #[arg(long)]
    permission: Vec<String>,
}

impl ClaimArgs {
    pub(crate) fn claims_of(self, subject: String) -> Result<Claims, Error> {
        let claims = ClaimsBuilder::new().subject(subject).roles(self.role);
        self.email
            .into_iter()
            .fold(claims, ClaimsBuilder::email)
            .permissions(self.permission)
            .build()
    }
}

#[derive(Args)]
pub(crate) struct Granted {
    /// A claim that it always has: JSON if it parses, else text; repeat it for more
    #[arg(long, value_name = "NAME=VALUE", value_parser = claim)]
    claim: Vec<(String, Value)>,
    /// A scope; repeat it for more
    #[arg(long)]
    scope: Vec<String>,
}

impl Granted {
    pub(crate) fn into_grant(self) -> Grant {
        let mut grant = self.scope.iter().fold(Grant::new(), Grant::scope);
        grant.claims.extend(self.claim);
        grant
    }
}

#[derive(Args)]
#[command(next_help_heading = "What the session keeps")]
pub(crate) struct GrantArgs {
    #[command(flatten)]
    granted: Granted,
    /// How long it lasts without a refresh
    #[arg(long, value_name = "SECS", allow_negative_numbers = true)]
    lifetime: Option<i64>,
    /// When it ends however often it refreshes
    #[arg(long, value_name = "SECS", allow_negative_numbers = true)]
    max_lifetime: Option<i64>,
    /// For how long the token just spent gets the same successor
    #[arg(long, value_name = "SECS", allow_negative_numbers = true)]
    grace: Option<i64>,
}

impl GrantArgs {
    pub(crate) fn into_grant(self) -> Grant {
        let mut grant = self.granted.into_grant();
        grant.lifetime_secs = self.lifetime;
        grant.max_lifetime_secs = self.max_lifetime;
        grant.reuse_grace_secs = self.grace;
        grant
    }
}

fn claim(text: &str) -> Result<(String, Value), &'static str> {
    let (name, value) = text.split_once('=').ok_or("write it as NAME=VALUE")?;
    let Ok(value) = json_or_text(value);
    Ok((name.to_owned(), value))
}

fn json_or_text(text: &str) -> Result<Value, Infallible> {
    Ok(serde_json::from_str(text).unwrap_or_else(|_| text.into()))
}
