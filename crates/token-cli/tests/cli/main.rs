//! The real binary: its output and its exit status.

mod api_keys;
mod configs;
mod doctor;
mod environment;
mod file;
mod keys;
mod one_time;
mod realms;
mod sessions;
mod stores;
mod support;
mod terminal;
