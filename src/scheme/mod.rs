//! The scheme layer.
