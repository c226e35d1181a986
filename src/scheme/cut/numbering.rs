//! The unknowns of the cut formulation. A node has one for each connected body of each material around
//! it, so that a gap, however narrow, passes no heat, and a layer, however thin, keeps its resistance.

use std::hash::BuildHasher;

use rustc_hash::{FxBuildHasher, FxHashMap};

use super::parts::{Link, Part, Parts};
use crate::mesh::{Adjacency, DisjointSets, NONE};
use crate::parallel::{World, by_rank};
use crate::scheme::dof_map::DofMap;
use crate::scheme::face_order::FaceOrder;
use crate::scheme::spaces::FunctionSpaces;

/// What the cells around a node hold: nothing (0), one material throughout (its number plus 1), or this.
const MIXED: u16 = u16::MAX;

pub struct Numbering {
    pub dofs: DofMap,
    /// The unknowns of each part, in the order of the basis.
    pub of_parts: Vec<u32>,
    /// Those that involve the band; or all, if the material is swept along.
    pub links: Vec<Link>,
    /// For each unknown: its material, if it is *plain*: if that fills every cell around it throughout the slab.
    pub plain: Vec<Option<u16>>,
    /// The own parts that have an unknown which is not. They include the band.
    pub fringe: Vec<u32>,
}

/// A part around a node, as some rank sees it.
#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
struct Sighting {
    /// The same on every rank.
    part: u64,
    /// The node, or on its way to the owner its place in their halo.
    node: u32,
    /// Equal for the parts around the node that the rank knows to be connected.
    body: u32,
}

/// *Collective.*
pub fn number(
    world: &World,
    spaces: &FunctionSpaces,
    order: &FaceOrder,
    parts: &Parts,
    is_swept: bool,
) -> Numbering {
    let (mesh, shared, space) = (&spaces.mesh, &spaces.unknowns, &spaces.unknowns.space);
    let merge = |a: u16, b: u16| if a == b || a == 0 || b == 0 { a.max(b) } else { MIXED };
    let mut around = vec![0; space.len()];
    for &Part { cell, material, in_band } in &parts.list[..parts.own] {
        let held = if in_band { MIXED } else { material + 1 };
        space.nodes(cell).iter().for_each(|&node| around[node as usize] = merge(around[node as usize], held));
    }
    shared.halo.combine(world, &mut around, 1, merge);

    // A slot is a node of a part. Those of the parts at mixed nodes are joined through the parts' links.
    let is_mixed = |node: u32| around[node as usize] == MIXED;
    let (n, mut first_slot, mut slots) =
        (space.basis.len(), vec![NONE; parts.list.len()], DisjointSets::default());
    let (mut fringe, mut of_parts) = (Vec::new(), Vec::with_capacity(parts.list.len() * n));
    for (part, index) in parts.list.iter().zip(0..) {
        let nodes = space.nodes(part.cell);
        if is_mixed(nodes[0]) | is_mixed(nodes[1]) | is_mixed(nodes[2]) | is_mixed(nodes[mesh.dim]) {
            first_slot[index as usize] = slots.add_many(n) as u32;
            fringe.push(index);
        }
    }
    let own = fringe.partition_point(|&part| (part as usize) < parts.own);
    let mut cells: Vec<u32> = match is_swept {
        true => (0..mesh.own_cells as u32).collect(),
        false => fringe[..own].iter().map(|&part| parts.list[part as usize].cell).collect(),
    };
    cells.dedup();
    let mut links = parts.links(mesh, cells.into_iter());
    for link in links.iter().filter(|link| link.iter().all(|&(part, _)| first_slot[part as usize] != NONE)) {
        for place in order.on_face() {
            let [a, b] =
                link.map(|(part, face)| first_slot[part as usize] as usize + order.turned(face)[place]);
            slots.join(a, b);
        }
    }
    links.retain(|link| is_swept || link.iter().any(|&(part, _)| parts.list[part as usize].in_band));

    // A node that no other rank has, and whose slots are all joined, has one unknown and needs no sightings.
    let mixed_slots = || {
        let slots = fringe.iter().flat_map(|&index| {
            let nodes = space.nodes(parts.list[index as usize].cell).iter().enumerate();
            nodes.map(move |(j, &node)| (index as usize, j, node))
        });
        slots.filter(|&(.., node)| is_mixed(node))
    };
    let (mut bodies, mut is_doubtful) = (vec![NONE; space.len()], vec![false; space.len()]);
    shared.halo.exchanged().for_each(|node| is_doubtful[node as usize] = true);
    mixed_slots().for_each(|(index, j, node)| {
        let body = slots.root(first_slot[index] as usize + j) as u32;
        let last = std::mem::replace(&mut bodies[node as usize], body);
        is_doubtful[node as usize] |= last != NONE && last != body;
    });
    let (mut sightings, mut sighted) = (Vec::new(), Vec::new());
    mixed_slots().filter(|&(.., node)| is_doubtful[node as usize]).for_each(|(index, j, node)| {
        let cell = parts.list[index].cell;
        let part = FxBuildHasher.hash_one((mesh.cell_key(cell), index as u32 - parts.of_cell(cell).start));
        sightings.push(Sighting { part, node, body: slots.root(first_slot[index] as usize + j) as u32 });
        sighted.push(index * n + j);
    });
    let mut counts: Vec<u8> = around.iter().map(|&held| u8::from(held != 0)).collect();
    let copies = tell_bodies_apart(world, spaces, &sightings, &mut counts);
    shared.halo.update(world, &mut counts, 1);

    let dofs = DofMap::new(spaces, &counts);
    for part in &parts.list {
        of_parts.extend(space.nodes(part.cell).iter().map(|&node| dofs.of_node[node as usize]));
    }
    sighted.into_iter().zip(copies).for_each(|(slot, copy)| of_parts[slot] += u32::from(copy));
    let plain = dofs.nodes.iter().map(|&node| (!is_mixed(node)).then(|| around[node as usize] - 1)).collect();
    fringe.truncate(own);
    Numbering { dofs, of_parts, links, plain, fringe }
}

/// Which of its node's unknowns each sighting has. The node's owner, which alone learns of all the parts
/// around it, decides, and sets the node's entry of `counts`. *Collective.*
fn tell_bodies_apart(
    world: &World,
    spaces: &FunctionSpaces,
    sightings: &[Sighting],
    counts: &mut [u8],
) -> Vec<u8> {
    let halo = &spaces.unknowns.halo;
    let ghosts = halo
        .ghosts()
        .iter()
        .flat_map(|(rank, nodes)| nodes.iter().zip(0..).map(|(&node, place)| (node, (*rank, place))));
    let addresses: FxHashMap<u32, (usize, u32)> = ghosts.collect();
    let address = |node: u32| addresses.get(&node).copied().unwrap_or((world.rank(), node));
    let send = |sighting: &Sighting| {
        (address(sighting.node).0, Sighting { node: address(sighting.node).1, ..*sighting })
    };
    let received = world.route(by_rank(sightings.iter().map(send)));

    let mut all: Vec<(usize, Sighting)> = Vec::new();
    for (rank, sightings) in &received {
        let nodes = halo.shared().iter().find(|(other, _)| other == rank).map(|(_, nodes)| nodes);
        let node = |place: u32| nodes.map_or(place, |nodes| nodes[place as usize]);
        all.extend(
            sightings.iter().map(|sighting| (*rank, Sighting { node: node(sighting.node), ..*sighting })),
        );
    }
    let by_node =
        Adjacency::group(counts.len(), all.iter().zip(0..).map(|((_, sighting), i)| (sighting.node, i)));
    let mut copies = vec![0; all.len()];
    for (node, count) in counts.iter_mut().enumerate().filter(|(node, _)| !by_node.row(*node).is_empty()) {
        let seen = |i: usize| &all[by_node.row(node)[i] as usize];
        let mut bodies = DisjointSets::default();
        for i in 0..by_node.row(node).len() {
            let (rank, own) = seen(bodies.add());
            let same_body = (0..i).rfind(|&j| (seen(j).0, seen(j).1.body) == (*rank, own.body));
            let same_part = (0..i).filter(|_| received.len() > 1).find(|&j| seen(j).1.part == own.part);
            same_body.into_iter().chain(same_part).for_each(|j| bodies.join(i, j));
        }
        let (labels, found) = bodies.labels();
        *count = found.min(u8::MAX.into()) as u8;
        by_node
            .row(node)
            .iter()
            .zip(labels)
            .for_each(|(&i, label)| copies[i as usize] = label.min(u32::from(*count) - 1) as u8);
    }

    let mut copies = copies.into_iter();
    let replies =
        received.iter().map(|(rank, sightings)| (*rank, copies.by_ref().take(sightings.len()).collect()));
    let replies = world.route::<u8>(replies.collect()).into_iter();
    let mut replies: FxHashMap<_, _> = replies.map(|(rank, copies)| (rank, copies.into_iter())).collect();
    let reply = |sighting: &Sighting| replies.get_mut(&address(sighting.node).0).and_then(Iterator::next);
    sightings.iter().map(reply).collect::<Option<_>>().expect("an owner answers every sighting")
}
