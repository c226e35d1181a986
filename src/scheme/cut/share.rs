//! Where the general terms go on the stencil path.

use crate::element::{LANES, MAX_BLOCK};
use crate::linalg::{Entries, Planes, Stencil};
use crate::scheme::assembler::Sink;
use crate::scheme::form::ElementMatrix;

/// This rank's share of the equations, under assembly.
pub struct Share<'a> {
    pub rhs: &'a mut Planes,
    /// The nodes' blocks and the band's couplings, if the matrix is wanted.
    pub matrix: Option<(&'a Stencil, [&'a mut Planes; 2])>,
}

impl<'a> Share<'a> {
    pub fn of(Entries { stencil, rhs, blocks, couplings, .. }: Entries<'a>) -> Self {
        Self { rhs, matrix: couplings.map(|couplings| (stencil, [blocks, couplings])) }
    }
}

/// The elements must lie in the band, if the matrix is wanted, and have no derivative in time.
impl Sink for Share<'_> {
    fn add(&mut self, numbers: &[u32], element: &ElementMatrix, lane: usize) {
        let (block, n) = (self.rhs.count(), numbers.len());
        let (length, rhs) = (self.rhs.stride * LANES, self.rhs.flat_mut());
        for (&row, entries) in numbers.iter().zip(element.rhs.chunks_exact(block)) {
            entries.iter().enumerate().for_each(|(g, entry)| rhs[g * length + row as usize] += entry.0[lane]);
        }
        let Some((stencil, [_, couplings])) = &mut self.matrix else { return };
        let (length, couplings) = (couplings.stride * LANES, couplings.flat_mut());
        let [size, gap] = if element.diagonal { [block, 1] } else { [block * block, block + 1] };
        for (&row, blocks) in numbers.iter().zip(element.matrix.chunks_exact(n * size)) {
            for (&column, entries) in numbers.iter().zip(blocks.chunks_exact(size)) {
                let slot = stencil.slot(row, column) as usize;
                (0..block).for_each(|g| couplings[g * length + slot] += entries[g * gap].0[lane]);
            }
        }
    }

    fn add_node(
        &mut self,
        number: u32,
        jacobian: &[[f64; MAX_BLOCK]; MAX_BLOCK],
        residual: &[f64; MAX_BLOCK],
    ) {
        let block = self.rhs.count();
        (0..block).for_each(|g| self.rhs.plane_mut(g)[number as usize] -= residual[g]);
        if let Some((_, [blocks, _])) = &mut self.matrix {
            (0..block * block)
                .for_each(|k| blocks.plane_mut(k)[number as usize] += jacobian[k / block][k % block]);
        }
    }
}
