//! Parse, differentiate and evaluate formulas over batches of points.
//!
//! A [`Scope`] turns text into an [`Expr`], which can be differentiated and combined. A [`Tape`] is a list
//! of expressions compiled for evaluation.

mod antiderivative;
mod approximation;
mod balance;
mod beads;
mod boolean;
mod breakpoints;
mod coincidence;
mod compile;
mod csg;
mod curve;
mod derivative;
mod elementary;
mod enthalpy;
mod exponential_integral;
mod expr;
mod graph;
mod in_time;
mod interval;
mod kernel;
mod kinks;
mod library;
mod lookup;
mod motion;
mod notation;
mod op;
mod piecewise;
mod polynomial;
mod ranges;
mod removable_singularities;
mod repair;
mod scope;
mod separation;
mod signal;
mod solids;
mod splitting;
mod syntax;
mod tape;
#[cfg(test)]
mod tests;
mod timeline;
mod variable;

pub use csg::{Csg, Logic, Primitive};
pub use curve::{Curve, Parabola};
pub use elementary::exp_each;
pub use expr::Expr;
pub use repair::LevelSet;
pub use scope::{Context, Scope};
pub use signal::{Sample, Signal};
pub use tape::{Inputs, Tape};
pub use timeline::{Course, Timeline};
pub use variable::Var;
