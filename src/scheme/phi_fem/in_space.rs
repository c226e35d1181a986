//! [The integrals over cells](super::cells) in space alone, at the first Gauss point, as [a domain at rest](super::resting) keeps them.

use std::rc::Rc;

use multiversion::multiversion;

use super::cell_values::CellValues;
use super::cells::{Forms, integrate, number, orders, time_jump};
use super::element::Element;
use super::slab::{Before, Slab};
use crate::element::Derivatives;
use crate::error::Result;
use crate::mesh::Adjacency;
use crate::scheme::assembler::{Assembler, Sink};
use crate::scheme::batch::batches;
use crate::scheme::form::{ElementMatrix, Form};

pub struct InSpace {
    /// Each of the [`Forms`], and the matrix of the time jump.
    pub terms: Vec<([usize; 2], Assembler)>,
    pub mass: Assembler,
    /// They hold for all steps between these: the band term leaves out the same.
    pub steps: [f64; 2],
}

impl InSpace {
    pub fn new(element: &Element, slab: &Slab, pattern: &Rc<Adjacency>) -> Self {
        let (orders, zeros) =
            (orders(element, !slab.sets.band.is_empty()), || Assembler::new(pattern.clone(), 1));
        Self {
            terms: orders.iter().map(|&it| (it, zeros())).collect(),
            mass: zeros(),
            steps: [0.0, f64::INFINITY],
        }
    }

    pub fn add<const D: usize>(
        &mut self,
        element: &Element,
        slab: &Slab,
        cells: &[u32],
        in_band: bool,
    ) -> Result<()> {
        let before = Before::Slab(&vec![0.0; slab.dofs.of_node.len()]);
        add_in_space::<D>(element, &Slab { before, ..*slab }, cells, in_band, self)
    }
}

#[multiversion(targets("x86_64+avx2+fma"))]
fn add_in_space<const D: usize>(
    element: &Element,
    slab: &Slab,
    cells: &[u32],
    in_band: bool,
    InSpace { terms, mass, steps }: &mut InSpace,
) -> Result<()> {
    let (mut values, mut forms) = (CellValues::<D>::new(element, slab), Forms::default());
    let (mut matrix, mut numbers, n) = (ElementMatrix::default(), Vec::new(), values.shapes.len());
    let count = orders(element, in_band).len();
    for batch in batches(cells) {
        number(slab, &batch, &mut numbers);
        let mut scatter = |form: &mut Form, sums: &mut Assembler| {
            matrix.begin(n, 1);
            matrix.add(form, 1.0, &[1.0; 3], &[1.0; 3]);
            sums.add(&numbers, &matrix);
        };
        values.reinit(&batch);
        values.at_time(
            &batch,
            &element.time.gauss[0],
            if in_band { Derivatives::Second } else { Derivatives::First },
        )?;
        terms[..count].iter().for_each(|&([test, trial], _)| forms[test][trial].begin(n));
        integrate(element, (slab.step, steps), in_band, &mut values, &mut forms);
        terms[..count].iter_mut().for_each(|([test, trial], sums)| scatter(&mut forms[*test][*trial], sums));
        time_jump(element, slab, &batch, &mut values, &mut forms[0][0])?;
        scatter(&mut forms[0][0], mass);
    }
    Ok(())
}
