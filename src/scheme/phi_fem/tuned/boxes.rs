//! Taking [the cell terms](super::cells) over the mesh: those of [an inner box](super::box_nodes) are read and summed as one.

use super::box_nodes::{Layout, box_nodes, by_box};
use super::cells::{Tensors, Work, integrate};
use super::coefficients::Samples;
use super::sums::Sums;
use crate::element::{LANES, Lanes, gather_records};
use crate::scheme::batch::{Batch, Queues};
use crate::scheme::phi_fem::slab::{Before, Slab};
use crate::wide::{one_turn_at_a_time, prefetch, wide};

/// For ascending `cells` of N vertices and P nodes, in boxes of V corners and B nodes.
pub fn add<const N: usize, const P: usize, const V: usize, const B: usize>(
    tensors: &Tensors,
    slab: &Slab,
    cells: &[u32],
    samples: &mut Samples,
    sums: &mut Sums,
) {
    let (shapes, mut work) = (const { Layout::new(N).shapes }, Work::default());
    let mut fields = [[Lanes::ZERO; B]; 4];
    let (is_band, boxes) = (|cell: &u32| slab.sets.cells[*cell as usize].is_band(), 2 * shapes);
    // A class is twice the cells' shape, plus 1 in the band; or that of whole boxes.
    let mut add = |class: usize, batch: &Batch| match class == boxes {
        true => add_boxes::<N, P, V, B>(tensors, slab, batch, &mut fields, &mut work, samples, sums),
        false => add_cells::<N, P>(tensors, slab, batch, class, &mut work, samples, sums),
    };
    let mut queues = Queues::new(boxes + 1, 0);
    for (own, is_inner) in by_box::<N, P>((slab.spaces, slab.sets, slab.fields), cells) {
        if is_inner {
            queues.push(boxes, own[0], &mut add);
        } else {
            for cell in own {
                queues.push(2 * (*cell as usize % shapes) + usize::from(is_band(cell)), *cell, &mut add);
            }
        }
    }
    queues.finish(add);
}

/// The M nodes of what each lane holds, which begin with its V vertices; and the nodes of the unknowns at those.
struct Places<'a, const V: usize, const M: usize> {
    nodes: [&'a [u32; M]; LANES],
    vertices: [&'a [u32; V]; LANES],
    count: usize,
}

impl<const V: usize, const M: usize> Places<'_, V, M> {
    #[inline(always)]
    fn read<const K: usize>(&self, slab: &Slab, fields: &mut [[Lanes; K]; 4], previous: &mut [Lanes]) {
        gather_records(slab.fields.quadruples(), &self.nodes, fields);
        if let Before::Slab(before) = slab.before {
            for lane in 0..LANES {
                prefetch(before, self.vertices[lane][V - 1] as usize + 32);
                for i in 0..V {
                    previous[i].0[lane] = before[self.vertices[lane][i] as usize];
                }
            }
        }
    }

    #[inline(always)]
    fn add(&self, [matrix, skew, rhs]: [&[Lanes]; 3], sums: &mut Sums) {
        for lane in 0..LANES {
            for vertex in [V - 2, V - 1] {
                sums.prefetch_after(self.vertices[lane][vertex], self.nodes[lane][vertex]);
            }
        }
        let (entries, skews, sides) = (&mut sums.entries[..], &mut sums.skew[..], &mut sums.rhs[..]);
        for lane in 0..self.count.min(LANES) {
            let (nodes, vertices) = (self.nodes[lane], self.vertices[lane]);
            for a in 0..M {
                entries[nodes[a] as usize] += matrix[a].0[lane];
            }
            for i in 0..V {
                sides[vertices[i] as usize] += rhs[i].0[lane];
            }
            for a in V..if skews.is_empty() { V } else { M } {
                skews[nodes[a] as usize] += skew[a].0[lane];
            }
        }
    }
}

wide! {
    fn add_cells<const N: usize, const P: usize>(
        tensors: &Tensors,
        slab: &Slab,
        batch: &Batch,
        class: usize,
        work: &mut Work,
        samples: &mut Samples,
        sums: &mut Sums,
    ) {
        let (nodes, vertices) = (batch.nodes::<P>(&slab.spaces.geometry), batch.nodes::<N>(&slab.spaces.unknowns.space));
        let places = Places { nodes, vertices, count: batch.count };
        places.read(slab, &mut work.fields, &mut work.previous);
        let rhs = integrate::<N, P>(tensors, slab, batch, class / 2, class % 2 == 1, work, samples);
        places.add([&work.matrix, &work.skew, &rhs], sums);
    }
}

wide! {
    /// The `batch` has the first cell of each box. `fields` is a buffer.
    fn add_boxes<const N: usize, const P: usize, const V: usize, const B: usize>(
        tensors: &Tensors,
        slab: &Slab,
        batch: &Batch,
        fields: &mut [[Lanes; B]; 4],
        work: &mut Work,
        samples: &mut Samples,
        sums: &mut Sums,
    ) {
        let (layout, (nodes, vertices)) = (&const { Layout::new(N) }, box_nodes::<N, P, V, B>(slab.spaces, batch));
        let places = Places { nodes: nodes.each_ref(), vertices: vertices.each_ref(), count: batch.count };
        let [mut previous, mut rhs] = [[Lanes::ZERO; V]; 2];
        places.read(slab, fields, &mut previous);
        let [mut matrix, mut skew] = [[Lanes::ZERO; B]; 2];
        for (shape, own) in layout.of_cells[..layout.shapes].iter().enumerate() {
            for a in 0..P {
                one_turn_at_a_time();
                for v in 0..4 {
                    work.fields[v][a] = fields[v][own[a]];
                }
            }
            for i in 0..N {
                work.previous[i] = previous[own[i]];
            }
            let sides = integrate::<N, P>(tensors, slab, &batch.map(|first| first + shape as u32), shape, false, work, samples);
            for a in 0..P {
                one_turn_at_a_time();
                matrix[own[a]] += work.matrix[a];
                skew[own[a]] += work.skew[a];
            }
            for i in 0..N {
                rhs[own[i]] += sides[i];
            }
        }
        places.add([&matrix, &skew, &rhs], sums);
    }
}
