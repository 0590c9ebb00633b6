//! PASETO v4 access tokens for tokenwheel.
