//! Redis, Redis Cluster and Sentinel storage for tokenwheel.
