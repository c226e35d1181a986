//! A domain at rest, whose coefficients do not depend on t. Its terms are integrated in space once, and a slab's matrix is
//!
//! ```text
//! Σₐ Σ_b (∫ θ⁽ᵃ⁾ ⊗ θ⁽ᵇ⁾ dt) Sᵃᵇ  +  θ(t₀) ⊗ θ(t₀) M
//! ```
//!
//! where a and b say whether the test and the trial function are differentiated in time. The walls are left out.

use std::cell::{Ref, RefCell};
use std::rc::Rc;

use super::cells::{self, Terms, in_time};
use super::element::Element;
use super::faces;
use super::in_space::InSpace;
use super::slab::{Before, Slab};
use crate::case::{Case, Formula};
use crate::element::{MAX_BLOCK, TimeBasis};
use crate::error::Result;
use crate::formula::Var;
use crate::linalg::Planes;
use crate::mesh::{Adjacency, Size};
use crate::scheme::assembler::Assembler;

type Block = [[f64; MAX_BLOCK]; MAX_BLOCK];

pub struct Resting {
    /// With one function of time, for the faces.
    plain: Element,
    /// Whether f or g depends on t.
    pub loads_change: bool,
    kept: RefCell<Option<Matrices>>,
}

struct Matrices {
    pattern: Rc<Adjacency>,
    /// Each Sᵃᵇ that is not 0, with its a and b, and with its right-hand side at the first Gauss point.
    terms: Vec<([usize; 2], Vec<f64>, Vec<f64>)>,
    mass: Vec<f64>,
    /// That of the slab for which they were made; and see [`InSpace::steps`].
    step: f64,
    steps: [f64; 2],
}

impl Resting {
    /// If the case, whose g is the `lift`, is such a one.
    pub fn new(case: &Case, size: Size, lift: &Formula) -> Option<Self> {
        let (problem, changes) = (&case.problem, |formula: &Formula| formula.expr.depends_on(Var::T));
        let loads_change = changes(&problem.source) || changes(lift);
        let mut coefficients = problem.formulas().filter(|it| !std::ptr::eq(*it, &problem.source));
        // The gradient of g has terms on the faces too.
        let is_suited = !(case.time.steady || case.moves() || loads_change && lift.varies_in_space());
        (is_suited && !coefficients.any(changes)).then(|| Self {
            plain: Element { time: TimeBasis::new(0), ..Element::new(case, size) },
            loads_change,
            kept: RefCell::default(),
        })
    }

    /// Drops all that belongs to the present spaces.
    pub fn forget(&mut self) {
        self.kept.take();
    }

    fn matrices<const D: usize>(&self, element: &Element, slab: &Slab) -> Result<Ref<'_, Matrices>> {
        let hold = |kept: &Matrices| {
            kept.step == slab.step || kept.steps[0] < slab.step && slab.step < kept.steps[1]
        };
        self.kept.borrow_mut().take_if(|kept| !hold(kept));
        if self.kept.borrow().is_none() {
            self.kept.replace(Some(self.integrate::<D>(element, slab)?));
        }
        Ok(Ref::map(self.kept.borrow(), |kept| kept.as_ref().expect("they have just been made")))
    }

    fn integrate<const D: usize>(&self, element: &Element, slab: &Slab) -> Result<Matrices> {
        let pattern: Rc<Adjacency> = slab.dofs.couplings(slab.spaces, slab.sets).into();
        let mut sums = InSpace::new(element, slab, &pattern);
        sums.add::<D>(element, slab, &slab.sets.inner(), false)?;
        sums.add::<D>(element, slab, &slab.sets.band, true)?;
        let (unit, plain) = (&Slab { step: 1.0, ..*slab }, &mut sums.terms[0].1);
        faces::add_ghost_penalty::<D>(&self.plain, unit, plain)?;
        faces::add_boundary::<D>(&self.plain, unit, &slab.sets.outer_faces, None, plain)?;
        let term = |(orders, sums): (_, Assembler)| {
            let (values, rhs) = sums.into_parts();
            (orders, values, rhs)
        };
        let terms = sums.terms.into_iter().map(term).collect();
        Ok(Matrices { pattern, terms, mass: sums.mass.into_parts().0, step: slab.step, steps: sums.steps })
    }

    /// This rank's share of the right-hand side. An error is this rank's alone.
    pub fn rhs<const D: usize>(&self, element: &Element, slab: &Slab) -> Result<Planes> {
        let (Matrices { pattern, terms, mass, .. }, time) =
            (&*self.matrices::<D>(element, slab)?, &element.time);
        let mut rhs = Planes::zeros(time.block(), pattern.len());
        let mut add = |values: &[f64], factors: [f64; MAX_BLOCK]| {
            for g in 0..time.block() {
                rhs.plane_mut(g).iter_mut().zip(values).for_each(|(sum, value)| *sum += factors[g] * value);
            }
        };
        for ([test, _], _, known) in terms.iter().filter(|_| !self.loads_change) {
            add(known, integral(time, slab.step, [*test, 0]).map(|row| row.iter().sum()));
        }
        if let Before::Slab(before) = slab.before {
            let row = |row: usize| {
                let entries = pattern.row(row).iter().zip(&mass[pattern.starts[row] as usize..]);
                // w may be unknown across a ghost face.
                let coupled = entries.filter(|(_, mass)| **mass != 0.0);
                coupled.map(|(&column, mass)| mass * before[slab.dofs.nodes[column as usize] as usize]).sum()
            };
            add(&(0..pattern.len()).map(row).collect::<Vec<_>>(), time.start);
        } else {
            cells::add::<D>(element, slab, &slab.sets.active, Terms::Before, &mut rhs)?;
        }
        if self.loads_change {
            cells::add::<D>(element, slab, &slab.sets.inner(), Terms::InnerLoads, &mut rhs)?;
            cells::add::<D>(element, slab, &slab.sets.band, Terms::BandLoads, &mut rhs)?;
        }
        Ok(rhs)
    }

    /// The same with the matrix.
    pub fn assemble<const D: usize>(&self, element: &Element, slab: &Slab) -> Result<Assembler> {
        let (rhs, time) = (self.rhs::<D>(element, slab)?.joined(), &element.time);
        let Matrices { pattern, terms, mass, .. } = &*self.matrices::<D>(element, slab)?;
        let mut products = vec![(time.start.map(|a| time.start.map(|b| a * b)), &mass[..])];
        products.extend(
            terms.iter().map(|(orders, values, _)| (integral(time, slab.step, *orders), &values[..])),
        );
        let values = [sum::<1>, sum::<2>, sum::<3>][time.block() - 1](&products);
        Ok(Assembler::holding(pattern.clone(), time.block(), values, rhs))
    }
}

/// ∫ θ⁽ᵃ⁾ ⊗ θ⁽ᵇ⁾ dt.
fn integral(time: &TimeBasis, step: f64, [a, b]: [usize; 2]) -> Block {
    let entry = |i: usize, j: usize| {
        let terms = time.gauss.iter().map(|gauss| (gauss.weight * step, in_time(gauss, step)));
        terms.map(|(duration, theta)| duration * theta[a][i] * theta[b][j]).sum()
    };
    [0, 1, 2].map(|i| [0, 1, 2].map(|j| entry(i, j)))
}

/// The blocks of a sum of Kronecker products.
fn sum<const B: usize>(products: &[(Block, &[f64])]) -> Vec<f64> {
    let block = |entry: usize| {
        let mut sums = [[0.0; B]; B];
        for (factors, values) in products {
            (0..B * B).for_each(|k| sums[k / B][k % B] += factors[k / B][k % B] * values[entry]);
        }
        sums
    };
    (0..products[0].1.len()).map(block).collect::<Vec<_>>().into_flattened().into_flattened()
}
