//! A slab in which the motion pauses is solved as one of a body at rest.

use crate::common::assert_close;
use crate::study::{Study, series};

/// A steel disk with a copper core is pushed along, waits in a furnace, and is pushed again. It has a heater and a slit.
const PUSHED: &str = r#"
units.temperature = "K"
define.shift = "1e-3*(min(t, 4) + max(t - 12, 0)) + creep*t"
define.creep = 0
mesh = { lower = [-0.03, -0.03], upper = [0.04, 0.03], cells = [35, 30] }
domain = { level_set = "difference(ball(x - shift, y, 0.0213), box(x, y - 0.0131, 1, 5e-4))", deposit = 300 }
problem = { initial = 300, capacity = 4e6, conductivity = "50 - u/50", source = "if(x < 0.0011, 2e7, 0)" }
materials.core = { region = "ball(x - shift, y, 0.0077)", conductivity = 400 }
surfaces.all = { transfer = 200, emissivity = 0.8, ambient = "1200 + 10*t" }
time = { end = 16, steps = 16, degree = 1 }
output.probes = [[0.005, 0], [0.002, 0.016], [0.002, -0.019]]
"#;

#[test]
fn a_pause_gives_what_a_motion_too_slow_to_matter_does() {
    let study = Study::of_text(PUSHED);
    for settings in [
        "",
        "method.degree=2",
        "problem.velocity=[0, '1e-4*x']",
        "surfaces.wet={where='y < -t/1e3', temperature=300}",
    ] {
        let [paused, creeping] =
            ["0", "1e-30"].map(|creep| study.solve_warned(1, &format!("{settings}; define.creep={creep}")));
        for column in ["volume", "heat", "probe_1", "probe_2", "probe_3"] {
            for (paused, creeping) in series(&paused, column).into_iter().zip(series(&creeping, column)) {
                assert_close(paused, creeping, if settings.contains("degree") { 1e-7 } else { 1e-4 });
            }
        }
    }
    for slab in [4, 7, 12] {
        study.assert_resumes(slab, "");
    }
}
