//! Parse, differentiate and evaluate formulas over batches of points.

/// A formula.
#[derive(Clone, Debug)]
pub struct Expr;
