//! Whether a steady problem has one solution.

use crate::linalg::{SHIFT, System};
use crate::mesh::DisjointSets;
use crate::parallel::World;

/// Less than this share of a row's entries is rounding.
const ROUNDING: f64 = 1e-13;
/// A row that is this much smaller than the largest is of a speck, whose temperature does not matter.
const SPECK: f64 = 1e-10;

/// An owned unknown of a body whose temperature could rise throughout without any effect, if this rank has
/// one. The system has one unknown a node. *Collective.*
pub fn find_floating(world: &World, system: &System) -> Option<usize> {
    let (matrix, mut bodies) = (&system.matrix, DisjointSets::default());
    bodies.add_many(system.rhs.len());
    // The sum of each row, and of its entries' sizes.
    let mut sums = vec![[0.0; 2]; system.rhs.len()];
    for (row, ends) in matrix.row_start.windows(2).enumerate() {
        for entry in (ends[0] as usize..ends[1] as usize).filter(|&entry| matrix.values[entry] != 0.0) {
            sums[row] = [sums[row][0] + matrix.values[entry], sums[row][1] + matrix.values[entry].abs()];
            bodies.join(row, matrix.columns[entry] as usize);
        }
    }
    let (labels, count) = bodies.labels();
    let largest = world.max(sums.iter().fold(0.0, |most, [_, size]| size.max(most)));
    // A row to which its owner adds nothing has only the shift, which holds nothing.
    let holds = |&[sum, size]: &[f64; 2]| u8::from(sum.abs() > ROUNDING * size && size > SHIFT * largest);
    let mut held: Vec<u8> = sums.iter().map(holds).collect();
    let mut is_held = vec![0; count];
    loop {
        system.halo.combine(world, &mut held, 1, u8::max);
        labels.iter().zip(&held).for_each(|(&label, &held)| is_held[label as usize] |= held);
        let spread: Vec<u8> = labels.iter().map(|&label| is_held[label as usize]).collect();
        if !world.any(std::mem::replace(&mut held, spread) != held) {
            break;
        }
    }
    (0..system.owned).find(|&row| held[row] == 0 && sums[row][1] > SPECK * largest)
}
