//! Turso and libSQL storage for tokenwheel, in a local file or on a server.
