//! The readiness probe, and the self-test of `tokenwheel doctor`.

use uuid::Uuid;

use super::{Caller, Session, TokenService};
use crate::rotation::RefreshToken;
use crate::store::{Finding, Severity};
use crate::{Claims, ClaimsBuilder, Error, Grant, Refusal, TokenPair};

impl TokenService {
    /// For a readiness probe: succeeds if there are active keys, and the store, if there is one,
    /// answers a read as it would a live check. It writes nothing.
    #[tracing::instrument(target = "tokenwheel", name = "ready", skip_all)]
    #[doc(alias("health check", "readiness"))]
    pub async fn ready(&self) -> Result<(), Error> {
        self.0.jwks.as_ref().map(|document| document()).transpose()?;
        if self.has_store() {
            self.store_to_read()?
                .load(&RefreshToken::first("", &[0; _]).session_id(&self.0.realm))
                .await?;
        }
        Ok(())
    }

    /// What `tokenwheel doctor` does with a service: it logs in, refreshes, replays and logs out
    /// under a subject of its own, and then has the store check its set-up. Event hooks hear of that
    /// replay too.
    #[doc(alias("doctor", "diagnostics"))]
    pub async fn diagnose(&self) -> Vec<Finding> {
        let Ok(mut store) = self.store_to_read() else {
            return vec![Finding::unknown("sessions", "this service has no store")];
        };
        let mut findings = Vec::new();
        if self.0.generator.is_none() {
            findings.push(step("read", self.ready().await.map(|()| "the store answers")));
            findings.push(Finding::unknown("sessions", "this service only verifies"));
        } else {
            let subject = format!("tokenwheel-doctor:{}", Uuid::new_v4());
            self.self_test(&subject, &mut findings).await;
            if let Err(error) = self.logout_everywhere(&subject, None).await {
                let left = format!("its own sessions may last another minute: {error}");
                findings.push(Finding::unknown("cleanup", left));
            }
        }
        let realm = self.0.realm.name().map(|name| format!("{name:?}"));
        let names = || format!("none, so its sessions go by its names: {}", self.application());
        findings.push(Finding::new("realm", realm.unwrap_or_else(names)));
        findings.push(self.diagnose_cache().await);
        let store_findings = store.diagnose().await;
        findings.extend(
            store_findings.unwrap_or_else(|why| vec![Finding::unknown("store", why.to_string())]),
        );
        findings
    }

    /// Stops at the first step that fails.
    async fn self_test(&self, subject: &str, findings: &mut Vec<Finding>) -> Option<()> {
        let mut note = |finding: Finding| {
            let goes_on = finding.severity != Severity::Failure;
            findings.push(finding);
            goes_on.then_some(())
        };
        let first = match self.trial_login(subject).await {
            Ok(first) => first,
            Err(error) => return note(step("login", Err(error))),
        };
        note(step(
            "login",
            self.verify_live(&first.access_token).await.map(|_| "a live check passes"),
        ))?;

        let second = match self.refresh(&first.refresh_token, same_claims).await {
            Ok(second) => second,
            Err(error) => return note(step("refresh", Err(error))),
        };
        note(Finding::new("refresh", "it gives a new pair"))?;

        note(match self.refresh(&first.refresh_token, same_claims).await {
            Err(Error::Refused(Refusal::Reused)) => step("replay", self.has_ended(&second).await),
            Ok(_) | Err(Error::Refused(Refusal::NotLive))
                if !(self.0.policy.rotate && self.0.policy.detect_reuse) =>
            {
                Finding::new("replay", "a stolen token goes unnoticed")
                    .warning("turn on `rotate_on_refresh` and `detect_reuse`")
            }
            Ok(_) => step("replay", Err(Error::config("a spent token was accepted"))),
            Err(error) => step("replay", Err(error)),
        })?;

        let logout = async {
            let other = self.trial_login(subject).await?;
            self.logout(&other.refresh_token).await?;
            self.has_ended(&other).await
        };
        note(step("logout", logout.await))
    }

    /// The session expires in a minute, even if the self-test is interrupted.
    async fn trial_login(&self, subject: &str) -> Result<TokenPair, Error> {
        let grant = Grant::new().max_lifetime_secs(60).reuse_grace_secs(0);
        self.login_with(
            &ClaimsBuilder::new().subject(subject).build()?,
            &Caller::new().grant(grant),
        )
        .await
    }

    async fn has_ended(&self, pair: &TokenPair) -> Result<&'static str, Error> {
        match self.verify_live(&pair.access_token).await {
            Err(Error::Refused(Refusal::SessionEnded)) => Ok("the session ends"),
            Err(error) => Err(error),
            Ok(_) => Err(Error::config("the session is still live")),
        }
    }
}

async fn same_claims(session: Session) -> Result<Option<Claims>, Error> {
    ClaimsBuilder::new().subject(session.subject).build().map(Some)
}

fn step(check: &'static str, outcome: Result<&str, Error>) -> Finding {
    outcome
        .map_or_else(|error| Finding::failed(check, &error), |detail| Finding::new(check, detail))
}
