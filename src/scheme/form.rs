//! Element matrices of a batch: sums of products in space, then spread over the time basis.

use multiversion::multiversion;

use crate::element::{GaussPoint, Lanes, MAX_BLOCK, outer};

/// How many products wait to be added at once: few enough to stay in the first-level cache.
const WAITING: usize = 12;

/// Σ test ⊗ trial in space, over n basis functions. The trial side has an extra entry for what is known
/// (the parts of g and f), which ends up on the right-hand side.
#[derive(Default)]
pub struct Form {
    /// Whether only what is known is summed.
    is_residual: bool,
    n: usize,
    waiting: usize,
    test: Vec<Lanes>,
    trial: Vec<Lanes>,
    sums: Vec<Lanes>,
}

impl Form {
    /// The default has its matrix.
    pub fn new(has_matrix: bool) -> Self {
        Self { is_residual: !has_matrix, ..Self::default() }
    }

    #[inline(always)]
    pub fn begin(&mut self, n: usize) {
        (self.n, self.waiting) = (n, 0);
        self.test.resize(WAITING * n, Lanes::ZERO);
        self.trial.resize(WAITING * (n + 1), Lanes::ZERO);
        self.sums.clear();
        self.sums.resize(n * self.width(), Lanes::ZERO);
    }

    /// Of a row of the sums, which ends in what is known.
    #[inline(always)]
    fn width(&self) -> usize {
        if self.is_residual { 1 } else { self.n + 1 }
    }

    /// The next product, for the caller to fill: the n test values, the n trial values, the known part.
    #[inline(always)]
    pub fn product(&mut self) -> (&mut [Lanes], &mut [Lanes], &mut Lanes) {
        if self.waiting == WAITING {
            self.flush();
        }
        let (n, row) = (self.n, self.waiting);
        self.waiting += 1;
        let (trial, known) = self.trial[row * (n + 1)..][..=n].split_at_mut(n);
        (&mut self.test[row * n..][..n], trial, &mut known[0])
    }

    /// Adds the product of `weight · test` with `trial` and `known`.
    #[inline(always)]
    pub fn add(&mut self, weight: Lanes, test: &[Lanes], trial: &[Lanes], known: Lanes) {
        let (left, right, rest) = self.product();
        for j in 0..left.len() {
            (left[j], right[j]) = (weight * test[j], trial[j]);
        }
        *rest = known;
    }

    /// Completes the sums. Each row ends in what is known.
    #[inline(always)]
    pub fn rows(&mut self) -> impl Iterator<Item = &[Lanes]> {
        self.flush();
        self.sums.chunks_exact(self.width())
    }

    /// Those rows, end to end.
    pub fn sums(&self) -> &[Lanes] {
        &self.sums
    }

    #[inline(always)]
    fn flush(&mut self) {
        for row in 0..if self.is_residual { self.waiting } else { 0 } {
            self.trial[row] = self.trial[row * (self.n + 1) + self.n];
        }
        outer(&self.test[..self.waiting * self.n], self.n, &self.trial, self.width(), &mut self.sums);
        self.waiting = 0;
    }
}

/// The matrices and right-hand sides of a batch, with a block for each pair of nodes.
#[derive(Default)]
pub struct ElementMatrix {
    n: usize,
    block: usize,
    /// Whether the blocks are diagonal, as for a term without a time derivative, and stored as such.
    pub diagonal: bool,
    /// By test node, trial node, test function in time, and (unless diagonal) trial function in time.
    pub matrix: Vec<Lanes>,
    pub rhs: Vec<Lanes>,
}

impl ElementMatrix {
    pub fn diagonal() -> Self {
        Self { diagonal: true, ..Self::default() }
    }

    /// Of one element.
    pub fn nodes(&self) -> usize {
        self.n
    }

    #[inline(always)]
    pub fn begin(&mut self, n: usize, block: usize) {
        self.begin_with(n, block, true);
    }

    /// The same, with only a right-hand side unless it `has_matrix`.
    #[inline(always)]
    pub fn begin_with(&mut self, n: usize, block: usize, has_matrix: bool) {
        (self.n, self.block) = (n, block);
        let width = usize::from(has_matrix) * if self.diagonal { 1 } else { block };
        for (sums, count) in [(&mut self.matrix, n * n * block * width), (&mut self.rhs, n * block)] {
            sums.clear();
            sums.resize(count, Lanes::ZERO);
        }
    }

    /// Adds to the residual of a node at a Gauss point in time.
    #[inline(always)]
    pub fn add_residual(&mut self, gauss: &GaussPoint, node: usize, residual: Lanes) {
        let rhs = &mut self.rhs[node * self.block + gauss.level - 1];
        *rhs = *rhs - residual;
    }

    /// Adds to its derivative in the unknown of another node there. The blocks must be diagonal.
    #[inline(always)]
    pub fn add_entry(&mut self, gauss: &GaussPoint, [test, trial]: [usize; 2], entry: Lanes) {
        self.matrix[(test * self.n + trial) * self.block + gauss.level - 1] += entry;
    }

    /// Adds `scale · form ⊗ (test ⊗ trial)`, where `test` and `trial` are values of the time basis.
    #[inline(always)]
    pub fn add(
        &mut self,
        form: &mut Form,
        scale: impl Into<Lanes>,
        test: &[f64; MAX_BLOCK],
        trial: &[f64; MAX_BLOCK],
    ) {
        form.flush();
        spread(self, form, &scale.into(), test, trial);
    }
}

#[multiversion(targets("x86_64+avx2+fma"))]
fn spread(
    element: &mut ElementMatrix,
    form: &Form,
    scale: &Lanes,
    test: &[f64; MAX_BLOCK],
    trial: &[f64; MAX_BLOCK],
) {
    let (n, block, width) = (element.n, element.block, if element.diagonal { 1 } else { element.block });
    for alpha in (0..block).filter(|&alpha| test[alpha] != 0.0) {
        for (a, row) in form.sums.chunks_exact(form.width()).enumerate() {
            let rhs = &mut element.rhs[a * block + alpha];
            *rhs = row[row.len() - 1].mul_add(-*scale * test[alpha], *rhs);
            for beta in (0..block).filter(|&beta| trial[beta] != 0.0 && !form.is_residual) {
                let factor = *scale * test[alpha] * trial[beta];
                let entries = element.matrix[(a * n * block + alpha) * width + beta.min(width - 1)..]
                    .iter_mut()
                    .step_by(block * width);
                for (sum, entry) in row[..n].iter().zip(entries) {
                    *entry = sum.mul_add(factor, *entry);
                }
            }
        }
    }
}
