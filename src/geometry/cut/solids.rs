//! The domain and the materials' regions, as combinations of primitives.

use std::cell::RefCell;
use std::rc::Rc;

use super::recent::Recent;
use crate::case::{Case, Region};
use crate::element::{Point, norm};
use crate::formula::{Csg, Expr, Logic, Primitive, Tape, Var};
use crate::mesh::Size;

/// Stands for a value that is not finite. An undefined one is positive.
const HUGE: f64 = 1e150;

/// A field is known to this share of a cell.
const FIELD_ROUNDING: f64 = 1e-9;

/// What holds a place.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    /// A material, or nothing.
    Known(Option<u16>),
    /// That depends on the sign of this primitive.
    DependsOn(usize),
}

/// A primitive at a point.
#[derive(Clone, Copy, Default)]
pub struct Jet {
    pub value: f64,
    pub gradient: Point,
    pub rate: f64,
}

/// A primitive that no formula gives.
pub trait Field {
    fn jet(&self, t: f64, point: Point) -> Jet;

    /// Whether it is negative throughout a box, if it has one sign there.
    fn is_negative_in(&self, corners: [Point; 2]) -> Option<bool>;
}

enum Source {
    /// The value, the gradient and the derivative in time.
    Formula(Tape),
    Field(Rc<dyn Field>),
}

pub struct Function {
    /// Its place among the primitives.
    pub number: usize,
    source: Source,
    /// If it is a shape or a field.
    recent: Option<RefCell<Recent<Jet>>>,
    /// A point nearer than this to the zero set is on it.
    rounding: f64,
    pub is_plane: bool,
    pub is_shape: bool,
    pub moves: bool,
}

#[derive(Clone, Copy)]
enum Test {
    Solid(usize),
    Volume(usize),
}

pub struct Solids {
    pub(super) csg: Csg,
    pub functions: Vec<Function>,
    /// For each material but the last, which holds what is left. The domain is solid 0.
    tests: Vec<Test>,
    /// The last of the functions, if the domain also ends at a free boundary.
    pub(super) front: Option<usize>,
    /// Whether any changes during the run; and of the primitives and the solids that do, the formula and its rate.
    pub moves: bool,
    pub(super) motions: Vec<[Expr; 2]>,
    /// Whether they grow by beads or by layers, whose faces have no speed.
    pub prints: bool,
    /// The degree of a curved facet.
    pub degree: usize,
}

impl Solids {
    pub fn new(case: &Case, size: Size) -> Self {
        Self::of(case, size, case.typed_level_set.clone())
    }

    /// With the domain where both `fixed` and the field that is given to [`Self::follow`] are negative.
    pub fn with_front(case: &Case, size: Size, fixed: Expr) -> Self {
        let mut solids = Self::of(case, size, fixed);
        let (number, everywhere) = (
            solids.functions.len(),
            Primitive { expr: Expr::constant(-1.0), is_plane: false, is_shape: false },
        );
        let function = Function::new(number, &everywhere, size);
        solids.functions.push(Function { rounding: FIELD_ROUNDING * size.width, moves: true, ..function });
        Self { front: Some(number), moves: true, ..solids }
    }

    pub fn follow(&mut self, field: Rc<dyn Field>) {
        let function = &mut self.functions[self.front.expect("the case has a free boundary")];
        (function.source, function.recent) = (Source::Field(field), Some(Recent::new().into()));
    }

    fn of(case: &Case, size: Size, domain: Expr) -> Self {
        let (mut solids, mut volumes) = (vec![domain], 0..);
        let test = |region: &Region| match region {
            Region::LevelSet(formula) => {
                solids.push(formula.expr.clone());
                Some(Test::Solid(solids.len() - 1))
            }
            Region::Volume { .. } => volumes.next().map(Test::Volume),
            Region::Rest => None,
        };
        let tests = case.materials().map(|material| &material.region).filter_map(test).collect();
        let csg = Csg::new(&solids, size.bounds);
        let formulas = csg.primitives.iter().map(|primitive| &primitive.expr).chain(&solids);
        let motion = |expr: &Expr| expr.depends_on(Var::T).then(|| [expr.clone(), expr.derivative(Var::T)]);
        Self {
            functions: csg
                .primitives
                .iter()
                .enumerate()
                .map(|(i, primitive)| Function::new(i, primitive, size))
                .collect(),
            front: None,
            moves: solids.iter().any(|solid| solid.depends_on(Var::T)),
            motions: formulas.filter_map(motion).collect(),
            prints: !csg.beads.is_empty() || case.lays_layers(),
            degree: case.method.degree.max(2),
            csg,
            tests,
        }
    }

    pub fn primitive(&self, primitive: usize) -> &Expr {
        &self.csg.primitives[primitive].expr
    }

    pub fn is_front(&self, primitive: usize) -> bool {
        self.front == Some(primitive)
    }

    /// Given which primitives are negative.
    pub fn is_in_domain(&self, negative: &[Option<bool>]) -> Option<bool> {
        match self.front.map_or(Some(true), |front| negative[front]) {
            Some(true) => self.csg.logic.contains(0, negative),
            Some(false) => Some(false),
            None => self.csg.logic.contains(0, negative).filter(|is_inside| !is_inside),
        }
    }

    /// Whether all of the domain lies where a primitive is negative.
    pub fn bounds_domain(&self, primitive: usize) -> bool {
        let signs: Vec<_> = (0..self.functions.len()).map(|i| (i == primitive).then_some(false)).collect();
        self.is_in_domain(&signs) == Some(false)
    }

    /// That of a domain with a free boundary: the greatest of the primitives that bound it.
    pub fn level_set(&self, t: f64, points: &[Point]) -> Vec<f64> {
        let mut values = vec![f64::MIN; points.len()];
        for function in self.functions.iter().filter(|function| self.bounds_domain(function.number)) {
            values
                .iter_mut()
                .zip(function.jets(t, points))
                .for_each(|(value, jet)| *value = value.max(jet.value));
        }
        values
    }

    /// Given their `logic` around a place, which primitives are negative there, and the mesh file's volume that holds it.
    pub fn judge(&self, logic: &Logic, negative: &[Option<bool>], volume: Option<usize>) -> Verdict {
        let contains = |solid: usize| logic.decide(solid, negative);
        let material = || {
            let is_behind = |front: usize| negative[front].ok_or(front);
            if self.front.map(is_behind) == Some(Ok(false))
                || !contains(0)?
                || !self.front.map_or(Ok(true), is_behind)?
            {
                return Ok(None);
            }
            for (test, material) in self.tests.iter().zip(0..) {
                match *test {
                    Test::Solid(solid) if contains(solid)? => return Ok(Some(material)),
                    Test::Volume(index) if volume == Some(index) => return Ok(Some(material)),
                    _ => {}
                }
            }
            Ok(Some(self.tests.len() as u16))
        };
        material().map_or_else(Verdict::DependsOn, Verdict::Known)
    }

    /// The primitive at which the domain ends within rounding of `point`, in the direction `outward`.
    pub fn end_at(&self, t: f64, point: Point, outward: Point) -> Option<usize> {
        let signs = |side: f64| {
            let is_negative = |function: &Function| {
                let beyond = [0, 1, 2].map(|c| point[c] + side * function.rounding * outward[c]);
                Some(function.jets(t, &[beyond])[0].value < 0.0)
            };
            self.functions.iter().map(is_negative).collect::<Vec<_>>()
        };
        let beyond = Some(signs(4.0)).filter(|beyond| self.is_in_domain(beyond) == Some(false))?;
        Some(signs(-4.0).into_iter().zip(beyond).position(|(within, beyond)| within != beyond).unwrap_or(0))
    }
}

impl Function {
    fn new(number: usize, primitive: &Primitive, size: Size) -> Self {
        let &Primitive { ref expr, is_plane, is_shape } = primitive;
        let outputs: Vec<Expr> = [expr.clone()]
            .into_iter()
            .chain([Var::X, Var::Y, Var::Z, Var::T].map(|var| expr.derivative(var)))
            .collect();
        // An STL file has about seven digits.
        let reach = size.bounds.as_flattened().iter().fold(0.0, |most, x| x.abs().max(most));
        let rounding = (reach * if is_shape { 2e-7 } else { 1e-14 }).min(1e-3 * size.width);
        Self {
            number,
            source: Source::Formula(Tape::compile(&outputs)),
            recent: is_shape.then(|| Recent::new().into()),
            rounding,
            is_plane,
            is_shape,
            moves: expr.depends_on(Var::T),
        }
    }

    /// Whether it is negative throughout a box, if it has one sign there and a little beyond.
    pub fn is_negative_in(&self, t: f64, [lower, upper]: [Point; 2]) -> Option<bool> {
        let (tape, margin) = match &self.source {
            Source::Formula(tape) => (tape, 2.0 * self.rounding),
            Source::Field(field) => return field.is_negative_in([lower, upper]),
        };
        match tape.bounds(lower.map(|x| x - margin), upper.map(|x| x + margin), [t; 2]) {
            [least, _] if least > 0.0 => Some(false),
            [_, most] if most < 0.0 => Some(true),
            _ => None,
        }
    }

    /// The values are finite, and exactly 0 within rounding of the zero set.
    pub fn jets(&self, t: f64, points: &[Point]) -> Vec<Jet> {
        match &self.recent {
            Some(recent) => recent.borrow_mut().at(t, points, |points| self.evaluate(t, points)),
            None => self.evaluate(t, points),
        }
    }

    fn evaluate(&self, t: f64, points: &[Point]) -> Vec<Jet> {
        let tidy = |jet @ Jet { value, gradient, .. }: Jet| {
            let value = match value {
                _ if value.is_nan() => HUGE,
                _ if value.abs() <= self.rounding * norm(gradient) && norm(gradient).is_finite() => 0.0,
                _ => value.clamp(-HUGE, HUGE),
            };
            Jet { value, ..jet }
        };
        match &self.source {
            Source::Field(field) => points.iter().map(|&point| tidy(field.jet(t, point))).collect(),
            Source::Formula(tape) => {
                let (n, out) = (points.len(), tape.values(t, points));
                let jet = |i: usize| Jet {
                    value: out[i],
                    gradient: [1, 2, 3].map(|j| out[j * n + i]),
                    rate: out[4 * n + i],
                };
                (0..n).map(jet).map(tidy).collect()
            }
        }
    }
}
