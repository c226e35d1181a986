//! The heat that comes into the domain during a slab.

use super::assembler::{Account, Sink};
use super::form::ElementMatrix;
use crate::element::{Lanes, MAX_BLOCK};

/// As a [`Sink`] it tests the terms with v = 1, so it holds the very heat that the scheme lets in.
#[derive(Clone, Debug, Default)]
pub struct Budget {
    pub source: f64,
    /// Through each condition: those of the walls, then those of the surfaces.
    pub flows: Vec<f64>,
    /// Positive for each condition that holds somewhere.
    pub contacts: Vec<f64>,
    /// The volume of material that comes in through each with no temperature given.
    pub intakes: Vec<f64>,
    /// With material that comes and goes.
    pub material: f64,
    /// The sum of the sizes of all that is added up here, and of the heat that a moving boundary sweeps.
    pub turnover: f64,
    account: Account,
}

impl Budget {
    pub fn new(conditions: usize) -> Self {
        let zeros = vec![0.0; conditions];
        Self { flows: zeros.clone(), contacts: zeros.clone(), intakes: zeros, ..Self::default() }
    }

    /// Books heats, each of which counts by its size towards the turnover.
    pub fn book(&mut self, account: Account, heats: &[f64]) {
        *match account {
            Account::Source => &mut self.source,
            Account::Condition(condition) => &mut self.flows[condition],
            Account::Material => &mut self.material,
        } += heats.iter().sum::<f64>();
        self.turnover += heats.iter().map(|heat| heat.abs()).sum::<f64>();
    }

    /// All its figures, to be summed over the ranks.
    pub fn figures(&mut self) -> impl Iterator<Item = &mut f64> {
        [&mut self.source, &mut self.material, &mut self.turnover]
            .into_iter()
            .chain(&mut self.flows)
            .chain(&mut self.contacts)
            .chain(&mut self.intakes)
    }
}

impl Sink for Budget {
    fn book_to(&mut self, account: Account) {
        self.account = account;
    }

    fn wants_matrix(&self) -> bool {
        false
    }

    fn add(&mut self, numbers: &[u32], element: &ElementMatrix) {
        let heats = element.rhs.iter().fold(Lanes::ZERO, |heats, &rhs| heats + rhs);
        self.book(self.account, &heats.0[..numbers.len() / element.nodes()]);
    }

    fn add_node(&mut self, _: u32, _: &[[f64; MAX_BLOCK]; MAX_BLOCK], residual: &[f64; MAX_BLOCK]) {
        self.book(self.account, &[-residual.iter().sum::<f64>()]);
    }
}
