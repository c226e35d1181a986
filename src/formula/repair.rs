//! Level-set functions.

use super::Expr;

/// A level-set function as typed and as solved with.
#[derive(Clone, Debug)]
pub struct LevelSet {
    pub typed: Expr,
    pub repaired: Expr,
    pub warnings: Vec<String>,
}

impl LevelSet {
    pub(super) fn repair(_key: &str, typed: Expr) -> Self {
        Self { repaired: typed.clone(), typed, warnings: Vec::new() }
    }
}
