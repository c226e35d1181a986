//! Where the general terms go on the stencil path.

use crate::element::{LANES, MAX_BLOCK};
use crate::linalg::{Entries, Planes, STRIP};
use crate::scheme::assembler::Sink;
use crate::scheme::form::ElementMatrix;

/// As a right-hand side.
impl Sink for Planes {
    fn wants_matrix(&self) -> bool {
        false
    }

    fn add(&mut self, numbers: &[u32], element: &ElementMatrix) {
        let (block, length, rhs) = (self.count(), self.stride * LANES, self.flat_mut());
        for (g, rhs) in rhs.chunks_exact_mut(length).enumerate() {
            for (lane, numbers) in (0..LANES).zip(numbers.chunks_exact(element.nodes())) {
                for (a, &row) in numbers.iter().enumerate() {
                    rhs[row as usize] += element.rhs[a * block + g].0[lane];
                }
            }
        }
    }

    fn add_node(&mut self, number: u32, _: &[[f64; MAX_BLOCK]; MAX_BLOCK], residual: &[f64; MAX_BLOCK]) {
        (0..self.count()).for_each(|g| self.plane_mut(g)[number as usize] -= residual[g]);
    }
}

/// The elements must lie in the band, and have no derivative in time.
impl Sink for Entries<'_> {
    fn wants_matrix(&self) -> bool {
        self.matrix.is_some()
    }

    fn add(&mut self, numbers: &[u32], element: &ElementMatrix) {
        self.rhs.add(numbers, element);
        let Some([_, couplings]) = &mut self.matrix else { return };
        let (block, length, couplings) = (self.stencil.block, couplings.stride * LANES, couplings.flat_mut());
        assert!(element.diagonal, "the band's couplings are diagonal in time");
        self.stencil.slots(numbers, element.nodes(), &mut self.slots);
        for (g, couplings) in couplings.chunks_exact_mut(length).enumerate() {
            for (lane, slots) in (0..LANES).zip(self.slots.chunks_exact(element.nodes().pow(2))) {
                for (k, &slot) in slots.iter().enumerate() {
                    couplings[slot] += element.matrix[k * block + g].0[lane];
                }
            }
        }
    }

    fn add_node(
        &mut self,
        number: u32,
        jacobian: &[[f64; MAX_BLOCK]; MAX_BLOCK],
        residual: &[f64; MAX_BLOCK],
    ) {
        let block = self.stencil.block;
        self.rhs.add_node(number, jacobian, residual);
        self.altered.insert(number as usize / STRIP);
        if let Some([blocks, _]) = &mut self.matrix {
            (0..block * block)
                .for_each(|k| blocks.plane_mut(k)[number as usize] += jacobian[k / block][k % block]);
        }
    }
}
