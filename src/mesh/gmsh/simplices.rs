//! Turns a file's tagged nodes and elements into numbered points, cells and walls.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;

use super::sections::{Contents, Element};
use super::soundness::{self, Bounds, Faces};
use super::{Imported, NO_VERTEX};
use crate::{Error, Result};

pub fn build(contents: Contents) -> Result<Imported> {
    let dim = dimension(&contents)?;
    let nodes = Nodes::new(&contents.nodes)?;
    let elements = &contents.elements[dim];
    let mut cells = elements.iter().map(|element| nodes.of(element, dim)).collect::<Result<Vec<_>>>()?;

    let mut is_used = vec![false; contents.nodes.len()];
    cells.iter().flat_map(|cell| &cell[..=dim]).for_each(|&node| is_used[node as usize] = true);
    let used: Vec<usize> = (0..is_used.len()).filter(|&node| is_used[node]).collect();
    let bounds = Bounds::of(used.iter().map(|&node| contents.nodes[node]), dim)?;
    let position = |node: usize| {
        let [x, y, z] = contents.nodes[node].1;
        [x, y, if dim == 2 { 0.0 } else { z }]
    };
    for (cell, element) in cells.iter().zip(elements) {
        soundness::check_shape(element.tag, &cell[..=dim], |node| position(node as usize))?;
    }

    let mut order: Vec<_> = used.iter().map(|&node| (bounds.sort_key(position(node)), node)).collect();
    order.sort_unstable();
    if let Some(&[(_, a), (_, b)]) = order.windows(2).find(|pair| pair[0].0 == pair[1].0) {
        return Err(Error::input(format!(
            "nodes {} and {} are both at {}, so parts of the mesh touch but are not joined; \
             join them in Gmsh with Coherence or BooleanFragments",
            contents.nodes[a].0,
            contents.nodes[b].0,
            soundness::show(position(a), dim)
        )));
    }
    let points: Vec<_> = order.iter().map(|&(_, node)| position(node)).collect();
    let mut numbers = vec![NO_VERTEX; contents.nodes.len()];
    order.iter().zip(0..).for_each(|(&(_, node), number)| numbers[node] = number);
    let renumber = |simplex: [u32; 4]| {
        let mut vertices = simplex.map(|node| if node == NO_VERTEX { node } else { numbers[node as usize] });
        vertices.sort_unstable();
        vertices
    };

    cells.iter_mut().for_each(|cell| *cell = renumber(*cell));
    cells.sort_unstable();
    cells.dedup();
    let faces = Faces::of(&cells, &points, dim)?;

    let mut groups: BTreeMap<u32, Vec<[u32; 3]>> = BTreeMap::new();
    for element in &contents.elements[dim - 1] {
        let [face @ .., _] = renumber(nodes.of(element, dim - 1)?);
        // Other faces bound a part of the model that was not saved.
        if faces.contains(face) {
            for &group in contents.groups.get(&(dim - 1, element.entity)).into_iter().flatten() {
                groups.entry(group).or_default().push(face);
            }
        }
    }
    Ok(Imported { dim, points, cells, walls: name_walls(groups, &contents, dim) })
}

fn dimension(contents: &Contents) -> Result<usize> {
    match contents.elements.iter().rposition(|elements| !elements.is_empty()) {
        Some(dim @ 2..) => Ok(dim),
        Some(_) => Err(Error::input(
            "the mesh has no triangles or tetrahedra; mesh with -2 or -3, and add a Physical Surface (2D) or \
             Physical Volume (3D), since Gmsh saves only what is in a physical group once there is one",
        )),
        None => Err(Error::input("the file has no elements: it is truncated, or was saved before meshing")),
    }
}

/// The faces of the numbered `groups` by name. Groups that share a name are one wall.
fn name_walls(
    groups: BTreeMap<u32, Vec<[u32; 3]>>,
    contents: &Contents,
    dim: usize,
) -> Vec<(String, Vec<[u32; 3]>)> {
    let mut walls: BTreeMap<String, Vec<[u32; 3]>> = BTreeMap::new();
    for (group, faces) in groups {
        let name = contents.names.get(&(dim - 1, group)).cloned().unwrap_or_else(|| group.to_string());
        walls.entry(name).or_default().extend(faces);
    }
    for faces in walls.values_mut() {
        faces.sort_unstable();
        faces.dedup();
    }
    walls.into_iter().collect()
}

/// Each node's place in the file, by its tag.
struct Nodes(FxHashMap<u64, u32>);

impl Nodes {
    fn new(nodes: &[(u64, [f64; 3])]) -> Result<Self> {
        if nodes.len() >= NO_VERTEX as usize {
            return Err(Error::input(format!("the mesh has more than {} nodes", NO_VERTEX - 1)));
        }
        let mut places = FxHashMap::with_capacity_and_hasher(nodes.len(), Default::default());
        for (&(tag, _), place) in nodes.iter().zip(0..) {
            if places.insert(tag, place).is_some() {
                return Err(Error::input(format!("two nodes have the tag {tag}")));
            }
        }
        Ok(Self(places))
    }

    /// The places of the nodes of an element of dimension `dim`.
    fn of(&self, element: &Element, dim: usize) -> Result<[u32; 4]> {
        let mut places = [NO_VERTEX; 4];
        for (place, tag) in places.iter_mut().zip(&element.nodes[..=dim]) {
            *place = *self.0.get(tag).ok_or_else(|| {
                Error::input(format!("element {} uses node {tag}, which the file does not have", element.tag))
            })?;
        }
        Ok(places)
    }
}
