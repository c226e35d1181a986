//! The mesh layer.
