//! Extractors, guards and OAuth routes that put tokenwheel behind axum.
