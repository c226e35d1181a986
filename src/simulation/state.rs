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
use crate::scheme::{Pieces, Temperature};
use crate::storage::{NodalSolution, PIECE_KEY, PieceRows};

/// The nodal fields. Each is NaN where it is not known, and those of the thermal cycle may be empty.
#[derive(Clone, Copy)]
pub enum Nodal {
    /// The scheme's unknown at the end of the last slab.
    Unknown,
    /// How much that changed over the last slab.
    Change,
    /// With `output.isotherm`: the highest temperature so far, and how fast it last fell through the isotherm.
    Peak,
    CoolingRate,
}

const FIELDS: usize = 4;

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
    /// `fields` are in the order of [`Nodal`].
    pub fn new(clock: Clock, layout: &Rc<Layout>, fields: [Vec<f64>; FIELDS], pieces: Pieces) -> Self {
        let fields = fields.map(Arc::new);
        Self { clock, nodes: Nodes::Of(layout.clone()), fields, pieces, front: None, allowed: None }
    }

    /// Before the first slab.
    pub fn initial(clock: Clock, layout: &Rc<Layout>, front: Option<Rc<Front>>) -> Self {
        let fields = [(); FIELDS].map(|()| vec![f64::NAN; layout.keys.len()]);
        Self { front, ..Self::new(clock, layout, fields, Pieces::default()) }
    }

    /// From rows of a checkpoint.
    pub fn scattered(clock: Clock, degree: usize, rows: &NodalSolution, unknown: Arc<Vec<f64>>) -> Self {
        let change = Arc::new(vec![f64::NAN; unknown.len()]);
        let [peak, cooling] =
            rows.cycles.each_ref().map(|field| if field.is_empty() { &change } else { field }.clone());
        Self {
            clock,
            nodes: Nodes::Scattered(node_keys(degree, rows)),
            fields: [unknown, change, peak, cooling],
            front: None,
            pieces: from_rows(&rows.pieces),
            allowed: None,
        }
    }

    pub fn set_cycles(&mut self, [peaks, rates]: [Vec<f64>; 2]) {
        (self.fields[Nodal::Peak as usize], self.fields[Nodal::CoolingRate as usize]) =
            (peaks.into(), rates.into());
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
            ..Self::new(self.clock, layout, fields, self.fetch_pieces(world, layout))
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

    /// Sends the values on each tile to its new rank. *Collective.*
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
