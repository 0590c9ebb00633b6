//! `RefreshTokenStorage`, one call at a time.

use chrono::{DateTime, Utc};
use token_core::{Error, RefreshTokenData, RefreshTokenMetadata, RefreshTokenStorage, Refusal};

use super::Outcome;
use crate::rig::{AWKWARD, HOUR, Rig, assert_refused, login, refresh, unique};

cases! {
    "tokens":
    a_token_is_stored_rotated_and_revoked,
    an_id_in_use_is_an_error,
    only_the_owner_rotates_a_live_token,
    expiry_hides_a_token,
    a_family_holds_several_tokens,
    either_spelling_of_a_user_ends_both,
    metadata_never_blocks_a_login,
}

async fn a_token_is_stored_rotated_and_revoked(rig: Rig) -> Outcome {
    let [old, new, user, family] = [(); 4].map(|()| format!("{AWKWARD}{}", unique()));
    let metadata = RefreshTokenMetadata { device_id: Some("phone".into()), ..Default::default() };
    let expires_at = rig.after(HOUR * 2);
    rig.store.store(&old, &user, &family, expires_at, &metadata).await?;
    let stored = RefreshTokenData {
        token_id: old.clone(),
        user_id: user.clone(),
        family_id: family.clone(),
        is_revoked: false,
        expires_at,
        metadata,
    };
    assert_eq!(rig.store.get(&old).await?.as_ref(), Some(&stored));

    rig.rotate(&old, &new, &user, &family).await?;
    assert_eq!(rig.store.get(&old).await?, Some(RefreshTokenData { is_revoked: true, ..stored }));
    assert!(rig.is_live(&new).await?);

    for token in [&new, &new, &unique()] {
        rig.store.revoke(token).await?;
    }
    assert!(rig.store.get(&new).await?.is_some_and(|token| token.is_revoked));
    Ok(())
}

async fn an_id_in_use_is_an_error(rig: Rig) -> Outcome {
    let (user, family) = (unique(), unique());
    let (first, second) = (rig.issue(&user, &family).await?, rig.issue(&user, &family).await?);
    for outcome in [
        rig.issue_as(&first, &user, &family).await,
        rig.issue_as(&first, &unique(), &unique()).await,
        rig.rotate(&first, &second, &user, &family).await,
        rig.rotate(&first, &first, &user, &family).await,
    ] {
        assert!(matches!(outcome, Err(Error::IdInUse)), "{outcome:?}");
    }
    assert_eq!(rig.store.revoke_family(&family).await?, 2);
    Ok(())
}

async fn only_the_owner_rotates_a_live_token(rig: Rig) -> Outcome {
    let (user, family, new) = (unique(), unique(), unique());
    let old = rig.issue(&user, &family).await?;
    assert_refused(rig.rotate(&old, &new, &unique(), &family).await, Refusal::NotLive);
    assert_refused(rig.rotate(&old, &new, &user, &unique()).await, Refusal::NotLive);
    assert_refused(rig.rotate(&unique(), &new, &user, &family).await, Refusal::NotLive);
    assert!(rig.is_live(&old).await?);

    rig.store.revoke(&old).await?;
    assert_refused(rig.rotate(&old, &new, &user, &family).await, Refusal::NotLive);
    assert_eq!(rig.store.get(&new).await?, None);
    // The failures did not use up the new id.
    rig.issue_as(&new, &unique(), &unique()).await
}

async fn expiry_hides_a_token(rig: Rig) -> Outcome {
    let (user, family, metadata) = (unique(), unique(), RefreshTokenMetadata::default());
    for expiry in [rig.after(-HOUR), DateTime::<Utc>::MIN_UTC] {
        let token = unique();
        rig.store.store(&token, &user, &family, expiry, &metadata).await?;
        assert_eq!(rig.store.get(&token).await?, None);
        assert_refused(rig.rotate(&token, &unique(), &user, &family).await, Refusal::NotLive);
    }
    let lasting = unique();
    rig.store.store(&lasting, &user, &family, DateTime::<Utc>::MAX_UTC, &metadata).await?;
    rig.store.cleanup_expired().await?;
    assert_eq!(rig.store.cleanup_expired().await?, 0);
    assert!(rig.is_live(&lasting).await?);
    assert_eq!(rig.store.revoke_all_for_user(&user).await?, 1);
    Ok(())
}

async fn a_family_holds_several_tokens(rig: Rig) -> Outcome {
    let (user, family, rotated) = (unique(), unique(), unique());
    let (first, second) = (rig.issue(&user, &family).await?, rig.issue(&user, &family).await?);
    let elsewhere = rig.issue(&user, &unique()).await?;
    rig.rotate(&first, &rotated, &user, &family).await?;
    assert!(rig.is_live(&second).await?);

    assert_eq!(rig.store.revoke_family(&family).await?, 2);
    assert!(!rig.is_live(&second).await? && !rig.is_live(&rotated).await?);
    assert!(rig.is_live(&elsewhere).await?);
    Ok(())
}

async fn either_spelling_of_a_user_ends_both(rig: Rig) -> Outcome {
    let (service, bare) = (rig.service(0), unique());
    let prefixed = format!("user:{bare}");
    for (alias, by_service) in
        [(&bare, false), (&prefixed, false), (&bare, true), (&prefixed, true)]
    {
        let token = rig.issue(&bare, &unique()).await?;
        let pair = login(&service, &prefixed).await?;
        let ended = match by_service {
            true => service.logout_everywhere(alias, None).await?,
            false => rig.store.revoke_all_for_user(alias).await?,
        };
        assert_eq!(ended, 2);
        assert!(!rig.is_live(&token).await?);
        assert_refused(refresh(&service, &pair).await, Refusal::SessionEnded);
    }
    Ok(())
}

async fn metadata_never_blocks_a_login(rig: Rig) -> Outcome {
    let given = RefreshTokenMetadata {
        user_agent: Some(format!("a{}", "é".repeat(50_000))),
        ip_address: Some("10.\0\u{1}\\u0000".to_owned()),
        ..Default::default()
    };
    let token = unique();
    rig.store.store(&token, &unique(), &unique(), rig.after(HOUR), &given).await?;

    let kept = rig.store.get(&token).await?.expect("the token").metadata;
    assert_eq!(kept.user_agent, Some(format!("a{}", "é".repeat(511))));
    assert_eq!(kept.ip_address.as_deref(), Some("10.\u{1}\\u0000"));
    Ok(())
}
