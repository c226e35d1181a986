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
        let Some((_, couplings)) = &mut self.matrix else { return };
        assert!(element.diagonal, "the band's couplings are diagonal in time");
        self.stencil.slots(numbers, element.nodes(), &mut self.slots);
        [couple::<1>, couple::<2>, couple::<3>][self.stencil.block - 1](element, &self.slots, couplings);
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
        if let Some((blocks, _)) = &mut self.matrix {
            (0..block * block)
                .for_each(|k| blocks.plane_mut(k)[number as usize] += jacobian[k / block][k % block]);
        }
    }
}

fn couple<const B: usize>(element: &ElementMatrix, slots: &[usize], couplings: &mut [f64]) {
    let (entries, couplings) = (element.matrix.as_chunks::<B>().0, couplings.as_chunks_mut::<B>().0);
    for (lane, slots) in (0..LANES).zip(slots.chunks_exact(element.nodes().pow(2))) {
        for (&slot, entry) in slots.iter().zip(entries) {
            couplings[slot] = std::array::from_fn(|g| couplings[slot][g] + entry[g].0[lane]);
        }
    }
}
