//! Claims, refresh token rotation and the ports of tokenwheel, free of any runtime, driver or token format.
