//! The solution at one time, in a form that depends neither on a numbering nor on the ranks.

use crate::element::Point;

/// The temperature on one piece of a cell.
#[derive(Clone, Copy)]
pub struct PieceValues<'a> {
    pub material: u16,
    /// The piece's centroid, which tells it from others of its material.
    pub centre: Point,
    /// At the cell's nodes.
    pub values: &'a [f64],
}

/// Those of some pieces, by ascending cell.
#[derive(Clone, Default)]
pub struct Pieces {
    /// The global numbers of the cell's vertices, and the material.
    keys: Vec<[u64; 5]>,
    /// The centre, and the values.
    rows: Vec<f64>,
}

impl Pieces {
    /// The pieces of one cell keep their order.
    pub fn new(keys: Vec<[u64; 5]>, rows: Vec<f64>) -> Self {
        let given = Self { keys, rows };
        if given.keys.is_sorted_by_key(|key| &key[..4]) {
            return given;
        }
        let mut order: Vec<usize> = (0..given.keys.len()).collect();
        order.sort_by_key(|&i| &given.keys[i][..4]);
        let rows = order.iter().flat_map(|&i| given.row(i)).copied().collect();
        Self { keys: order.iter().map(|&i| given.keys[i]).collect(), rows }
    }

    /// As [`Self::new`] takes them.
    pub fn parts(&self) -> (&[[u64; 5]], &[f64]) {
        (&self.keys, &self.rows)
    }

    pub fn is_empty(&self) -> bool {
        self.keys.is_empty()
    }

    fn row(&self, index: usize) -> &[f64] {
        let width = self.rows.len() / self.keys.len();
        &self.rows[index * width..][..width]
    }

    /// Those of a cell. `first` is where they may begin, which spares a search, and then where they do.
    pub fn of(&self, cell: [u64; 4], first: &mut usize) -> impl Iterator<Item = PieceValues<'_>> + use<'_> {
        let is_own = move |index: usize| self.keys.get(index).is_some_and(|key| key[..4] == cell);
        let near = (*first..*first + 8).find(|&index| is_own(index) && !is_own(index.wrapping_sub(1)));
        *first = near.unwrap_or_else(|| self.keys.partition_point(|key| key[..4] < cell[..]));
        (*first..).take_while(move |&index| is_own(index)).filter_map(|index| {
            let (&centre, values) = self.row(index).split_first_chunk()?;
            Some(PieceValues { material: self.keys[index][4] as u16, centre, values })
        })
    }
}

#[derive(Clone, Copy)]
pub struct Temperature<'a> {
    /// The scheme's unknown at each node; NaN where it has none.
    pub nodal: &'a [f64],
    /// The pieces of each cell with a node that has several unknowns. They go before `nodal`.
    pub pieces: &'a Pieces,
}
