//! A condition on a wall or a surface, ready to sample.

use super::sampler::{Sampler, Sign};
use crate::case::Condition;
use crate::formula::Var;
use crate::mesh::Size;

pub struct Law {
    pub is_temperature: bool,
    /// The temperature; or the heat that flows in and its derivative in u, and then what must be checked.
    pub sampler: Sampler,
    pub melts_at: Option<f64>,
    /// If the flux is integrated apart from this law: the whole inflow, by which the surface melts.
    pub whole: Option<Sampler>,
}

impl Law {
    pub fn new(size: Size, condition: &Condition) -> Self {
        let law = match condition {
            Condition::Temperature(temperature) => {
                return Self {
                    is_temperature: true,
                    sampler: Sampler::of(size, [temperature]),
                    melts_at: None,
                    whole: None,
                };
            }
            Condition::Inflow(law) => law,
        };
        let slope = law.total.with(law.total.expr.derivative(Var::U));
        let parts = [
            (&law.flux, Sign::Any),
            (&law.transfer, Sign::NotNegative),
            (&law.emissivity, Sign::Share),
            (&law.ambient, Sign::Any),
        ];
        let checked = parts.into_iter().filter_map(|(formula, sign)| Some((formula.clone()?, sign)));
        let checked = checked.filter(|(formula, _)| formula.expr.as_constant().is_none());
        let outputs =
            [(law.total.clone(), Sign::Any), (slope, Sign::Any)].into_iter().chain(checked).collect();
        Self {
            is_temperature: false,
            sampler: Sampler::new(size, outputs),
            melts_at: law.melts_at,
            whole: None,
        }
    }

    /// Whether it is the same at all places, whichever way they face.
    pub fn is_uniform(&self) -> bool {
        ![Var::X, Var::Y, Var::Z, Var::Nx, Var::Ny, Var::Nz]
            .into_iter()
            .any(|var| self.sampler.depends_on(var))
    }

    /// Whether Nitsche's method may hold the boundary at a temperature.
    pub fn is_held(&self) -> bool {
        self.is_temperature || self.melts_at.is_some()
    }
}
