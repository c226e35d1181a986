//! Restarted flexible GMRES, preconditioned from the right (Saad, 1993).
//!
//! It minimises ‖S(b − A x)‖ with S = |diag A|^−½. That norm does not depend on the units, nor on the
//! local size of φ.

use super::matrix::Matrix;
use super::vector::{combine, largest_exponent, project, square};
use crate::parallel::World;

/// A matrix, as GMRES uses it. The methods that take the world are *collective*.
pub trait Operator {
    /// The length of a vector that it multiplies, ghosts included.
    fn columns(&self) -> usize;

    /// |aᵢᵢ| for each unknown.
    fn diagonal_sizes(&self, world: &World) -> Vec<f64>;

    /// y = A x, which brings the ghosts of x up to date.
    fn multiply(&self, world: &World, x: &mut [f64], y: &mut [f64]);

    /// |A| |x|, entry by entry. The ghosts of x must be up to date.
    fn magnitudes(&self, world: &World, x: &[f64]) -> Vec<f64>;
}

impl<const B: usize> Operator for Matrix<B> {
    fn columns(&self) -> usize {
        self.width() * B
    }

    fn diagonal_sizes(&self, _: &World) -> Vec<f64> {
        self.diagonal_sizes()
    }

    fn multiply(&self, world: &World, x: &mut [f64], y: &mut [f64]) {
        self.multiply(world, x, y);
    }

    fn magnitudes(&self, _: &World, x: &[f64]) -> Vec<f64> {
        self.magnitudes(x)
    }
}

/// [`Preconditioner::apply`] for some matrix.
pub type Apply<'a> = &'a mut dyn FnMut(&[f64], &mut [f64], &mut [f64]);

/// An approximate inverse M⁻¹ of a matrix.
pub trait Preconditioner<const B: usize> {
    /// Sets z = M⁻¹ r on the owned nodes, and w = A z. `z` has room for ghosts. *Collective.*
    fn apply(&mut self, world: &World, a: &Matrix<B>, r: &[f64], z: &mut [f64], w: &mut [f64]);

    /// The factor by which one cycle can reduce the residual before rounding errors mislead it.
    fn precision(&self) -> f64 {
        DOUBLE_PRECISION
    }
}

/// What one pass of Gram-Schmidt allows, if all else is in double precision.
pub const DOUBLE_PRECISION: f64 = 1e-10;

/// Vectors that are kept from one solve to the next, because fresh memory is slow.
#[derive(Default)]
pub struct Workspace {
    /// The orthonormal basis, of residuals. The first is the residual between cycles.
    basis: Vec<Vec<f64>>,
    /// What the preconditioner makes of each.
    directions: Vec<Vec<f64>>,
    /// The solution before the latest cycle.
    previous: Vec<f64>,
}

/// Makes sure that there is a vector `index` with `length` entries.
fn provide(vectors: &mut Vec<Vec<f64>>, index: usize, length: usize) {
    if vectors.len() <= index {
        vectors.push(Vec::new());
    }
    if vectors[index].capacity() < length {
        vectors[index] = Vec::with_capacity(length + length / 16);
    }
    vectors[index].resize(length, 0.0);
}

/// How long to persist with one preconditioner.
#[derive(Clone, Copy, Debug)]
pub struct Patience {
    /// The iterations between restarts.
    pub restart: usize,
    /// The most iterations to spend on one digit of the residual.
    pub per_digit: usize,
}

/// For a preconditioner of an earlier iteration of Newton's method.
pub const STALE: Patience = Patience { restart: 20, per_digit: 4 };

/// Why the iteration ended without a solution.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Stop {
    /// The preconditioner is unstable or too weak.
    Stalled,
    /// Rounding errors are larger than the tolerance.
    RoundOff,
    OutOfIterations,
}

/// A solve in progress, which can go on with another preconditioner.
pub struct Gmres<'a> {
    world: &'a World,
    a: &'a dyn Operator,
    work: &'a mut Workspace,
    /// The diagonal of S².
    weights: Vec<f64>,
    /// A power of two, by which `b` and `x` have been divided so that their norms are in range.
    unit: f64,
    b: Vec<f64>,
    /// With room for ghosts.
    x: Vec<f64>,
    b_norm: f64,
    /// The norm of the true residual of `x`.
    r_norm: f64,
    pub iterations: usize,
    /// Whether a cycle that should have met the tolerance ends the solve, since the caller works out the residual anyway.
    pub trusts_estimate: bool,
}

/// The diagonal of S². Where that of A vanishes, the row's other entries stand in. *Collective.*
fn weights(world: &World, a: &dyn Operator) -> Vec<f64> {
    let mut sizes = a.diagonal_sizes(world);
    if world.any(sizes.iter().any(|&size| size < f64::MIN_POSITIVE)) {
        for (size, sum) in sizes.iter_mut().zip(a.magnitudes(world, &vec![1.0; a.columns()])) {
            *size = [*size, sum].into_iter().find(|&s| s >= f64::MIN_POSITIVE).unwrap_or(1.0);
        }
    }
    sizes.iter_mut().for_each(|size| *size = size.recip());
    sizes
}

impl<'a> Gmres<'a> {
    /// Starts from `guess`, or from zero if that is better. Both vectors cover the owned nodes. `None` if b
    /// is not finite, or A and there is a guess. *Collective.*
    pub fn new(
        world: &'a World,
        a: &'a dyn Operator,
        mut b: Vec<f64>,
        guess: Option<&[f64]>,
        work: &'a mut Workspace,
    ) -> Option<Self> {
        let weights = weights(world, a);
        let exponent = world.max(largest_exponent(&weights, &b)).clamp(-1022, 1022);
        let unit = f64::from_bits(((exponent + 1023) as u64) << 52);
        let per_unit = unit.recip();
        b.iter_mut().for_each(|b| *b *= per_unit);
        let mut x = Vec::with_capacity(a.columns());
        x.extend(guess.unwrap_or_default().iter().map(|x| x * per_unit));
        x.resize(a.columns(), 0.0);
        let b_square = square(&weights, &b);
        let mut this = Self {
            world,
            a,
            work,
            weights,
            unit,
            b,
            x,
            b_norm: 0.0,
            r_norm: 0.0,
            iterations: 0,
            trusts_estimate: false,
        };
        if guess.is_none() {
            provide(&mut this.work.basis, 0, this.b.len());
            this.work.basis[0].copy_from_slice(&this.b);
        }
        let mut squares = [b_square, if guess.is_some() { this.residual() } else { b_square }];
        world.sum_each(&mut squares);
        [this.b_norm, this.r_norm] = squares.map(f64::sqrt);
        if guess.is_some() && (this.r_norm >= this.b_norm || this.r_norm.is_nan()) {
            this.x.fill(0.0);
            this.r_norm = world.sum(this.residual()).sqrt();
        }
        this.r_norm.is_finite().then_some(this)
    }

    /// Puts r = b − A x first in the basis, and returns this rank's part of ‖S r‖². *Collective.*
    fn residual(&mut self) -> f64 {
        provide(&mut self.work.basis, 0, self.b.len());
        let r = &mut self.work.basis[0];
        self.a.multiply(self.world, &mut self.x, r);
        r.iter_mut().zip(&self.b).for_each(|(r, b)| *r = b - *r);
        square(&self.weights, r)
    }

    /// ‖S(b − A x)‖ / ‖S b‖
    pub fn relative_residual(&self) -> f64 {
        if self.r_norm == 0.0 { 0.0 } else { self.r_norm / self.b_norm }
    }

    /// Adds the constant to x that makes the residuals sum to 0, unless rounding would decide it. *Collective.*
    pub fn conserve(&mut self) {
        let mut responses = vec![0.0; self.b.len()];
        self.a.multiply(self.world, &mut vec![1.0; self.x.len()], &mut responses);
        let size = self.weights.iter().filter(|&&weight| weight > 0.0).map(|weight| weight.recip()).sum();
        let mut sums = [self.work.basis[0].iter().sum(), responses.iter().sum(), size];
        self.world.sum_each::<f64>(&mut sums);
        if sums[1] > 2e-9 * sums[2] {
            self.x.iter_mut().for_each(|x| *x += sums[0] / sums[1]);
        }
    }

    /// Writes the solution on the owned nodes.
    pub fn solution(&self, x: &mut [f64]) {
        x.iter_mut().zip(&self.x).for_each(|(x, scaled)| *x = scaled * self.unit);
    }

    /// Iterates until the true residual meets `tolerance`, or `limit` iterations are spent in all. *Collective.*
    pub fn run(
        &mut self,
        (apply, precision): (Apply, f64),
        patience: Patience,
        tolerance: f64,
        limit: usize,
    ) -> Result<(), Stop> {
        let target = tolerance * self.b_norm;
        let mut progress = Progress { per_digit: patience.per_digit, norm: self.r_norm, since: 0 };
        while self.r_norm > target {
            if self.iterations >= limit {
                return Err(Stop::OutOfIterations);
            }
            let before = self.r_norm;
            let length = patience.restart.min(limit - self.iterations);

            let reach = (0.9 * target).max(precision * before);
            let (step, estimate) = self.cycle(apply, length, reach, &mut progress);
            let is_done = self.trusts_estimate && estimate <= target;
            if !is_done {
                self.work.previous.clone_from(&self.x);
            }
            combine(&mut self.x[..self.b.len()], 1.0, &self.work.directions, &step);
            if is_done {
                break;
            }
            self.r_norm = self.world.sum(self.residual()).sqrt();
            if self.r_norm <= target {
                break;
            }
            let gained = self.r_norm < before;
            if !gained {
                self.x.copy_from_slice(&self.work.previous);
                self.r_norm = self.world.sum(self.residual()).sqrt();
            }
            let deceived = self.r_norm > 2.0 * estimate;
            if deceived && self.r_norm > 0.25 * before && self.r_norm <= self.round_off() {
                // No vector of doubles does much better. That is enough if it is close to what was asked.
                let close = self.relative_residual() <= (1e3 * tolerance).min(1e-9);
                return if close { Ok(()) } else { Err(Stop::RoundOff) };
            }
            if !gained || progress.stalled() || (deceived && self.r_norm > 0.5 * before) {
                return Err(if self.iterations < limit { Stop::Stalled } else { Stop::OutOfIterations });
            }
            progress.norm = progress.norm.max(self.r_norm);
        }
        Ok(())
    }

    /// The residual that rounding alone can cause: 4ε ‖S |A| |x|‖. *Collective.*
    fn round_off(&self) -> f64 {
        4.0 * f64::EPSILON
            * self.world.sum(square(&self.weights, &self.a.magnitudes(self.world, &self.x))).sqrt()
    }

    /// Up to `length` iterations. Returns the coefficients of the directions, and the residual that they
    /// should leave. *Collective.*
    fn cycle(
        &mut self,
        apply: Apply,
        length: usize,
        target: f64,
        progress: &mut Progress,
    ) -> (Vec<f64>, f64) {
        let Workspace { basis, directions, .. } = &mut *self.work;
        combine(&mut basis[0], self.r_norm.recip(), &[], &[]);
        let mut problem = LeastSquares::new(self.r_norm);
        for j in 0..length {
            provide(basis, j + 1, self.b.len());
            provide(directions, j, self.x.len());
            let (known, next) = basis.split_at_mut(j + 1);
            let (v, w) = (&known[j], &mut next[0]);

            apply(v, &mut directions[j], w);
            // A good preconditioner leaves w close to v. Taking v away first avoids the cancellation.
            w.iter_mut().zip(v).for_each(|(w, v)| *w -= v);
            let mut column = orthonormalise(self.world, &self.weights, known, w);
            column[j] += 1.0;
            self.iterations += 1;
            if !problem.extend(column) {
                break;
            }
            progress.record(problem.residual());
            if problem.residual() <= target || progress.stalled() {
                break;
            }
        }
        (problem.solve(), problem.residual())
    }
}

/// Makes w orthogonal to `basis` and of length 1. Returns its former components along the basis, and
/// last the length of the rest. *Collective*, with one reduction unless much of w cancels.
fn orthonormalise(world: &World, weights: &[f64], basis: &[Vec<f64>], w: &mut [f64]) -> Vec<f64> {
    let mut column = vec![0.0; basis.len() + 1];
    for last_pass in [false, true] {
        let mut products = project(weights, basis, w);
        world.sum_each(&mut products);
        let (whole, products) = (products[basis.len()], &mut products[..basis.len()]);
        let rest = (whole - products.iter().map(|h| h * h).sum::<f64>()).max(0.0);
        let done = last_pass || rest > 1e-2 * whole;
        let factor = if done && rest > 0.0 { rest.sqrt().recip() } else { 1.0 };
        for (sum, h) in column.iter_mut().zip(&mut *products) {
            *sum += *h;
            *h *= -factor;
        }
        combine(w, factor, basis, products);
        column[basis.len()] = rest.sqrt();
        if done {
            break;
        }
    }
    column
}

/// Counts the iterations since the residual last gained a digit.
struct Progress {
    per_digit: usize,
    norm: f64,
    since: usize,
}

impl Progress {
    fn record(&mut self, norm: f64) {
        self.since += 1;
        if norm < 0.1 * self.norm {
            (self.norm, self.since) = (norm, 0);
        }
    }

    fn stalled(&self) -> bool {
        self.since >= self.per_digit
    }
}

/// min ‖β e₁ − H y‖ for a growing Hessenberg matrix H, kept triangular by Givens rotations.
struct LeastSquares {
    columns: Vec<Vec<f64>>,
    /// Cosines and sines.
    rotations: Vec<(f64, f64)>,
    rhs: Vec<f64>,
}

impl LeastSquares {
    fn new(beta: f64) -> Self {
        Self { columns: Vec::new(), rotations: Vec::new(), rhs: vec![beta] }
    }

    /// Adds a column, unless it is not finite or depends on the others.
    fn extend(&mut self, mut column: Vec<f64>) -> bool {
        for (i, (c, s)) in self.rotations.iter().enumerate() {
            (column[i], column[i + 1]) =
                (c * column[i] + s * column[i + 1], c * column[i + 1] - s * column[i]);
        }
        let j = self.columns.len();
        let length = column[j].hypot(column[j + 1]);
        if !length.is_normal() {
            return false;
        }
        let (c, s) = (column[j] / length, column[j + 1] / length);
        column[j] = length;
        self.rhs.push(-s * self.rhs[j]);
        self.rhs[j] *= c;
        self.rotations.push((c, s));
        self.columns.push(column);
        true
    }

    fn residual(&self) -> f64 {
        self.rhs[self.columns.len()].abs()
    }

    fn solve(&self) -> Vec<f64> {
        let mut y = self.rhs[..self.columns.len()].to_vec();
        for (j, column) in self.columns.iter().enumerate().rev() {
            y[j] /= column[j];
            for i in 0..j {
                y[i] -= column[i] * y[j];
            }
        }
        y
    }
}
