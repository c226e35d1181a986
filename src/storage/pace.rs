//! What a checkpoint must hold for a restart to take the very steps of the uninterrupted run.

use serde::{Deserialize, Serialize};

/// All that decides the slabs to come, beside the case and the solution.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Pace {
    /// The length of the scheduled slabs; or if the steps are automatic, of the next to be tried.
    pub step: f64,
    pub is_automatic: bool,
    /// The step that would have suited the slab after the last jump in the data.
    pub after_jump: Option<f64>,
    /// The temperatures that the data allow, and those of them that the run has met.
    pub allowed: Option<[f64; 2]>,
    pub seen: Option<[f64; 2]>,
    pub breach: Option<Breach>,
}

/// The temperature that lay furthest beyond what the data allow.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Breach {
    pub temperature: f64,
    pub limit: f64,
    pub time: f64,
    pub place: Option<[f64; 3]>,
}

impl Breach {
    pub fn excess(self) -> f64 {
        (self.temperature - self.limit).abs()
    }
}
