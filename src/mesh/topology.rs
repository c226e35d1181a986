//! What cells share: faces and nodes, found vertex by vertex without hashing.

use super::tile::NONE;

/// How many entries are compared at once.
const WINDOW: usize = 16;

/// Lists of numbers, stored end to end.
#[derive(Clone, Debug)]
pub struct Adjacency {
    pub starts: Vec<u32>,
    pub entries: Vec<u32>,
}

impl Default for Adjacency {
    fn default() -> Self {
        Self { starts: vec![0], entries: Vec::new() }
    }
}

impl Adjacency {
    /// For each of `count` nodes: itself, and the nodes that share one of the `cliques` with it, ascending.
    pub fn of_cliques<'a>(count: usize, cliques: usize, members: impl Fn(usize) -> &'a [u32] + Copy) -> Self {
        let around = Self::group(
            count,
            (0..cliques).flat_map(|clique| members(clique).iter().map(move |&node| (node, clique as u32))),
        );
        let (mut graph, mut last_seen_by) = (Self::default(), vec![NONE; count]);
        for node in 0..count {
            let start = graph.entries.len();
            graph.entries.push(node as u32);
            last_seen_by[node] = node as u32;
            for &clique in around.row(node) {
                for &other in members(clique as usize) {
                    if std::mem::replace(&mut last_seen_by[other as usize], node as u32) != node as u32 {
                        graph.entries.push(other);
                    }
                }
            }
            graph.entries[start..].sort_unstable();
            graph.starts.push(graph.entries.len() as u32);
        }
        graph.entries.shrink_to_fit();
        graph
    }

    /// Appends a row.
    pub fn push(&mut self, row: impl Iterator<Item = u32>) {
        self.entries.extend(row);
        self.starts.push(self.entries.len() as u32);
    }

    /// Sorts `(row, entry)` pairs into `count` rows, keeping their order within a row.
    pub fn group(count: usize, pairs: impl Iterator<Item = (u32, u32)> + Clone) -> Self {
        let mut starts = vec![0u32; count + 2];
        pairs.clone().for_each(|(row, _)| starts[row as usize + 2] += 1);
        (2..count + 2).for_each(|row| starts[row] += starts[row - 1]);
        let mut entries = vec![0; starts[count + 1] as usize];
        pairs.for_each(|(row, entry)| {
            let next = &mut starts[row as usize + 1];
            entries[*next as usize] = entry;
            *next += 1;
        });
        starts.pop();
        Self { starts, entries }
    }

    pub fn len(&self) -> usize {
        self.starts.len() - 1
    }

    /// Gives each of `wanted` whose value is NaN the mean of those in its row, working inwards from the
    /// values that are known. Returns those that it could not reach.
    pub fn fill_gaps(&self, wanted: &[u32], values: &mut [f64]) -> Vec<u32> {
        let mut missing: Vec<u32> = wanted.iter().copied().filter(|&i| values[i as usize].is_nan()).collect();
        while missing.len() < wanted.len() {
            let mean = |&i: &u32| {
                let known =
                    self.row(i as usize).iter().map(|&other| values[other as usize]).filter(|v| !v.is_nan());
                let (sum, count) = known.fold((0.0, 0.0), |(sum, count), value| (sum + value, count + 1.0));
                sum / count
            };
            let means: Vec<f64> = missing.iter().map(mean).collect();
            missing.iter().zip(&means).for_each(|(&i, &mean)| values[i as usize] = mean);
            missing.retain(|&i| values[i as usize].is_nan());
            if missing.len() == means.len() {
                break;
            }
        }
        missing
    }

    #[inline]
    pub fn row(&self, row: usize) -> &[u32] {
        &self.entries[self.starts[row] as usize..self.starts[row + 1] as usize]
    }

    /// Where `entry` first is from the start of `row` on.
    #[inline(always)]
    pub fn position(&self, row: u32, entry: u32) -> usize {
        let mut at = self.starts[row as usize] as usize;
        while let Some(window) = self.entries[at..].first_chunk() {
            match matches(window, entry) {
                0 => at += WINDOW,
                found => return at + found.trailing_zeros() as usize,
            }
        }
        at + self.entries[at..].iter().take_while(|&&other| other != entry).count()
    }

    /// Makes `found` the positions of all pairs in each of some `cliques` of n, by rows. A search would wait
    /// for a sum that is written at the position before, so all are found first.
    #[inline(always)]
    pub fn positions(&self, cliques: &[u32], n: usize, found: &mut Vec<usize>) {
        found.resize(cliques.len() * n, 0);
        let mut rows = found.chunks_exact_mut(n);
        for clique in cliques.chunks_exact(n) {
            for (&row, found) in clique.iter().zip(&mut rows) {
                let [start, end] = [row, row + 1].map(|row| self.starts[row as usize] as usize);
                let pairs = clique.iter().zip(found);
                match self.entries[start..].as_chunks::<WINDOW>().0 {
                    [a, ..] if end - start <= WINDOW => pairs.for_each(|(&entry, found)| {
                        *found = start + matches(a, entry).trailing_zeros() as usize
                    }),
                    [a, b, ..] if end - start <= 2 * WINDOW => pairs.for_each(|(&entry, found)| {
                        *found = start
                            + (matches(a, entry) | matches(b, entry) << WINDOW).trailing_zeros() as usize
                    }),
                    _ => pairs.for_each(|(&entry, found)| *found = self.position(row, entry)),
                }
            }
        }
    }
}

/// A bit for each place of `window` that holds `column`.
#[cfg(target_arch = "x86_64")]
#[inline(always)]
fn matches(window: &[u32; WINDOW], column: u32) -> u32 {
    use std::arch::x86_64::{
        __m128i, _mm_cmpeq_epi32, _mm_movemask_epi8, _mm_packs_epi16, _mm_packs_epi32, _mm_set1_epi32,
    };
    let [a, b, c, d]: [__m128i; 4] = bytemuck::cast(*window);
    // SAFETY: these intrinsics touch no memory, and need only SSE2, which every x86-64 processor has.
    unsafe {
        let wanted = _mm_set1_epi32(column as i32);
        let low = _mm_packs_epi32(_mm_cmpeq_epi32(a, wanted), _mm_cmpeq_epi32(b, wanted));
        let high = _mm_packs_epi32(_mm_cmpeq_epi32(c, wanted), _mm_cmpeq_epi32(d, wanted));
        _mm_movemask_epi8(_mm_packs_epi16(low, high)) as u32
    }
}

#[cfg(not(target_arch = "x86_64"))]
#[inline(always)]
fn matches(window: &[u32; WINDOW], column: u32) -> u32 {
    window.iter().enumerate().fold(0, |bits, (place, &held)| bits | u32::from(held == column) << place)
}

/// The cells around each vertex. Every cell's vertices must ascend.
pub struct Stars<'a> {
    dim: usize,
    cells: &'a [[u32; 4]],
    /// 4 · cell + the vertex's place in it.
    around: Adjacency,
}

impl<'a> Stars<'a> {
    pub fn new(dim: usize, vertices: usize, cells: &'a [[u32; 4]]) -> Self {
        let places = cells.as_flattened().iter().zip(0u32..).filter(|(vertex, _)| **vertex != NONE);
        Self {
            dim,
            cells,
            around: Adjacency::group(vertices, places.map(|(&vertex, place)| (vertex, place))),
        }
    }

    /// Numbers the things that cells share, each given by up to four ascending places in a cell. Returns
    /// the number of each thing in each cell, and for each number one `(cell, thing)` that has it.
    /// Numbers follow the lowest vertex, so they are as local as the vertices' own.
    pub fn number(&self, things: &[Vec<usize>]) -> (Vec<u32>, Vec<[u32; 2]>) {
        if things.iter().enumerate().all(|(thing, places)| places[..] == [thing]) {
            let holders = (0..self.around.len()).map(|vertex| self.around.row(vertex)[0]);
            let mut numbers = Vec::with_capacity(self.cells.len() * things.len());
            self.cells.iter().for_each(|cell| numbers.extend(cell.iter().take(things.len())));
            return (numbers, holders.map(|place| [place / 4, place % 4]).collect());
        }
        // Repeating the last place fills every thing to four, and tells no two apart that were equal.
        let mut by_first: [Vec<(usize, [usize; 3])>; 4] = Default::default();
        for (thing, places) in things.iter().enumerate() {
            by_first[places[0]].push((thing, [1, 2, 3].map(|i| places[i.min(places.len() - 1)])));
        }
        let (mut numbers, mut holders) = (vec![0; self.cells.len() * things.len()], Vec::new());
        let mut seen: Vec<(u64, u32)> = Vec::new();
        for vertex in 0..self.around.len() {
            let first = holders.len();
            seen.clear();
            for &place in self.around.row(vertex) {
                let cell = place as usize / 4;
                let vertices = &self.cells[cell];
                for &(thing, [a, b, c]) in &by_first[place as usize % 4] {
                    let key =
                        (u64::from(vertices[a % 4]) << 32 | u64::from(vertices[b % 4]), vertices[c % 4]);
                    let known = seen.iter().position(|other| *other == key).unwrap_or_else(|| {
                        seen.push(key);
                        holders.push([cell as u32, thing as u32]);
                        seen.len() - 1
                    });
                    numbers[cell * things.len() + thing] = (first + known) as u32;
                }
            }
        }
        holders.shrink_to_fit();
        (numbers, holders)
    }

    /// For each cell, the cell across the face opposite each of its vertices, or [`NONE`].
    pub fn neighbours(&self) -> Vec<[u32; 4]> {
        const FACES: [[[usize; 2]; 4]; 2] =
            [[[2, 2], [2, 2], [1, 1], [0, 0]], [[2, 3], [2, 3], [1, 3], [1, 2]]];
        let mut neighbours = vec![[NONE; 4]; self.cells.len()];
        let mut open: Vec<(u64, usize, usize)> = Vec::new();
        for vertex in 0..self.around.len() {
            open.clear();
            // A face's lowest vertex is its cell's second for face 0, and its first for the others.
            for &place in self.around.row(vertex).iter().filter(|&&place| place % 4 < 2) {
                let cell = place as usize / 4;
                for face in if place % 4 == 1 { 0..1 } else { 1..self.dim + 1 } {
                    let [a, b] = FACES[self.dim - 2][face].map(|i| u64::from(self.cells[cell][i]));
                    match open.iter().position(|other| other.0 == a << 32 | b) {
                        Some(found) => {
                            let (_, other, its_face) = open.swap_remove(found);
                            neighbours[cell][face] = other as u32;
                            neighbours[other][its_face] = cell as u32;
                        }
                        None => open.push((a << 32 | b, cell, face)),
                    }
                }
            }
        }
        neighbours
    }
}

/// The vertices of the face opposite place `face`, in order. In 2D the last is [`NONE`].
#[inline]
pub fn face_vertices(cell: &[u32; 4], face: usize) -> [u32; 3] {
    [0, 1, 2].map(|i| cell[i + usize::from(i >= face)])
}

/// The places that are set.
pub fn listed(flags: impl ExactSizeIterator<Item = bool>) -> Vec<u32> {
    let (mut list, mut count) = (vec![0; flags.len() + 1], 0);
    for (set, place) in flags.zip(0..) {
        list[count] = place;
        count += usize::from(set);
    }
    list.truncate(count);
    list
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_pairs_of_cliques_are_found_in_rows_of_any_length() {
        let (mut random, mut found) = (fastrand::Rng::with_seed(1), Vec::new());
        // The more cliques, the longer the rows: from a part of a window to several.
        for count in [1, 20, 60, 150, 600] {
            let cliques: Vec<u32> = (0..4 * count).map(|_| random.u32(..80)).collect();
            let graph = Adjacency::of_cliques(80, count, |clique| &cliques[4 * clique..][..4]);
            graph.positions(&cliques, 4, &mut found);
            assert_eq!(found.len(), 16 * count);
            for (k, &at) in found.iter().enumerate() {
                let (row, column) = (cliques[k / 4] as usize, cliques[k / 16 * 4 + k % 4]);
                let place = graph.row(row).iter().position(|&entry| entry == column).unwrap();
                assert_eq!(at, graph.starts[row] as usize + place);
            }
        }
    }
}
