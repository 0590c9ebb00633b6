//! What is stored: the layout of the keys, and the format of a record. Redis needs no migration.

pub(crate) mod keys;
pub(crate) mod value;
