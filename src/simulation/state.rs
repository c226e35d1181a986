//! All that one slab hands to the next. It alone is migrated between ranks, checkpointed and replayed.

use std::borrow::Cow;
use std::ops::Index;
use std::rc::Rc;
use std::sync::Arc;

use bytemuck::cast_slice;
use rustc_hash::FxHashMap;

use super::subdomain::Layout;
use crate::geometry::Front;
use crate::mesh::{Clock, owner};
use crate::parallel::{Key, World, by_rank, find_rows, look_up};
use crate::scheme::{DofMap, Pieces, Scheme, Temperature};
use crate::storage::{NodalSolution, PIECE_KEY, PieceRows};

/// The nodal fields. Each is NaN where it is not known, and all but the first may be empty.
#[derive(Clone, Copy)]
pub enum Nodal {
    /// The scheme's unknown at the end of the last slab.
    Unknown,
    /// Its [trend](super::trend) in that slab.
    Change,
    Bend,
    /// With `output.isotherm`: the highest temperature so far, and how fast it last fell through the isotherm.
    Peak,
    CoolingRate,
}

const FIELDS: usize = 5;

#[derive(Clone)]
enum Nodes {
    /// Those of a subdomain's space.
    Of(Rc<Layout>),
    /// Any share of all nodes, as a checkpoint gives it.
    Scattered(Vec<Key>),
}

#[derive(Clone)]
pub struct State {
    pub clock: Clock,
    nodes: Nodes,
    fields: [Arc<Vec<f64>>; FIELDS],
    /// The trend again, by unknown, if a body at rest has nodes with several. It stays on its rank.
    own_trend: Option<Rc<[Vec<f64>; 2]>>,
    pub pieces: Pieces,
    /// The boundary that the solution moves, if there is one.
    pub front: Option<Rc<Front>>,
    /// The temperatures that the data have allowed so far.
    pub allowed: Option<[f64; 2]>,
}

impl Index<Nodal> for State {
    type Output = [f64];

    fn index(&self, field: Nodal) -> &[f64] {
        &self.fields[field as usize]
    }
}

impl State {
    /// With no field but the `unknown`.
    pub fn new(clock: Clock, layout: &Rc<Layout>, unknown: Vec<f64>, pieces: Pieces) -> Self {
        let (nodes, mut fields) = (Nodes::Of(layout.clone()), <[_; FIELDS]>::default());
        fields[Nodal::Unknown as usize] = Arc::new(unknown);
        Self { clock, nodes, fields, own_trend: None, pieces, front: None, allowed: None }
    }

    /// Before the first slab.
    pub fn initial(clock: Clock, layout: &Rc<Layout>, front: Option<Rc<Front>>) -> Self {
        Self { front, ..Self::new(clock, layout, vec![f64::NAN; layout.keys.len()], Pieces::default()) }
    }

    /// From rows of a checkpoint.
    pub fn scattered(clock: Clock, degree: usize, rows: &NodalSolution, unknown: Arc<Vec<f64>>) -> Self {
        let [peak, cooling] = rows.cycles.clone();
        Self {
            clock,
            nodes: Nodes::Scattered(node_keys(degree, rows)),
            fields: [unknown, Arc::default(), Arc::default(), peak, cooling],
            own_trend: None,
            front: None,
            pieces: from_rows(&rows.pieces),
            allowed: None,
        }
    }

    pub fn set_cycles(&mut self, [peaks, rates]: [Vec<f64>; 2]) {
        (self.fields[Nodal::Peak as usize], self.fields[Nodal::CoolingRate as usize]) =
            (peaks.into(), rates.into());
    }

    /// Takes the `trend` at the unknowns of a `scheme`. A node that the state `before` lacks has none.
    pub fn set_trend(&mut self, scheme: &Scheme, before: &Self, trend: [Vec<f64>; 2]) {
        if matches!(scheme, Scheme::Cut(cut) if cut.space.has_split_nodes && !cut.solids.moves) {
            self.own_trend = Some(trend.into());
            return;
        }
        let [mut changes, bends] = trend
            .map(|values| if values.is_empty() { values } else { scheme.dofs().at_nodes(values.into()) });
        if !matches!(scheme, Scheme::Cut(cut) if !cut.solids.moves) {
            let pairs = changes.iter_mut().zip(&before[Nodal::Unknown]);
            pairs.for_each(|(change, before)| *change = if before.is_nan() { f64::NAN } else { *change });
        }
        (self.fields[Nodal::Change as usize], self.fields[Nodal::Bend as usize]) =
            (changes.into(), bends.into());
    }

    /// At the unknowns of the next slab, or empty.
    pub fn trend(&self, dofs: &DofMap) -> [Cow<'_, [f64]>; 2] {
        match &self.own_trend {
            Some(trend) => trend.each_ref().map(Cow::from),
            None => [Nodal::Change, Nodal::Bend].map(|field| dofs.at_unknowns(&self[field])),
        }
    }

    /// A field, for as long as it is wanted.
    pub fn share(&self, field: Nodal) -> Arc<Vec<f64>> {
        self.fields[field as usize].clone()
    }

    pub fn temperature(&self) -> Temperature<'_> {
        Temperature { nodal: &self[Nodal::Unknown], pieces: &self.pieces }
    }

    /// The same state on the nodes of `layout`. *Collective.*
    pub fn on(&self, world: &World, layout: &Rc<Layout>) -> Cow<'_, Self> {
        let fields = match &self.nodes {
            Nodes::Of(own) if Rc::ptr_eq(own, layout) || own.owners == layout.owners => {
                return Cow::Borrowed(self);
            }
            Nodes::Of(own) => self.migrate(world, own, layout),
            Nodes::Scattered(keys) => {
                look_up(world, keys, self.fields.each_ref().map(|field| &field[..]), &layout.keys)
            }
        };
        Cow::Owned(Self {
            allowed: self.allowed,
            front: self.front.clone(),
            fields: fields.map(Arc::new),
            ..Self::new(self.clock, layout, Vec::new(), self.fetch_pieces(world, layout))
        })
    }

    /// The pieces of the cells whose first vertex is among the nodes of `layout`, and perhaps others. *Collective.*
    fn fetch_pieces(&self, world: &World, layout: &Layout) -> Pieces {
        if world.size() == 1 {
            return self.pieces.clone();
        }
        let PieceRows { cells, values } = to_rows(&self.pieces);
        let width = world.max(values.len().checked_div(cells.len() / PIECE_KEY).unwrap_or(0));
        if width == 0 {
            return Pieces::default();
        }
        let rows = cells.chunks(PIECE_KEY).zip(values.chunks(width));
        let words: Vec<u64> =
            rows.flat_map(|(key, values)| key.iter().chain(cast_slice(values))).copied().collect();
        let mut vertices: Vec<u64> = layout.keys.iter().map(|key| key[0]).collect();
        vertices.sort_unstable();
        vertices.dedup();
        let mut found = PieceRows::default();
        for row in find_rows(world, &words, PIECE_KEY + width, &vertices).chunks(PIECE_KEY + width) {
            found.cells.extend(&row[..PIECE_KEY]);
            found.values.extend(cast_slice::<_, f64>(&row[PIECE_KEY..]));
        }
        from_rows(&found)
    }

    /// Sends the values on each tile to its new rank, and from there to all others that have the node: a ghost cell comes with
    /// no tile, and a tile that is new has no values. *Collective.*
    fn migrate(&self, world: &World, from: &Layout, to: &Layout) -> [Vec<f64>; FIELDS] {
        let (mut last_sent_to, mut buffer) = (vec![usize::MAX; from.keys.len()], Vec::new());
        for (tile, &id) in from.tiles.iter().enumerate() {
            let Some(rank) = owner(&to.owners, id) else { continue };
            for node in from.tile_nodes.row(tile).iter().map(|&node| node as usize) {
                if std::mem::replace(&mut last_sent_to[node], rank) != rank && !self.fields[0][node].is_nan()
                {
                    let record: [u64; 3 + FIELDS] = std::array::from_fn(|i| match i.checked_sub(3) {
                        None => from.keys[node][i],
                        Some(field) => self.fields[field].get(node).unwrap_or(&f64::NAN).to_bits(),
                    });
                    buffer.push((rank, record));
                }
            }
        }
        let arrived = world.route(by_rank(buffer));
        let mut by_key: FxHashMap<&Key, &[u64]> = FxHashMap::default();
        by_key.reserve(arrived.iter().map(|(_, records)| records.len()).sum());
        by_key.extend(
            arrived.iter().flat_map(|(_, records)| records).filter_map(|record| record.split_first_chunk()),
        );
        let mut fields = [(); FIELDS].map(|()| vec![f64::NAN; to.keys.len()]);
        for (node, key) in to.keys.iter().enumerate() {
            for (field, &bits) in fields.iter_mut().zip(by_key.get(key).copied().unwrap_or_default()) {
                field[node] = f64::from_bits(bits);
            }
        }
        for field in &mut fields {
            to.halo.combine(world, field, 1, |own, other| if own.is_nan() { other } else { own });
        }
        fields
    }
}

/// Those of the `rows` of a checkpoint, in which a node of `degree` is named by as many vertices.
pub fn node_keys(degree: usize, rows: &NodalSolution) -> Vec<Key> {
    let key = |node: &[u64]| [0, 1, 2].map(|i| node.get(i).copied().unwrap_or(0));
    rows.nodes.keys.chunks_exact(degree).map(key).collect()
}

pub fn to_rows(pieces: &Pieces) -> PieceRows {
    let (keys, rows) = pieces.parts();
    PieceRows { cells: keys.as_flattened().into(), values: rows.into() }
}

fn from_rows(PieceRows { cells, values }: &PieceRows) -> Pieces {
    Pieces::new(cells.as_chunks::<PIECE_KEY>().0.into(), values.clone())
}
