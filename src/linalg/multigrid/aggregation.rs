//! Coarsening of any mesh by smoothed aggregation (Vaněk, Mandel and Brezina, 1996).
//!
//! Each rank gathers its own nodes into aggregates, which are the coarse nodes. A fine node takes its own aggregate's value, after one
//! step of Jacobi's method; of the weights that this gives, only the largest few are kept.

use super::transfer::Transfer;
use crate::linalg::matrix::Matrix;
use crate::linalg::transport::{GhostNumbering, Name, name};
use crate::mesh::NONE;
use crate::parallel::{Halo, World};

/// A neighbour that pulls less than this share of the most does not count towards an aggregate.
const STRONG: f64 = 0.1;
/// So many aggregates give a node its value.
const PARENTS: usize = 4;
/// The weight of Jacobi's step.
const DAMPING: f64 = 2.0 / 3.0;

/// Makes `pulls` the neighbours of a node with how much it follows each, the most first. If conduction joins it to none, all count alike.
fn find_pulls<const B: usize>(a: &Matrix<B>, node: usize, pulls: &mut Vec<(usize, f64)>) {
    pulls.clear();
    pulls.extend(a.row(node).filter(|(other, _)| *other != node).map(|(other, value)| (other, -value[0][0])));
    if !pulls.iter().any(|(_, pull)| *pull > 0.0) {
        pulls.iter_mut().for_each(|(_, pull)| *pull = 1.0);
    }
    pulls.retain(|(_, pull)| *pull > 0.0);
    let most = (0..pulls.len()).max_by(|&a, &b| pulls[a].1.total_cmp(&pulls[b].1));
    most.into_iter().for_each(|most| pulls.swap(0, most));
}

/// The aggregate of each owned node, and how many there are. A node whose strong neighbours are all free begins one with them, and each
/// that is left over joins a neighbour's.
fn aggregate<const B: usize>(a: &Matrix<B>) -> (Vec<u32>, usize) {
    let (mut aggregates, mut count, mut pulls) = (vec![NONE; a.rows()], 0, Vec::new());
    let mut find_strong = |node: usize| {
        find_pulls(a, node, &mut pulls);
        let strong = pulls.iter().filter(|(_, pull)| *pull >= STRONG * pulls[0].1);
        strong.map(|(other, _)| *other).filter(|&other| other < a.rows()).collect::<Vec<_>>()
    };
    for node in 0..a.rows() {
        let strong = if aggregates[node] == NONE { find_strong(node) } else { continue };
        if strong.iter().all(|&other| aggregates[other] == NONE) {
            strong.into_iter().chain([node]).for_each(|member| aggregates[member] = count);
            count += 1;
        }
    }
    let joined = |(node, &own): (usize, &u32)| match own {
        NONE => find_strong(node).into_iter().map(|other| aggregates[other]).find(|&it| it != NONE),
        _ => Some(own),
    };
    let all =
        aggregates.iter().enumerate().map(joined).map(|it| it.expect("a strong neighbour was not free"));
    (all.collect(), count as usize)
}

/// `ghosts_wanted` is for [`Transfer::new`]. Also returns how many coarse nodes are owned. *Collective.*
pub fn coarsen<const B: usize>(
    world: &World,
    a: &Matrix<B>,
    ghosts_wanted: (&Halo, usize),
) -> (Transfer, usize) {
    let (aggregates, count) = aggregate(a);
    let mut names: Vec<Name> =
        aggregates.into_iter().map(|aggregate| name(world.rank(), aggregate)).collect();
    names.resize(a.width(), 0);
    a.halo.update(world, &mut names, 1);

    let (mut numbering, mut parents, mut weights) =
        (GhostNumbering::new(world, count), Vec::new(), Vec::new());
    let (mut pulls, mut shares) = (Vec::new(), Vec::<(Name, f64)>::new());
    for node in 0..a.rows() {
        find_pulls(a, node, &mut pulls);
        let scale = DAMPING / pulls.iter().map(|(_, pull)| pull).sum::<f64>();
        shares.clear();
        shares.push((names[node], 1.0 - DAMPING));
        for &(other, pull) in &pulls {
            match shares.iter_mut().find(|(known, _)| *known == names[other]) {
                Some((_, share)) => *share += scale * pull,
                None => shares.push((names[other], scale * pull)),
            }
        }
        shares.sort_by(|a, b| b.1.total_cmp(&a.1));
        shares.resize(PARENTS, (shares[0].0, 0.0));
        let total: f64 = shares.iter().map(|(_, share)| share).sum();
        parents.extend(shares.iter().map(|&(name, _)| numbering.index(name)));
        weights.extend(shares.iter().map(|(_, share)| share / total));
    }
    (
        Transfer::new(world, ghosts_wanted, PARENTS, parents, numbering).weighted(
            world,
            ghosts_wanted.0,
            weights,
        ),
        count,
    )
}
