//! Tests of the real program. They share one binary, which is linked once.

mod commands;
mod common;
mod restart;
mod stopping;
