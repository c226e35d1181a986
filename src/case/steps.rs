//! The number of slabs.

use super::document::excerpt;
use super::keys::MAX_SLABS;
use super::values::shortest;
use super::{Steps, Time};
use crate::{Error, Result};

/// Keeps a count that is whole on paper, such as 1/h², from being rounded the wrong way.
const SLACK: f64 = 1e-6;

impl Time {
    /// The number of slabs on a mesh whose cells have diameter `h`, or `None` if the case leaves it open.
    pub fn count(&self, h: f64) -> Result<Option<u64>> {
        let (count, origin) = match &self.steps {
            Steps::Automatic => return Ok(None),
            Steps::Longest(step) => {
                let count = (self.end / step - SLACK).ceil().max(1.0);
                (count, format!("time.step: {} up to time.end = {}", shortest(*step), shortest(self.end)))
            }
            Steps::Count(formula) => {
                let count = (formula.expr.at([h, 0.0, 0.0], 0.0) + SLACK).floor();
                let mesh = formula.expr.as_constant().map_or(format!(" at h = {h:.4e}"), |_| String::new());
                (count, format!("{}: {}{mesh}", formula.key, excerpt(&formula.text)))
            }
        };
        if (1.0..=MAX_SLABS as f64).contains(&count) {
            Ok(Some(count as u64))
        } else {
            let count = shortest(count);
            Err(Error::input(format!("{origin} gives {count} slabs, but a run takes from 1 to {MAX_SLABS}")))
        }
    }
}
