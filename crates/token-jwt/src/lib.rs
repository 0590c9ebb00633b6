//! JWT access tokens for tokenwheel.
