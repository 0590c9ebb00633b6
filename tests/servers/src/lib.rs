//! Throwaway servers and a faulty proxy for tests and benchmarks.
