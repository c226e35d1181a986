//! Tests of the real program. They share one binary, which is linked once.

mod commands;
mod common;
mod examples;
mod failures;
mod invariance;
mod orders;
mod paper;
mod ranks;
mod restart;
mod solutions;
mod solver;
mod stopping;
mod study;
mod topology;
