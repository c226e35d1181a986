//! The mesh layer.

pub mod gmsh;
