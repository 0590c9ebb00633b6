//! Access tokens (PASETO v4, JWT) and rotating refresh tokens with reuse detection, on Redis, PostgreSQL or Turso.
