//! The cases that are built into the program.

use super::Case;

macro_rules! bundle {
    ($($name:literal: $description:literal,)*) => {
        &[$(($name, $description, include_str!(concat!("../../cases/", $name, ".toml"))),)*]
    };
}

impl Case {
    /// The name, a one-line description and the text of each bundled case.
    pub(crate) fn bundled() -> &'static [(&'static str, &'static str, &'static str)] {
        bundle! {
            "disk": "a disk that slides along the x axis (2D, from the paper)",
            "disk-decay": "the sliding disk with a solution that decays in time (2D)",
            "star": "a five-pointed star that turns (2D, from the paper)",
            "popcorn": "a ball with twelve bumps that turns (3D, from the paper)",
            "travelling-circle": "a fast circle at third order in space and time (2D)",
            "quench": "a steel ring quenched in water, in SI units (3D)",
            "hot-tool": "a hot tool that crosses an insulated plate (2D)",
            "melting-front": "water behind a melting front, with Neumann's solution (2D)",
            "drops": "two heated drops that merge and part (2D)",
        }
    }
}
