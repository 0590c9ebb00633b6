//! Reads and generates the key files of tokenwheel.
