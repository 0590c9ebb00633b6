//! Subjects: their prefixes, and the two forms of a user.

use crate::Error;
use crate::limits::{MAX_ID_BYTES, check_lookup};

pub(crate) const USER: &str = "user:";
pub(crate) const CLIENT: &str = "client:";

/// The prefix of the stored subjects of every [realm](crate::realm). An application may not use it.
pub(crate) const REALM_PREFIX: &str = "\u{1}realm:";

/// That of the records that count the tries of one-time tokens. An application may not use it either.
pub(crate) const TRIES_PREFIX: &str = "\u{1}tries:";

pub(crate) fn check_unreserved(subject: &str) -> Result<(), Error> {
    match [REALM_PREFIX, TRIES_PREFIX].iter().find(|prefix| subject.starts_with(*prefix)) {
        Some(prefix) => Err(Error::InvalidInput(format!(
            "the subject starts with {prefix:?}, which is reserved"
        ))),
        None => Ok(()),
    }
}

/// The subjects that a lookup of `subject` covers: two for a user, none for an empty subject, and
/// otherwise one.
pub(crate) fn aliases(subject: &str) -> Result<Vec<String>, Error> {
    check_lookup("subject", subject)?;
    check_unreserved(subject)?;
    let given = (!subject.is_empty()).then(|| subject.to_owned());
    Ok(given.into_iter().chain(alias_of(subject)).collect())
}

/// The other form of a user: `123` for `user:123`, and the reverse.
///
/// An id that itself starts with one of our prefixes has none. Otherwise someone who registered the
/// name `user:1` could sign user 1 out.
fn alias_of(subject: &str) -> Option<String> {
    let is_bare = |id: &str| {
        !id.is_empty()
            && ![USER, CLIENT, REALM_PREFIX, TRIES_PREFIX].iter().any(|it| id.starts_with(it))
    };
    let other = match subject.strip_prefix(USER) {
        Some(id) => is_bare(id).then(|| id.to_owned()),
        None => is_bare(subject).then(|| format!("{USER}{subject}")),
    };
    other.filter(|other| other.len() <= MAX_ID_BYTES)
}

#[cfg(test)]
mod tests {
    use super::alias_of;

    #[test]
    fn a_user_has_two_aliases_that_name_each_other() {
        assert_eq!(alias_of("123").as_deref(), Some("user:123"));
        assert_eq!(alias_of("user:123").as_deref(), Some("123"));
        assert_eq!(alias_of("user:org:7").as_deref(), Some("org:7"));
    }

    #[test]
    fn a_name_that_mimics_a_subject_reaches_nobody_else() {
        for subject in ["user:user:1", "user:client:1", "client:1", "user:", ""] {
            assert_eq!(alias_of(subject), None, "{subject}");
        }
    }
}
