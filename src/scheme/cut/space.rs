//! The finite element space of one slab. It serves later ones for as long as nothing moves.

use std::cell::OnceCell;
use std::ops::Range;
use std::rc::Rc;

use super::block::Block;
use super::limiter::Limiter;
use super::nodes::Nodes;
use super::numbering::{Numbering, number};
use super::parts::{Link, Part, Parts};
use super::patches::Patches;
use super::values::Elements;
use crate::case::{Case, Material};
use crate::element::{Bary, Lagrange, Lanes, Point, Rule, barycentric, gradient, norm, scaled, volume};
use crate::geometry::{CellSets, Cut, CutRule, Face, FacetRule, Solids};
use crate::linalg::CHUNK;
use crate::mesh::{Adjacency, Grid, LocalMesh};
use crate::parallel::World;
use crate::scheme::batch::batches;
use crate::scheme::dof_map::DofMap;
use crate::scheme::face_order::FaceOrder;
use crate::scheme::points::Points;
use crate::scheme::spaces::FunctionSpaces;

/// So many parts of the band, whose cuts fit in a cache, are sorted by their size, so that batches have few spare points.
const NEARBY: usize = 512;

/// What is the same in every slab.
pub struct Rules {
    /// For products of two gradients, and of two functions.
    pub stiffness: CutRule,
    pub mass: CutRule,
    /// For the ghost penalty on a whole cell.
    pub ghost: Rule,
    pub facets: FacetRule,
    pub order: FaceOrder,
    pub axisymmetric: bool,
    /// Whether the faces between whole cells have a penalty too.
    pub is_swept: bool,
    /// For each material, whether it may flow along each axis.
    flows: Vec<[bool; 3]>,
    pub(super) block: Option<Block>,
}

impl Rules {
    pub(super) fn new(case: &Case, solids: &Solids, block: Option<Block>) -> Self {
        let (dim, degree) = (case.dim, 2 * case.method.degree + usize::from(case.axisymmetric));
        let flows = |it: &Material| [0, 1, 2].map(|c| it.velocity.get(c).is_some_and(|b| !b.is_zero()));
        Self {
            stiffness: CutRule::new(dim, degree - 1, solids.degree),
            mass: CutRule::new(dim, degree, solids.degree),
            ghost: Rule::new(dim, degree),
            facets: FacetRule::new(dim, degree, solids.degree),
            order: FaceOrder::new(&Lagrange::new(dim, case.method.degree)),
            axisymmetric: case.axisymmetric,
            is_swept: case.method.is_swept,
            flows: case.materials().map(flows).collect(),
            block,
        }
    }
}

/// The box around some cells; and their volume, once that is asked for.
pub type Extent = ([Point; 2], OnceCell<f64>);

/// A piece of an own cell.
#[derive(Clone, Copy)]
pub struct OwnPiece {
    pub part: u32,
    /// The key of its cell, and its material.
    pub key: [u64; 5],
    /// Its centroid; and the barycentric coordinates of that, times its volume.
    pub centre: Point,
    pub shares: Bary,
}

/// The nodes with several unknowns, at one level.
pub struct Splits {
    /// The own pieces of their cells, by the cells' keys.
    pub pieces: Vec<OwnPiece>,
    /// For every node, the unknown whose piece holds it, or `NONE`.
    pub shown: Vec<u32>,
}

/// The domain at one level.
pub struct Level {
    pub patches: Vec<Rc<Patches>>,
    /// At degree 1, the owned unknowns of each chunk with the weights ∫ψ, at the centroids of that.
    pub nodes: Vec<Rc<[Nodes]>>,
    /// Those weights by unknown.
    pub masses: Vec<f64>,
    /// Of the own parts.
    pub volume: f64,
    /// Once they are asked for: the unknowns whose nodes the domain holds, in runs of one material.
    pub inside: OnceCell<Vec<(Range<usize>, u16)>>,
}

#[derive(Default)]
pub struct CutSpace {
    pub(super) parts: Parts,
    pub dofs: DofMap,
    pub of_parts: Vec<u32>,
    /// See [`Numbering`].
    pub(super) plain: Vec<Option<u16>>,
    pub(super) fringe: Vec<u32>,
    pub sets: CellSets,
    /// For each material: its own parts, alike ones together; and its ghost faces.
    pub(super) volumes: Vec<Vec<u32>>,
    pub(super) ghost_faces: Vec<Vec<Link>>,
    /// How many those are, with the ones that are left out since nothing can flow through them.
    pub ghost_face_count: usize,
    /// Of each owned unknown.
    pub(super) materials: Vec<u16>,
    pub(super) pattern: Rc<Adjacency>,
    /// What the ghost penalty needs at each unknown: the greatest speed of a boundary next to it, and the
    /// greatest surface of a part there, in faces of its cell, that the part is too thin to hold.
    pub(super) needs: Vec<[f64; 2]>,
    pub(super) limiter: Limiter,
    /// Whether a node of some rank has several unknowns.
    pub has_split_nodes: bool,
    /// Once a temperature at the slab's end has been carried.
    pub(super) splits: OnceCell<Splits>,
    /// What [`Self::shares`] has found.
    pub(super) shares: OnceCell<Vec<f64>>,
    /// And [`Self::groups`], for each material.
    pub(super) group_bounds: OnceCell<Vec<Vec<Extent>>>,
    /// And [`Self::shared_parts`].
    pub(super) shared_parts: OnceCell<Vec<f32>>,
    pub(super) levels: Vec<Level>,
    pub(super) axisymmetric: bool,
}

impl CutSpace {
    /// `cuts` are at `times`, or there is one for all. *Collective.*
    pub fn new(
        world: &World,
        spaces: &FunctionSpaces,
        (solids, rules): (&Solids, &Rules),
        cuts: Vec<Rc<Cut>>,
        times: &[f64],
    ) -> Self {
        let (mesh, parts) = (&spaces.mesh, Parts::new(&spaces.mesh, cuts));
        let Numbering { dofs, of_parts, links, plain, fringe } =
            number(world, spaces, &rules.order, &parts, rules.is_swept);
        let mut space = Self {
            has_split_nodes: world.any(dofs.nodes.windows(2).any(|pair| pair[0] == pair[1])),
            sets: parts.cell_sets(mesh),
            parts,
            dofs,
            of_parts,
            plain,
            fringe,
            axisymmetric: rules.axisymmetric,
            ..Self::default()
        };
        space.sort_by_material(world, spaces, rules.flows.len());
        space.list_ghost_faces(mesh, rules, links);
        space.levels = space.weigh(world, spaces, (solids, rules), times);
        space.pattern = space.couplings(spaces, solids.moves).into();
        space
    }

    /// Finds the unknowns' materials, and lists the parts of each of the `count`. *Collective.*
    fn sort_by_material(&mut self, world: &World, spaces: &FunctionSpaces, count: usize) {
        let (n, mut band) = (spaces.unknowns.space.basis.len(), Vec::new());
        let mut materials: Vec<_> = self.plain.iter().map(|material| material.unwrap_or(0)).collect();
        for (part, index) in self.fringe() {
            self.numbers(index, n).iter().for_each(|&dof| materials[dof as usize] = part.material);
            band.extend(part.in_band.then_some(index));
        }
        self.dofs.halo.collect(world, &mut materials, 1, u16::max);
        materials.truncate(self.dofs.owned);
        self.materials = materials;
        self.volumes = vec![Vec::new(); count];

        let (parts, part) = (&self.parts, |index: u32| self.parts.list[index as usize]);
        for nearby in band.chunks_mut(NEARBY) {
            let size = |cell: u32| {
                (1..parts.levels().max(3) - 1).map(move |level| parts.cut(level).count_simplices(cell)).max()
            };
            nearby.sort_by_cached_key(|&index| size(part(index).cell));
        }
        let inner = (0..parts.own as u32).filter(|&index| !part(index).in_band);
        inner.chain(band).for_each(|index| self.volumes[part(index).material as usize].push(index));
    }

    /// Lists the own `links` of each material.
    fn list_ghost_faces(&mut self, mesh: &LocalMesh, rules: &Rules, mut links: Vec<Link>) {
        let part = |index: u32| self.parts.list[index as usize];
        links.retain(|[(near, _), _]| (*near as usize) < self.parts.own);
        (self.ghost_faces, self.ghost_face_count) = (vec![Vec::new(); rules.flows.len()], links.len());
        if rules.is_swept {
            // A face outside the band has no penalty unless material flows through it, so parallel ones go together.
            let is_inner = |link: &Link| self.parts.is_inner(link);
            let may_be_crossed = |&[(near, face), _]: &Link| {
                let Part { cell, material, .. } = part(near);
                let normal = outward(mesh, Face { cell, face });
                (0..3).any(|c| rules.flows[usize::from(material)][c] && normal[c].abs() > 1e-9)
            };
            links.retain(|link| !is_inner(link) || may_be_crossed(link));
            links.sort_by_key(|link| !is_inner(link));
            let heading = |link @ &[(near, face), _]: &Link| {
                let shape = mesh.shapes.get(part(near).cell as usize);
                (!is_inner(link), shape.filter(|_| is_inner(link)).map(|&shape| (shape, face)))
            };
            links.chunks_mut(2 * NEARBY).for_each(|nearby| nearby.sort_by_key(heading));
        }
        links.into_iter().for_each(|link| self.ghost_faces[part(link[0].0).material as usize].push(link));
    }

    /// The owned unknowns of a material.
    pub(super) fn unknowns(&self, material: usize) -> impl Iterator<Item = u32> {
        (0..).zip(&self.materials).filter(move |(_, own)| usize::from(**own) == material).map(|(dof, _)| dof)
    }

    /// The parts of the fringe, with their numbers.
    pub(super) fn fringe(&self) -> impl Iterator<Item = (&Part, u32)> {
        self.fringe.iter().map(|&index| (&self.parts.list[index as usize], index))
    }

    /// Whether all of a part's unknowns are plain.
    pub(super) fn is_plain(&self, spaces: &FunctionSpaces, part: u32) -> bool {
        self.numbers(part, spaces.unknowns.space.basis.len())
            .iter()
            .all(|&dof| self.plain[dof as usize].is_some())
    }

    pub(super) fn elements<'a>(&'a self, spaces: &'a FunctionSpaces) -> Elements<'a> {
        let (mesh, basis) = (&spaces.mesh, &spaces.unknowns.space.basis);
        Elements { mesh, basis, parts: &self.parts, dofs: &self.of_parts, axisymmetric: self.axisymmetric }
    }

    /// The own parts of a material that are whole throughout the slab, and the others.
    pub(super) fn inner_and_band(&self, material: usize) -> (&[u32], &[u32]) {
        let parts = &self.volumes[material];
        parts.split_at(parts.partition_point(|&part| !self.parts.list[part as usize].in_band))
    }

    /// Its ghost faces between two of the first kind, and the others.
    pub(super) fn inner_and_band_faces(&self, material: usize) -> [&[Link]; 2] {
        let links = &self.ghost_faces[material];
        links.split_at(links.partition_point(|link| self.parts.is_inner(link))).into()
    }

    /// The unknowns' positions if the mesh is a `grid`. Each material has a lattice of its own, so that multigrid
    /// does not interpolate across an interface.
    pub(super) fn lattice(&self, spaces: &FunctionSpaces, grid: Option<&Grid>) -> Vec<[u32; 3]> {
        let mut lattice = self.dofs.lattice(spaces, grid);
        for (position, &material) in lattice.iter_mut().zip(&self.materials) {
            position[2] += u32::from(material % 128) << 24;
        }
        lattice
    }

    /// The `n` unknowns of a part.
    pub(super) fn numbers(&self, part: u32, n: usize) -> &[u32] {
        &self.of_parts[part as usize * n..][..n]
    }

    pub(super) fn level(&self, level: usize) -> &Level {
        &self.levels[level.min(self.levels.len() - 1)]
    }

    /// Of the own parts.
    pub fn volume(&self, level: usize) -> f64 {
        self.level(level).volume
    }

    /// The own ones, of each material.
    pub fn count_parts(&self) -> Vec<usize> {
        self.volumes.iter().map(Vec::len).collect()
    }

    /// The cells as they are cut at a level.
    pub fn cut(&self, level: usize) -> &Rc<Cut> {
        self.parts.cut(level)
    }
}

impl Level {
    /// Makes `points` some unknowns of a material, with their lumped masses.
    pub fn gather(&self, (material, dofs): (usize, &[u32]), u: impl Fn(usize) -> f64, points: &mut Points) {
        let place = |&dof: &u32| {
            let chunk = &self.nodes[dof as usize / CHUNK];
            chunk[chunk.partition_point(|nodes| nodes.material < material)].place(dof as usize)
        };
        let places: Vec<Point> = dofs.iter().map(place).collect();
        let lanes = |value: &dyn Fn(usize) -> f64| -> Vec<Lanes> {
            batches(dofs).map(|batch| Lanes(batch.items.map(|dof| value(dof as usize)))).collect()
        };
        (points.u, points.weights) = (lanes(&u), lanes(&|dof| self.masses[dof]));
        points.places =
            (0..3).flat_map(|c| batches(&places).map(move |it| Lanes(it.items.map(|x| x[c])))).collect();
        bytemuck::cast_slice_mut(&mut points.weights)[dofs.len()..].fill(0.0f64);
    }
}

pub(super) fn coordinates(mesh: &LocalMesh, cell: u32, place: Point) -> Option<Bary> {
    barycentric(&mesh.corners(cell as usize)[..=mesh.dim], place)
}

/// The unit normal of a cell's face.
pub(super) fn outward(mesh: &LocalMesh, Face { cell, face }: Face) -> Point {
    let values = [0, 1, 2, 3].map(|i| -f64::from(i == face));
    let direction = gradient(&mesh.corners(cell as usize)[..=mesh.dim], &values);
    scaled(1.0 / norm(direction), direction)
}

/// The side of the square or cube that is divided into cells of this size.
pub(super) fn width(mesh: &LocalMesh, cell: u32) -> f64 {
    let volume = volume(&mesh.corners(cell as usize)[..=mesh.dim]);
    if mesh.dim == 2 { (2.0 * volume).sqrt() } else { libm::cbrt(6.0 * volume) }
}
