//! What a case says about its materials, beams and boundaries.

use std::sync::Arc;

use super::Formula;
use crate::data::ToolPath;
use crate::formula::{Expr, Var};

/// ∂ₜH + b·∇H − ∇·(κ∇u) + r u = f in a part of the domain, where H changes through u alone.
#[derive(Clone, Debug)]
pub struct Material {
    pub name: String,
    pub region: Region,
    pub exact: Option<Formula>,
    pub source: Formula,
    pub initial: Formula,
    /// One entry, or one for each axis.
    pub conductivity: Vec<Formula>,
    /// C, without latent heat; and H(u) = ∫₀ᵘ C, with it.
    pub capacity: Formula,
    pub enthalpy: Formula,
    /// Between these temperatures the latent heat is released.
    pub melting: Option<[f64; 2]>,
    /// The latent heat in unit volume, if it is paid at a surface that melts away instead.
    pub ablation_heat: Option<Formula>,
    /// One entry for each dimension.
    pub velocity: Vec<Formula>,
    /// Whether the case gives that, if only as zeros.
    pub has_velocity: bool,
    pub reaction: Formula,
}

#[derive(Clone, Debug)]
pub enum Region {
    LevelSet(Formula),
    /// A physical name of the mesh file, and the key that gives it.
    Volume {
        key: String,
        name: String,
    },
    Rest,
}

impl Material {
    pub fn conductivity_along(&self, axis: usize) -> &Formula {
        &self.conductivity[axis.min(self.conductivity.len() - 1)]
    }

    /// Over the axes.
    pub fn greatest_conductivity(&self) -> Expr {
        self.conductivity[1..]
            .iter()
            .fold(self.conductivity[0].expr.clone(), |most, k| most.max(k.expr.clone()))
    }

    /// `expr` as it is at the initial temperature, on a boundary that faces along x.
    pub fn at_first(&self, expr: &Expr) -> Expr {
        let normal = [(Var::Nx, 1.0), (Var::Ny, 0.0), (Var::Nz, 0.0)];
        let expr = normal
            .into_iter()
            .fold(expr.clone(), |expr, (var, value)| expr.substitute(var, &Expr::constant(value)));
        expr.substitute(Var::U, &self.initial.expr.substitute(Var::T, &Expr::constant(0.0)))
    }

    pub fn is_carried(&self) -> bool {
        !self.velocity.iter().all(Formula::is_zero)
    }

    /// r u, under the reaction's name.
    pub fn reacted(&self) -> Formula {
        self.reaction.with(self.reaction.expr.clone() * Expr::variable(Var::U))
    }

    /// r u − f, under the name of what may go wrong in it.
    pub fn sink(&self) -> Formula {
        let Self { reaction: r, source: f, .. } = self;
        let expr = self.reacted().expr - f.expr.clone();
        match [r, f].map(|formula| formula.expr.as_constant().is_none()) {
            [true, true] => Formula {
                key: format!("{}*u - {}", r.key, f.key),
                text: format!("({})*u - ({})", r.text, f.text),
                expr,
            },
            [false, _] if !f.is_zero() => f.with(expr),
            _ => r.with(expr),
        }
    }

    /// ∂ₜH + ∇·(H b) at a fixed u: the heat that a change of the material itself brings to unit volume.
    pub fn gain(&self, axisymmetric: bool) -> Expr {
        let enthalpy = &self.enthalpy.expr;
        let (mut gain, mut spreading) = (enthalpy.derivative(Var::T), Expr::constant(0.0));
        for (b, axis) in self.velocity.iter().zip([Var::X, Var::Y, Var::Z]) {
            gain = gain + b.expr.clone() * enthalpy.derivative(axis);
            spreading = spreading + b.expr.derivative(axis);
        }
        if axisymmetric {
            spreading = spreading + self.velocity[0].expr.clone() / Expr::variable(Var::X);
        }
        gain + spreading * enthalpy.clone()
    }

    pub fn region(&self) -> Option<&Formula> {
        if let Region::LevelSet(region) = &self.region { Some(region) } else { None }
    }

    pub fn formulas(&self) -> impl Iterator<Item = &Formula> + Clone {
        [&self.source, &self.capacity, &self.reaction]
            .into_iter()
            .chain(&self.conductivity)
            .chain(&self.velocity)
            .chain(self.region())
    }
}

/// A source that shines down the last axis. Its intensity is exp(−2 Σ (offset/length)²).
#[derive(Clone, Debug)]
pub struct Beam {
    pub key: String,
    pub track: Track,
    /// A function of time: what the half-space below it absorbs.
    pub power: Formula,
    /// Its lengths: across its track, ahead, behind and downwards. Without a depth it heats a surface.
    pub radius: f64,
    pub front: f64,
    pub rear: f64,
    pub depth: f64,
}

#[derive(Clone, Debug)]
pub enum Track {
    Path(Arc<ToolPath>),
    /// A function of time for each dimension.
    Position(Vec<Formula>),
}

impl Beam {
    pub fn path(&self) -> Option<&Arc<ToolPath>> {
        if let Track::Path(path) = &self.track { Some(path) } else { None }
    }

    /// The power, and then any position.
    pub fn formulas(&self) -> impl Iterator<Item = &Formula> + Clone {
        let position = if let Track::Position(position) = &self.track { &position[..] } else { &[] };
        std::iter::once(&self.power).chain(position)
    }

    /// As its formulas give it; the origin if it follows a path.
    pub fn position(&self, t: f64) -> [f64; 3] {
        let mut coordinates = self.formulas().skip(1).map(|formula| formula.expr.at([0.0; 3], t));
        [(); 3].map(|()| coordinates.next().unwrap_or(0.0))
    }

    /// Of its lengths in the plane.
    pub fn narrowest(&self) -> f64 {
        self.radius.min(self.front).min(self.rear)
    }

    /// Whether it may heat between two times.
    pub fn is_on(&self, times: [f64; 2]) -> bool {
        self.power.expr.bounds(|_| times)[1] > 0.0
            && self.path().is_none_or(|path| path.during(times).next().is_some())
    }
}

/// Where two materials meet.
#[derive(Clone, Debug)]
pub struct Contact {
    pub name: String,
    /// Their numbers, ascending.
    pub between: [usize; 2],
    /// `None` if the contact is perfect.
    pub conductance: Option<Formula>,
}

/// A condition on a part of the level set's boundary.
#[derive(Clone, Debug)]
pub struct Surface {
    /// `None` for `problem.boundary`.
    pub name: Option<String>,
    /// 1 where it holds, unless an earlier surface does, and 0 elsewhere. `None` holds everywhere.
    pub selector: Option<Formula>,
    pub condition: Condition,
    /// Outwards. Its u is the temperature; or where that is given, the heat that flows in.
    pub speed: Option<Formula>,
}

impl Surface {
    /// Whether the solution moves it.
    pub fn is_free(&self) -> bool {
        self.speed.is_some() || self.condition.melts_at().is_some()
    }
}

/// A condition on a part of the background mesh's boundary.
#[derive(Clone, Debug)]
pub struct Wall {
    /// `xmin` … `zmax`, a Gmsh physical name, or `all` for the rest.
    pub name: String,
    pub condition: Condition,
}

#[derive(Clone, Debug)]
pub enum Condition {
    Temperature(Formula),
    Inflow(Box<Inflow>),
}

/// κ ∂νu = flux + transfer · (ambient − u) + emissivity · σ (ambient⁴ − u⁴), the last in kelvins.
#[derive(Clone, Debug)]
pub struct Inflow {
    pub flux: Option<Formula>,
    pub transfer: Option<Formula>,
    pub emissivity: Option<Formula>,
    pub ambient: Option<Formula>,
    /// The right-hand side, and the same without the flux.
    pub total: Formula,
    pub exchange: Expr,
    /// Heat that would take the surface beyond this temperature melts it away instead.
    pub melts_at: Option<f64>,
}

impl Condition {
    pub fn temperature(&self) -> Option<&Formula> {
        if let Self::Temperature(temperature) = self { Some(temperature) } else { None }
    }

    pub fn inflow(&self) -> Option<&Inflow> {
        if let Self::Inflow(inflow) = self { Some(inflow) } else { None }
    }

    /// Whether it lets no heat pass.
    pub fn insulates(&self) -> bool {
        self.inflow().is_some_and(|law| law.melts_at.is_none() && law.total.is_zero())
    }

    pub fn melts_at(&self) -> Option<f64> {
        self.inflow()?.melts_at
    }

    /// The temperature that it draws the body towards.
    pub fn target(&self) -> Option<&Formula> {
        self.temperature().or_else(|| self.inflow()?.ambient.as_ref())
    }

    pub fn formulas(&self) -> impl Iterator<Item = &Formula> + Clone {
        let parts = self.inflow().map(|law| [&law.flux, &law.transfer, &law.emissivity, &law.ambient]);
        self.temperature().into_iter().chain(parts.into_iter().flatten().flatten())
    }
}
