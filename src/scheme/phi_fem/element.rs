//! All of the scheme that is the same in every slab: bases, rules and coefficients.

use super::materials::Materials;
use crate::case::Case;
use crate::element::{Lagrange, Lanes, Rule, Tabulation, TimeBasis};
use crate::mesh::Size;
use crate::scheme::face_order::FaceOrder;
use crate::scheme::spaces::data_degree;

/// The three bases at the points of one rule.
pub struct Tabulations {
    pub rule: Rule,
    /// ψ, the basis of w and v.
    pub basis: Tabulation,
    /// The bases of φ and g, and of f and u⁰.
    pub geometry: Tabulation,
    pub data: Tabulation,
}

impl Tabulations {
    /// For a rule on a cell or, if it has a dimension less, on the face λ_d = 0.
    pub fn new(case: &Case, rule: Rule) -> Self {
        let table = |degree: usize| Tabulation::new(&Lagrange::new(case.dim, degree), &rule.points);
        let method = &case.method;
        Self {
            basis: table(method.degree),
            geometry: table(method.level_set_degree),
            data: table(data_degree(method)),
            rule,
        }
    }
}

pub struct Element {
    pub time: TimeBasis,
    pub materials: Materials,
    /// γ.
    pub gamma: f64,
    /// By how many times itself γ grows where advection rules.
    pub boost: f64,
    pub degree: usize,
    /// Whether the faces outside the band have a penalty too.
    pub is_swept: bool,
    pub cell: Tabulations,
    pub ghost_face: Tabulations,
    pub outer_face: Tabulations,
    /// Of the nodes of w, and of those of φ and g.
    pub basis_order: FaceOrder,
    pub geometry_order: FaceOrder,
    /// Whether heat is stored, as it is unless the problem is steady.
    pub stores: bool,
    /// Nitsche's penalty, in units of κ |face| / |cell|.
    pub penalty: f64,
}

impl Element {
    /// γ where a cell has this Péclet number. At k ≥ 2 a body that carries its heat is unstable with γ = 1
    /// from a Péclet number of about 10, and so is one with a larger γ and short steps below about 2.
    #[inline(always)]
    pub fn gamma_at(&self, peclet: Lanes) -> Lanes {
        Lanes::from_fn(|lane| {
            self.gamma * (1.0 + self.boost * ((peclet.0[lane] - 2.5) / 5.0).clamp(0.0, 1.0))
        })
    }

    pub fn new(case: &Case, size: Size) -> Self {
        let (dim, method) = (case.dim, &case.method);
        // Exact for products of φψ up to ℓ = 2. Beyond that, the terms of φ that are missed are smaller
        // than the scheme's own error.
        let degree = 2 * (method.degree + method.level_set_degree.min(2));
        let order = |degree: usize| FaceOrder::new(&Lagrange::new(dim, degree));
        // Four times the constant of the trace inequality (Warburton and Hesthaven) for the gradient of φv.
        let p = method.degree + if case.level_set.is_some() { method.level_set_degree } else { 0 };
        Self {
            time: TimeBasis::new(case.time.degree),
            materials: Materials::new(case, size),
            gamma: method.gamma,
            degree: method.degree,
            is_swept: method.is_swept,
            boost: [0.0, 9.0, 29.0][method.degree - 1],
            cell: Tabulations::new(case, Rule::new(dim, degree)),
            ghost_face: Tabulations::new(case, Rule::new(dim - 1, degree - 2)),
            outer_face: Tabulations::new(case, Rule::new(dim - 1, degree - 1)),
            basis_order: order(method.degree),
            geometry_order: order(method.level_set_degree),
            stores: !case.time.steady,
            penalty: 4.0 * (p * (p + dim - 1)) as f64 / dim as f64,
        }
    }
}
