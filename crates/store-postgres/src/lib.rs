//! PostgreSQL storage for tokenwheel.
