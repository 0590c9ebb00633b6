//! Switching tenant.

use std::time::Duration;

use tokenwheel::{Caller, Grant, Refusal};

include!("printed/tenant.rs");

pub(crate) async fn switch_to_acme(
    tokens: &TokenService,
    user: &VerifiedClaims,
) -> Result<(), AuthRejection> {
    switch_tenant(tokens, user, "acme").await
}

#[tokio::test]
async fn a_switch_gives_the_new_tenants_roles_frees_no_impersonator_and_undoes_no_logout() {
    let tokens = crate::service();
    let grant = Grant::new().claim("tenant", "home").claim("impersonator", "2").scope("read");
    let admin = ClaimsBuilder::new().user("1").role("admin").build().unwrap();
    let caller = Caller::new().grant(grant.max_lifetime_secs(900));
    let pair = tokens.login_with(&admin, &caller).await.unwrap();
    let (user, before) = (tokens.verify(&pair.access_token).unwrap(), tokens.sessions("1").await);

    assert!(matches!(
        switch_tenant(&tokens, &user, "foreign").await,
        Err(AuthRejection::Forbidden)
    ));
    switch_tenant(&tokens, &user, "acme").await.unwrap();
    let refused = tokens.require_recent_login(&user, Duration::MAX).await.unwrap_err();
    assert_eq!(refused.refusal(), Some(Refusal::StaleClaims));

    let pair = tokens.refresh(&pair.refresh_token, current_claims).await.unwrap();
    let user = tokens.verify_live(&pair.access_token).await.unwrap();
    assert_eq!(user.roles, ["member"]);
    assert_eq!(
        ["tenant", "impersonator", "scope"].map(|it| &user.custom[it]),
        ["acme", "2", "read"]
    );
    let [before, after] = [before, tokens.sessions("1").await].map(|it| it.unwrap().remove(0));
    assert_eq!((after.started_at, after.expires_at), (before.started_at, before.expires_at));

    tokens.logout_everywhere("1", None).await.unwrap();
    let refused = switch_tenant(&tokens, &user, "home").await.unwrap_err();
    assert!(matches!(refused, AuthRejection::Service(Error::Refused(Refusal::SessionEnded))));
    assert_eq!(tokens.sessions("1").await.unwrap(), []);
}

#[tokio::test]
async fn a_user_who_has_left_the_tenant_gets_no_token_for_it() {
    let (tokens, user) = (crate::service(), ClaimsBuilder::new().user("1").build().unwrap());
    let caller = Caller::new().grant(Grant::new().claim("tenant", "former"));
    let pair = tokens.login_with(&user, &caller).await.unwrap();
    let refused = tokens.refresh(&pair.refresh_token, current_claims).await.unwrap_err();
    assert_eq!(refused.refusal(), Some(Refusal::Declined));
}
