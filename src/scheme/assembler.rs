//! Adding element matrices to this rank's part of the slab's system.

use std::rc::Rc;

use multiversion::multiversion;

use super::dof_map::DofMap;
use super::form::ElementMatrix;
use super::spaces::FunctionSpaces;
use crate::element::{LANES, MAX_BLOCK};
use crate::linalg::{SHIFT, Sparse, System};
use crate::mesh::Adjacency;
use crate::wide::prefetch;

/// What a term's heat is booked to.
#[derive(Clone, Copy, Debug, Default)]
pub enum Account {
    #[default]
    Source,
    Condition(usize),
    Material,
}

/// What takes the terms: the linear system, or the heat balance.
pub trait Sink {
    /// Says what the terms that follow are.
    fn book_to(&mut self, _account: Account) {}

    /// If not, the elements that it is given may have only their right-hand sides.
    fn wants_matrix(&self) -> bool;

    /// Adds the first lanes of `element`: those whose nodes have `numbers`, lane after lane.
    fn add(&mut self, numbers: &[u32], element: &ElementMatrix);

    /// Adds a term at one node.
    fn add_node(
        &mut self,
        number: u32,
        jacobian: &[[f64; MAX_BLOCK]; MAX_BLOCK],
        residual: &[f64; MAX_BLOCK],
    );
}

/// Hands the terms to two sinks.
pub struct Both<'a, A, B>(pub &'a mut A, pub &'a mut B);

impl<A: Sink, B: Sink> Sink for Both<'_, A, B> {
    fn book_to(&mut self, account: Account) {
        self.0.book_to(account);
        self.1.book_to(account);
    }

    fn wants_matrix(&self) -> bool {
        self.0.wants_matrix() || self.1.wants_matrix()
    }

    fn add(&mut self, numbers: &[u32], element: &ElementMatrix) {
        self.0.add(numbers, element);
        self.1.add(numbers, element);
    }

    fn add_node(
        &mut self,
        number: u32,
        jacobian: &[[f64; MAX_BLOCK]; MAX_BLOCK],
        residual: &[f64; MAX_BLOCK],
    ) {
        self.0.add_node(number, jacobian, residual);
        self.1.add_node(number, jacobian, residual);
    }
}

/// A matrix and a right-hand side under assembly.
pub struct Assembler {
    block: usize,
    pattern: Rc<Adjacency>,
    values: Vec<f64>,
    rhs: Vec<f64>,
    /// Where a batch's blocks go.
    slots: Vec<usize>,
}

impl Assembler {
    pub fn new(pattern: Rc<Adjacency>, block: usize) -> Self {
        let (values, rhs) =
            (vec![0.0; pattern.entries.len() * block * block], vec![0.0; pattern.len() * block]);
        Self::holding(pattern, block, values, rhs)
    }

    /// One that holds some terms already.
    pub fn holding(pattern: Rc<Adjacency>, block: usize, values: Vec<f64>, rhs: Vec<f64>) -> Self {
        Self { block, pattern, values, rhs, slots: Vec::new() }
    }

    /// One with diagonal blocks and no right-hand side, from a scalar one for each function of time. Those have one pattern.
    pub fn of_diagonals(block: usize, scalars: impl Iterator<Item = Self>) -> Self {
        let mut whole = None;
        for (g, scalar) in scalars.enumerate() {
            let blocks = whole
                .get_or_insert_with(|| Self::new(scalar.pattern, block))
                .values
                .chunks_exact_mut(block * block);
            blocks.zip(scalar.values).for_each(|(entries, value)| entries[g * (block + 1)] = value);
        }
        whole.expect("there is a function of time")
    }

    /// The matrix, on its pattern; and the right-hand side.
    pub fn into_parts(self) -> (Vec<f64>, Vec<f64>) {
        (self.values, self.rhs)
    }

    /// See [`DofMap::vertices`] for `elements`.
    pub fn into_system(
        self,
        spaces: &FunctionSpaces,
        dofs: &DofMap,
        elements: &[u32],
        lattice: Vec<[u32; 3]>,
    ) -> System {
        let (Self { block, pattern, values, rhs, .. }, degree) = (self, spaces.unknowns.space.basis.degree);
        let Adjacency { starts: row_start, entries: columns } = Rc::unwrap_or_clone(pattern);
        System {
            owned: dofs.owned,
            halo: dofs.halo.clone(),
            matrix: Sparse { block, row_start, columns, values },
            rhs,
            degree,
            dim: spaces.mesh.dim,
            vertices: if degree > 1 { dofs.vertices(spaces, elements) } else { Vec::new() },
            lattice,
            is_cut: false,
        }
    }

    /// Keeps the matrix regular where the terms do not determine an unknown, as on a body that appears
    /// late in a slab. Such an unknown then keeps its value. The residual stays as it is.
    pub fn regularise(&mut self, owned: usize) {
        let (block, rows) = (self.block, 0..owned as u32);
        let firsts = rows.map(|row| self.pattern.position(row, row) * block * block);
        let diagonal: Vec<usize> =
            firsts.flat_map(|first| (0..block).map(move |i| first + i * (block + 1))).collect();
        let largest =
            diagonal.iter().fold(f64::MIN_POSITIVE.sqrt(), |most, &at| self.values[at].abs().max(most));
        for at in diagonal {
            self.values[at] += SHIFT * if self.values[at] == 0.0 { largest } else { self.values[at].abs() };
        }
    }

    /// For blocks of one entry.
    #[inline(always)]
    pub fn add_entry(&mut self, row: u32, column: u32, value: f64) {
        let at = self.pattern.position(row, column);
        self.values[at] += value;
    }

    /// Asks for a row, of blocks of one entry, to be brought into the cache.
    #[inline(always)]
    pub fn prefetch(&self, row: u32) {
        let start = self.pattern.starts[row as usize] as usize;
        prefetch(&self.pattern.entries, start + 8);
        (0..3).for_each(|line| prefetch(&self.values, start + 8 * line));
    }
}

/// For B × B blocks, of which `element` stores S entries.
#[multiversion(targets("x86_64+avx2+fma"))]
fn add_blocks<const B: usize, const S: usize>(
    assembler: &mut Assembler,
    numbers: &[u32],
    element: &ElementMatrix,
) {
    let (Assembler { pattern, values, rhs, slots, .. }, n) = (assembler, element.nodes());
    let (values, rhs) = (values.as_chunks_mut::<B>().0.as_chunks_mut::<B>().0, rhs.as_chunks_mut::<B>().0);
    pattern.positions(numbers, n, slots);
    slots.iter().for_each(|&slot| prefetch(values, slot));
    for ((lane, numbers), slots) in (0..LANES).zip(numbers.chunks_exact(n)).zip(slots.chunks_exact(n * n)) {
        for (&slot, block) in slots.iter().zip(element.matrix.as_chunks::<S>().0) {
            let values = values[slot].as_flattened_mut();
            for i in 0..S {
                values[if S == B { i * (B + 1) } else { i }] += block[i].0[lane];
            }
        }
        for (&row, parts) in numbers.iter().zip(element.rhs.as_chunks::<B>().0) {
            (0..B).for_each(|i| rhs[row as usize][i] += parts[i].0[lane]);
        }
    }
}

impl Sink for Assembler {
    fn wants_matrix(&self) -> bool {
        true
    }

    fn add(&mut self, numbers: &[u32], element: &ElementMatrix) {
        match (self.block, element.diagonal) {
            (1, _) => add_blocks::<1, 1>(self, numbers, element),
            (2, true) => add_blocks::<2, 2>(self, numbers, element),
            (2, false) => add_blocks::<2, 4>(self, numbers, element),
            (_, true) => add_blocks::<3, 3>(self, numbers, element),
            (_, false) => add_blocks::<3, 9>(self, numbers, element),
        }
    }

    fn add_node(
        &mut self,
        number: u32,
        jacobian: &[[f64; MAX_BLOCK]; MAX_BLOCK],
        residual: &[f64; MAX_BLOCK],
    ) {
        let (block, at) = (self.block, self.pattern.position(number, number));
        for a in 0..block {
            self.rhs[number as usize * block + a] -= residual[a];
            (0..block).for_each(|b| self.values[(at * block + a) * block + b] += jacobian[a][b]);
        }
    }
}
