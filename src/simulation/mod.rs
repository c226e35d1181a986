//! The simulation layer.
