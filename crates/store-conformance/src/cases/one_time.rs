//! One-time tokens, which need only the port's required methods.

use chrono::TimeDelta;
use token_core::{Error, NewOneTimeToken, Refusal, TokenService};

use super::Outcome;
use super::races::{assert_none, linger, winners};
use crate::rig::{AWKWARD, Rig, assert_refused, at_once, unique};

cases! {
    "one_time":
    a_token_is_looked_at_tried_and_redeemed_once,
    a_token_ends_when_it_is_replaced_or_expires,
    the_largest_token_comes_back,
    one_of_many_redemptions_wins,
    five_of_many_tries_pass,
    racing_issues_leave_one_token_and_five_tries_in_all,
}

const PURPOSE: &str = "reset";

async fn issue(service: &TokenService, subject: &str) -> Result<String, Error> {
    service.issue_one_time_token_for(subject, &NewOneTimeToken::new(PURPOSE)).await
}

async fn a_token_is_looked_at_tried_and_redeemed_once(rig: Rig) -> Outcome {
    let (service, user) = (rig.service(0), unique());
    let new = NewOneTimeToken::new(AWKWARD).data(AWKWARD);
    let token = service.issue_one_time_token_for(&user, &new).await?;
    let seen = service.peek_one_time_token(AWKWARD, &token).await?;
    assert_eq!((&seen.subject, seen.data.as_str(), seen.tries_left), (&user, Some(AWKWARD), 5));
    assert_eq!(service.sessions(&user).await?, [], "a token is no session");
    assert_refused(service.redeem_one_time_token(PURPOSE, &token).await, Refusal::WrongKind);

    let tried = service.try_one_time_token(AWKWARD, &token).await?;
    assert_eq!((&tried.data, tried.tries_left), (&seen.data, 4));
    assert_eq!(service.redeem_one_time_token(AWKWARD, &token).await?, tried);
    assert_refused(service.peek_one_time_token(AWKWARD, &token).await, Refusal::Spent);
    assert_refused(service.try_one_time_token(AWKWARD, &token).await, Refusal::Spent);
    assert_refused(service.redeem_one_time_token(AWKWARD, &token).await, Refusal::Spent);
    Ok(())
}

async fn a_token_ends_when_it_is_replaced_or_expires(rig: Rig) -> Outcome {
    let (service, user) = (rig.service(0), unique());
    let other = service.issue_one_time_token_for(&user, &NewOneTimeToken::new("other")).await?;
    let first = issue(&service, &user).await?;
    service.try_one_time_token(PURPOSE, &first).await?;
    let second = issue(&service, &user).await?;
    assert_refused(service.redeem_one_time_token(PURPOSE, &first).await, Refusal::Spent);
    assert_eq!(service.redeem_one_time_token("other", &other).await?.tries_left, 5);

    rig.clock.advance(TimeDelta::seconds(899));
    assert_eq!(service.peek_one_time_token(PURPOSE, &second).await?.tries_left, 4);
    rig.clock.advance(TimeDelta::seconds(1));
    assert_refused(service.redeem_one_time_token(PURPOSE, &second).await, Refusal::Spent);
    Ok(())
}

/// JSON escapes each character of its purpose.
async fn the_largest_token_comes_back(rig: Rig) -> Outcome {
    let (service, user) = (rig.service(0), unique());
    let (purpose, data) = ("\u{1}".repeat(255), "é".repeat(1023));
    let new = NewOneTimeToken::new(&purpose).data(&*data);
    let token = service.issue_one_time_token_for(&user, &new).await?;
    let size = rig.store.list(rig.call(), &user).await?[0].state.len();
    assert!(size <= 4096, "its state has {size} bytes");
    assert_eq!(service.redeem_one_time_token(&purpose, &token).await?.data, data);
    Ok(())
}

async fn one_of_many_redemptions_wins(rig: Rig) -> Outcome {
    let (service, rounds, mut wrong) = (rig.service(0), rig.rounds.div_ceil(2), 0);
    for _ in 0..rounds {
        let token = issue(&service, &unique()).await?;
        let redemptions = at_once(4, |_| {
            let (service, token) = (service.clone(), token.clone());
            async move { service.redeem_one_time_token(PURPOSE, &token).await }
        });
        wrong += usize::from(winners(redemptions.await, Refusal::Spent).len() != 1);
    }
    assert_none(wrong, rounds, "had not exactly one winner")
}

async fn five_of_many_tries_pass(rig: Rig) -> Outcome {
    let (service, rounds, mut wrong) = (rig.service(0), rig.rounds.div_ceil(10), 0);
    for _ in 0..rounds {
        let token = issue(&service, &unique()).await?;
        let tries = at_once(8, |_| {
            let (service, token) = (service.clone(), token.clone());
            async move { service.try_one_time_token(PURPOSE, &token).await }
        });
        wrong += usize::from(winners(tries.await, Refusal::TooManyTries).len() != 5);
    }
    assert_none(wrong, rounds, "passed not exactly five tries")
}

/// One task guesses with the first token, while three each ask for a new one and guess with that.
async fn racing_issues_leave_one_token_and_five_tries_in_all(rig: Rig) -> Outcome {
    let (service, rounds, mut wrong) = (rig.service(0), rig.rounds.div_ceil(5), 0);
    for round in 0..rounds {
        let user = unique();
        let first = issue(&service, &user).await?;
        let guessers = at_once(4, |task| {
            let (service, user, mut token) = (service.clone(), user.clone(), first.clone());
            async move {
                linger(round * task).await;
                if task > 0 {
                    token = issue(&service, &user).await?;
                }
                Ok::<_, Error>((guess(&service, &token, 1 + round % 4).await?, token))
            }
        });
        let (mut tries, mut left) = (0, 0);
        for outcome in guessers.await {
            let (passed, token) = outcome?;
            let seen = service.peek_one_time_token(PURPOSE, &token).await;
            left += winners(vec![seen], Refusal::Spent).len();
            tries += passed + guess(&service, &token, 6).await?;
        }
        wrong += usize::from((left, tries) != (1, 5));
    }
    assert_none(wrong, rounds, "left not exactly one token, or passed not exactly five tries")
}

/// Tries a token up to `most` times, and gives how many tries passed.
async fn guess(service: &TokenService, token: &str, most: usize) -> Result<usize, Error> {
    for passed in 0..most {
        match service.try_one_time_token(PURPOSE, token).await {
            Err(Error::Refused(Refusal::Spent | Refusal::TooManyTries)) => return Ok(passed),
            outcome => _ = outcome?,
        }
    }
    Ok(most)
}
