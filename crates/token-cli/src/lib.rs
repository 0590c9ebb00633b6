//! The tokenwheel command line.
