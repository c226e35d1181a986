//! Coarsening of a box mesh by two.
//!
//! The meshes nest. A lattice point p is either a coarse point, if it is even, or the midpoint of the coarse
//! edge from ⌊p/2⌋ to ⌈p/2⌉. The coarse level keeps the even nodes, with their owners, so P has full rank.

use super::stencil::{code, regular_rows};
use super::transfer::Transfer;
use crate::linalg::matrix::Matrix;
use crate::linalg::transport::{GhostNumbering, name, owner};
use crate::parallel::{Halo, World};

pub type Position = [u32; 3];

const NONE: u32 = u32::MAX;

fn is_even(p: &Position) -> bool {
    (p[0] | p[1] | p[2]) & 1 == 0
}

/// Whether an edge, or no step at all, leads upwards from p to q.
fn leads(p: &Position, q: &Position) -> bool {
    q[0].wrapping_sub(p[0]) | q[1].wrapping_sub(p[1]) | q[2].wrapping_sub(p[2]) <= 1
}

pub struct Coarsening {
    pub transfer: Transfer,
    /// Of the owned coarse nodes.
    pub positions: Vec<Position>,
    /// The fine rows that are a plain stencil of owned nodes, each with both its true parents.
    pub regular: Vec<bool>,
}

/// Takes the positions of the owned nodes of `a`; `ghosts_wanted` is for [`Transfer::new`]. If the coarse level `overhangs`, it has nodes beyond the
/// domain wherever that keeps the interpolation linear. *Collective.*
pub fn coarsen<const B: usize>(
    world: &World,
    a: &Matrix<B>,
    ghosts_wanted: (&Halo, usize),
    positions: &[Position],
    dim: usize,
    overhangs: bool,
) -> Coarsening {
    let mut coarse = Vec::with_capacity(a.rows() / 3);
    let mut parents = Vec::with_capacity(a.width());
    parents.resize(a.rows(), [NONE; 2]);
    let adopt = |parents: &mut [u32; 2], child: &Position, parent: &Position, index: u32| {
        // Two nodes can share a position, if one of them was made coarse for want of a parent.
        if is_even(child) {
            return;
        }
        if leads(parent, child) {
            parents[0] = index;
        }
        if leads(child, parent) {
            parents[1] = index;
        }
    };
    for (i, p) in positions.iter().enumerate().filter(|(_, p)| is_even(p)) {
        for &j in a.local.row(i).0 {
            adopt(&mut parents[j as usize], &positions[j as usize], p, coarse.len() as u32);
        }
        parents[i] = [coarse.len() as u32; 2];
        coarse.push(p.map(|c| c / 2));
    }

    // Parents on other ranks get their index once the owned coarse nodes are counted. Until then they count
    // down from the top.
    let mut ghosts = vec![([1; 3], 0); a.ghosts.len()];
    let (indices, records) = a.halo.fetch(world, 1, |i, out| {
        let [x, y, z] = positions[i as usize];
        out.push([x, y, z, parents[i as usize][0]]);
    });
    indices
        .iter()
        .zip(records)
        .for_each(|(&j, [x, y, z, index])| ghosts[j as usize - a.rows()] = ([x, y, z], index));
    for (i, j, _) in a.remote_entries() {
        let (ghost, p) = (j - a.rows(), &positions[i]);
        if is_even(&ghosts[ghost].0) {
            adopt(&mut parents[i], p, &ghosts[ghost].0, NONE - 1 - ghost as u32);
        }
    }

    let is_complete: Vec<bool> = parents.iter().map(|parents| !parents.contains(&NONE)).collect();
    if overhangs {
        add_missing_parents(a, positions, &mut parents, &mut coarse);
    }

    // Where the conditions at the edge of the domain are natural, a constant is the right extension. A node
    // with one parent takes its value. One with none follows a neighbour, or else becomes a coarse node.
    let mut followers = Vec::new();
    let mut codes: Vec<u32> = positions.iter().map(|&p| code(p)).collect();
    for i in (0..a.rows()).filter(|&i| !is_complete[i]) {
        codes[i] ^= 1 << 31; // No stencil matches it any more.
        if parents[i].contains(&NONE) {
            parents[i] = [parents[i][0].min(parents[i][1]); 2];
            followers.extend((parents[i][0] == NONE).then_some((i, [NONE; 2])));
        }
    }
    for (i, chosen) in &mut followers {
        let (columns, values) = a.local.row(*i);
        let leaders = columns.iter().zip(values).filter(|(j, _)| parents[**j as usize][0] != NONE);
        if let Some((&j, _)) = leaders.min_by(|a, b| a.1[0][0].total_cmp(&b.1[0][0])) {
            *chosen = parents[j as usize];
        } else {
            *chosen = [coarse.len() as u32; 2];
            parents[*i] = *chosen;
            coarse.push(positions[*i].map(|c| c / 2));
        }
    }
    followers.into_iter().for_each(|(i, chosen)| parents[i] = chosen);

    let mut numbering = GhostNumbering::new(world, coarse.len());
    let mut parents = parents.into_flattened();
    if !ghosts.is_empty() {
        for parent in parents.iter_mut().filter(|parent| **parent as usize >= coarse.len()) {
            let ghost = (NONE - 1 - *parent) as usize;
            *parent = numbering.index(name(owner(a.ghosts[ghost]), ghosts[ghost].1));
        }
    }
    let mut regular = if dim == 2 {
        regular_rows::<B, 7>(&a.local, &codes)
    } else {
        regular_rows::<B, 15>(&a.local, &codes)
    };
    a.border.iter().for_each(|&i| regular[i as usize] = false);
    Coarsening {
        transfer: Transfer::new(world, ghosts_wanted, 2, parents, numbering),
        positions: coarse,
        regular,
    }
}

/// Gives a node that has one parent the other: that which a neighbour has at its position, or else a new one.
/// Each new coarse node has a child whose other parent is older, so P keeps its full rank.
fn add_missing_parents<const B: usize>(
    a: &Matrix<B>,
    positions: &[Position],
    parents: &mut [[u32; 2]],
    coarse: &mut Vec<Position>,
) {
    let orphans: Vec<usize> = (0..a.rows()).filter(|&i| parents[i].contains(&NONE)).collect();
    for &i in orphans.iter().chain(&orphans) {
        let wanted = [0, 1].map(|side| positions[i].map(|c| (c + side) / 2));
        for side in (0..2).filter(|&side| parents[i][side] == NONE).collect::<Vec<_>>() {
            let mut known = a.local.row(i).0.iter().flat_map(|&j| parents[j as usize]);
            parents[i][side] =
                known.find(|&parent| coarse.get(parent as usize) == Some(&wanted[side])).unwrap_or(NONE);
        }
        if let Some(side) = (0..2).find(|&side| parents[i][side] == NONE && parents[i][1 - side] != NONE) {
            parents[i][side] = coarse.len() as u32;
            coarse.push(wanted[side]);
        }
    }
}
