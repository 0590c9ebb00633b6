//! The storage contract of tokenwheel as a test suite, for any store.
