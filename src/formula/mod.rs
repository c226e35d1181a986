//! Parse, differentiate and evaluate formulas over batches of points.
//!
//! A [`Scope`] turns text into an [`Expr`], which can be differentiated and combined. A [`Tape`] is a list
//! of expressions compiled for evaluation.

mod balance;
mod compile;
mod derivative;
mod elementary;
mod expr;
mod graph;
mod interval;
mod kernel;
mod kinks;
mod library;
mod mend;
mod op;
mod repair;
mod scope;
mod shape;
mod solids;
mod syntax;
mod tape;
#[cfg(test)]
mod tests;

pub use expr::{Expr, Var};
pub use repair::LevelSet;
pub use scope::Scope;
pub use shape::Shape;
pub use tape::Tape;
