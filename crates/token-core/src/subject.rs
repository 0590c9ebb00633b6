//! How subjects are spelled.

use crate::Error;
use crate::limits::{MAX_ID_BYTES, check_lookup};

pub(crate) const USER: &str = "user:";
pub(crate) const CLIENT: &str = "client:";

/// What the stored subjects of every [realm](crate::realm) start with, and no subject that we are given.
pub(crate) const RESERVED: &str = "\u{1}realm:";

pub(crate) fn check_unreserved(subject: &str) -> Result<(), Error> {
    if subject.starts_with(RESERVED) {
        return Err(Error::InvalidInput(format!(
            "the subject starts with {RESERVED:?}, which is reserved for realms"
        )));
    }
    Ok(())
}

/// The subjects that a lookup of `subject` stands for: a user has two, and an empty one none.
pub(crate) fn spellings(subject: &str) -> Result<Vec<String>, Error> {
    check_lookup("subject", subject)?;
    check_unreserved(subject)?;
    let given = (!subject.is_empty()).then(|| subject.to_owned());
    Ok(given.into_iter().chain(other_spelling(subject)).collect())
}

/// The other spelling of a user: `123` for `user:123`, and the reverse.
///
/// An id that itself starts with one of our prefixes has none. Otherwise someone who registered the
/// name `user:1` could sign user 1 out.
fn other_spelling(subject: &str) -> Option<String> {
    let is_bare =
        |id: &str| !id.is_empty() && ![USER, CLIENT, RESERVED].iter().any(|it| id.starts_with(it));
    let other = match subject.strip_prefix(USER) {
        Some(id) => is_bare(id).then(|| id.to_owned()),
        None => is_bare(subject).then(|| format!("{USER}{subject}")),
    };
    other.filter(|other| other.len() <= MAX_ID_BYTES)
}

#[cfg(test)]
mod tests {
    use super::other_spelling;

    #[test]
    fn a_user_has_two_spellings_that_name_each_other() {
        assert_eq!(other_spelling("123").as_deref(), Some("user:123"));
        assert_eq!(other_spelling("user:123").as_deref(), Some("123"));
        assert_eq!(other_spelling("user:org:7").as_deref(), Some("org:7"));
    }

    #[test]
    fn a_name_that_mimics_a_subject_reaches_nobody_else() {
        for subject in ["user:user:1", "user:client:1", "client:1", "user:", ""] {
            assert_eq!(other_spelling(subject), None, "{subject}");
        }
    }
}
