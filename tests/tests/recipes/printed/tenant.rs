use tokenwheel::token_axum::AuthRejection;
use tokenwheel::{Claims, ClaimsBuilder, Error, Session, TokenService, VerifiedClaims};

/// Your database: the user's role in a tenant, if they are a member.
fn role_in(subject: &str, tenant: &str) -> Option<&'static str> {
    match (subject, tenant) {
        ("user:1", "home") => Some("admin"),
        ("user:1", "acme") => Some("member"),
        _ => None,
    }
}

async fn switch_tenant(
    tokens: &TokenService,
    user: &VerifiedClaims,
    tenant: &str,
) -> Result<(), AuthRejection> {
    role_in(&user.sub, tenant).ok_or(AuthRejection::Forbidden)?;
    Ok(tokens.set_granted_claims(user, [("tenant", tenant)]).await?)
}

/// The claims callback. It declines a user who is no longer in the session's tenant.
async fn current_claims(session: Session) -> Result<Option<Claims>, Error> {
    let tenant = session.grant.as_ref().and_then(|grant| grant.claims.get("tenant")?.as_str());
    let role = tenant.and_then(|tenant| role_in(&session.subject, tenant));
    role.map(|role| ClaimsBuilder::new().subject(&session.subject).role(role).build()).transpose()
}
