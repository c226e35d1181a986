//! The reverse Cuthill-McKee order, in which incomplete factors are both smaller and more accurate.

use super::csr::Patched;

/// Appends the nodes that are connected to `root` and not yet `seen`, breadth first and short rows first.
fn search<const B: usize>(a: &Patched<B>, root: u32, seen: &mut [bool], order: &mut Vec<u32>) {
    let mut next = order.len();
    order.push(root);
    seen[root as usize] = true;
    while let Some(&i) = order.get(next) {
        let first = order.len();
        order
            .extend(a.row(i as usize).0.iter().filter(|&&j| !std::mem::replace(&mut seen[j as usize], true)));
        order[first..].sort_by_key(|&j| a.row(j as usize).0.len());
        next += 1;
    }
}

/// The rows of `a` in that order. Each connected piece is searched from a node at its far end.
pub fn reverse_cuthill_mckee<const B: usize>(a: &Patched<B>) -> Vec<u32> {
    let (mut seen, mut order) = (vec![false; a.count()], Vec::with_capacity(a.count()));
    for root in 0..a.count() {
        while !seen[root] {
            let first = order.len();
            search(a, root as u32, &mut seen, &mut order);
            let far = order[order.len() - 1];
            order.drain(first..).for_each(|i| seen[i as usize] = false);
            search(a, far, &mut seen, &mut order);
        }
    }
    order.reverse();
    order
}
