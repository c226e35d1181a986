//! Cases that are easy to get wrong in silence are right, or say how to make them so.

use std::f64::consts::PI;

use crate::common::{Results, assert_close};
use crate::study::{Study, series, warnings};

/// A file of `tests/data/traps`, and what is right for it.
struct Trap {
    name: &'static str,
    /// The least and the greatest temperature.
    range: [f64; 2],
    probes: &'static [f64],
    heat: Option<f64>,
    /// Words of the warning that it may give, and the settings that follow that advice.
    remedy: Option<[&'static str; 2]>,
}

const fn trap(name: &'static str, range: [f64; 2], probes: &'static [f64]) -> Trap {
    Trap { name, range, probes, heat: None, remedy: None }
}

impl Trap {
    const fn or(self, words: &'static str, settings: &'static str) -> Self {
        Self { remedy: Some([words, settings]), ..self }
    }

    /// What is off by over 2% of the span, or by 1% in heat.
    fn fault(&self, run: &Results) -> Option<String> {
        let ([low, high], slack) = (self.range, 0.02 * (self.range[1] - self.range[0]));
        let probes =
            self.probes.iter().enumerate().map(|(i, &u)| (run.number(&format!("probes.{i}")), u, slack));
        let extremes = ["min", "max"].into_iter().map(|name| {
            let pick = if name == "min" { f64::min } else { f64::max };
            let u = series(run, name).into_iter().reduce(pick).unwrap();
            (u, u.clamp(low, high), slack)
        });
        let heat = self.heat.map(|heat| (run.number("heat"), heat, 0.01 * heat));
        let wrong =
            probes.chain(heat).chain(extremes).find(|(got, right, slack)| (got - right).abs() > *slack);
        wrong.map(|(got, right, _)| format!("{got} for {right}"))
    }

    /// Whether it is right as it stands; an error if not even its remedy makes it so.
    fn judge(&self) -> Result<bool, String> {
        let study = Study::of_file(&format!("tests/data/traps/{}.toml", self.name));
        let outcome = study.attempt(1, "checkpoint.every=0; --quiet");
        let fault = match outcome.code {
            Some(0) => self.fault(&study.sandbox.results("run")),
            code => Some(format!("the status {code:?}")),
        };
        let (Some(fault), warned) = (fault, outcome.stderr) else { return Ok(true) };
        let Some([_, settings]) = self.remedy.filter(|[words, _]| warned.contains(words)) else {
            return Err(format!("{fault}, with the warnings {warned:?}"));
        };
        self.fault(&study.solve_warned(1, settings))
            .map_or(Ok(false), |fault| Err(format!("{fault} with {settings}")))
    }
}

const TRAPS: [Trap; 16] = [
    trap("carried-billet", [300.0, 800.0], &[704.4]),
    trap("coated-rod", [0.0, 23.85], &[23.85]).or(
        "[materials.",
        "problem.conductivity=50; materials.coat={region='0.05 - d - r', conductivity=0.05}",
    ),
    trap("decaying-source", [20.0, 120.0], &[120.0]),
    trap("far-tool", [20.0, 500.0], &[20.0; 3]).or("finer mesh", "mesh.cells=[200, 40]"),
    trap("flash-heating", [300.0, 550.0], &[550.0; 2]),
    trap("forgotten-velocity", [300.0, 800.0], &[790.4]).or("problem.velocity", "problem.velocity=['v', 0]"),
    trap("insulated-inlet", [20.0, 80.0], &[20.0; 3]).or("flows in", "walls.xmin.temperature=20"),
    // The greatest temperature is that of a mesh which resolves the source.
    Trap { heat: Some(1e4), ..trap("narrow-source", [0.0, 17.0], &[1.953]) },
    trap("one-hot-side", [0.0, 400.0], &[100.0]).or("finer mesh", "mesh.cells=[160, 160]"),
    trap("part-on-wall", [0.0, 400.0], &[100.0]).or("finer mesh", "mesh.cells=[112, 96]"),
    trap("short-pulse", [20.0, 120.0], &[120.0]),
    trap("stl-plate", [0.0, 0.125], &[0.125]).or("method.degree", "method.degree=3"),
    trap("thin-fin", [0.0, 626.0], &[4.5]).or("method.degree = 3", "method.degree=3"),
    trap("thin-layer", [0.0, 41.96], &[41.96]).or(
        "[materials.",
        "problem.conductivity=50; materials.layer={region='abs(x - a - d/2) - d/2', conductivity=0.05}",
    ),
    Trap { heat: Some(49.0 * PI), ..trap("unused-wall", [0.0, 100.0], &[]) }
        .or("[surfaces.all]", "walls={}; surfaces.all.flux=0"),
    trap("wall-shock", [20.0, 1000.0], &[1000.0, 174.2, 24.6]).or("finer mesh", "mesh.cells=[80, 20]"),
];

#[test]
fn every_trap_is_right_or_gives_a_remedy_that_makes_it_so() {
    let verdicts = TRAPS.each_ref().map(|trap| (trap.name, trap.judge()));
    let report: Vec<String> = verdicts.iter().map(|(name, verdict)| format!("{name}: {verdict:?}")).collect();
    println!("{}", report.join("\n"));
    assert!(verdicts.iter().all(|(_, verdict)| verdict.is_ok()));
    assert!(verdicts.iter().filter(|(_, verdict)| *verdict == Ok(true)).count() >= 9);
}

#[test]
fn a_fin_that_is_too_thin_is_right_with_the_degree_that_it_asks_for() {
    let study = Study::of_file("tests/data/traps/thin-fin.toml");
    study.attempt(1, "").expect(0, &["thinner than", "method.degree = 3"]);
    assert_close(study.solve(1, "method.degree=3").number("probes.0"), 4.5, 0.02);
}

#[test]
fn the_variants_that_the_traps_mention_are_right_too() {
    for (name, settings, key, right, slack) in [
        ("carried-billet", "define.v=0.1; time.end=2", "probes.0", 790.4, 10.0),
        ("narrow-source", "define.x0=0.051", "heat", 1e4, 100.0),
        ("narrow-source", "problem.source=if(y > 0.098, 5e6, 0)", "heat", 1e4, 100.0),
        ("part-on-wall", "define.sink=0", "probes.0", 100.0, 8.0),
        ("part-on-wall", "define.sink=0.1", "probes.0", 100.0, 8.0),
        ("one-hot-side", "mesh.cells=[20, 20]", "probes.0", 100.0, 8.0),
        ("short-pulse", "problem.source=if(0.7 < t < 0.8, 4e9, 0)", "probes.0", 120.0, 2.0),
    ] {
        let run = Study::of_file(&format!("tests/data/traps/{name}.toml")).solve_warned(1, settings);
        assert!((run.number(key) - right).abs() < slack, "{name} with {settings}: {}", run.number(key));
    }
}

/// Asserts the heat that each load leaves in an insulated box, with automatic steps and with typed ones.
fn assert_delivers(dim: usize, cells: usize, loads: &[(&str, f64)]) {
    let case = "walls.all.flux = 0\ntime.end = 1\ndefine.'bell(a, s)' = 'exp(-pi*(a/s)^2)/s'";
    let study = Study::in_cube(dim, &format!("mesh.cells = {:?}\n{case}", vec![cells; dim]));
    let mut faults = Vec::new();
    for (load, heat) in loads {
        for steps in ["", "time.steps=3", "time.steps=2; time.degree=1; method.degree=2"] {
            let run = study.solve_warned(1, &format!("{load}; {steps}"));
            if (run.number("heat") / heat - 1.0).abs() > 0.01 {
                faults.push(format!(
                    "{load}; {steps}: {} for {heat}. {}",
                    run.number("heat"),
                    warnings(&run)
                ));
            }
        }
    }
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}

#[test]
fn narrow_switched_and_quick_loads_deliver_their_heat() {
    assert_delivers(
        2,
        8,
        &[
            ("problem.source=bell(x - 0.13, 1e-3)*bell(y - 0.31, 1e-3)", 1.0),
            ("problem.source=bell(x, 1e-5)*bell(y, 1e-5)", 1.0),
            ("problem.source=bell(x - 0.3*y, 2e-3)", 2.0),
            ("problem.source=exp((y - 1)/1e-4)/1e-4", 2.0),
            ("problem.source=if((x - 0.1)^2 + (y - 0.2)^2 < 1e-4, 1e4, 0)", PI),
            ("problem.source=if(abs(x - 0.1) < 1e-3, 250, 0)", 1.0),
            ("problem.source=if(0.4 < t < 0.401, 250, 0)", 1.0),
            ("problem.source=bell(x - 0.13, 0.01)*bell(y, 0.01)*bell(t - 0.4, 1e-3)", 1.0),
            ("problem.source=bell(x + 0.8 - 1.6*t, 0.02)*bell(y - 0.1, 0.02)", 1.0),
            ("problem.source=bell(x - 0.13, 1e-3)*bell(y, 1e-3); problem.conductivity=1 + u^2", 1.0),
            ("problem.source=if(x > 0.9, 10*t, if(abs(x) < 0.01 and y > 0.5, 300*t^2, 0.1)) - t", 0.379),
            ("problem.source=bell(x - 0.3*t, if(x > 0.3*t, 0.02, 0.06))*bell(y - 0.1, 0.03)", 1.0),
            ("walls.ymax.flux=bell(x - 0.13, 1e-3)", 1.0),
            ("walls.ymax.flux=if(abs(x - t + 0.5) < 0.01, 50, 0)", 1.0),
            ("domain.level_set=y - 0.4 - 0.1*x; surfaces.all.flux=bell(x - 0.13, 1e-3)", 1.004_988),
            (
                "domain.level_set=y - 0.4; surfaces.all.flux=0; problem.source=bell(x, 1e-3)*bell(y - 0.4, 1e-3)",
                0.5,
            ),
            ("materials.half.region=x - 0.1; materials.half.source=bell(x - 0.1, 1e-3)*bell(y, 1e-3)", 0.5),
        ],
    );
}

/// Most cells are passed over, but a spot's peak says nothing of how much lies elsewhere.
#[test]
fn a_narrow_load_on_many_cells_leaves_out_nothing_that_counts() {
    let spot = "bell(x - 0.13, 1e-7)*bell(y - 0.31, 1e-7)";
    let sums = ["0.25", "bell(x + 0.5, 0.1)*bell(y + 0.6, 0.1)"]
        .map(|more| format!("problem.source={spot} + {more}"));
    assert_delivers(2, 40, &[(&sums[0], 2.0), (&sums[1], 2.0)]);
}

#[test]
fn narrow_switched_and_quick_loads_deliver_their_heat_in_three_dimensions() {
    assert_delivers(
        3,
        4,
        &[
            ("problem.source=bell(x - 0.13, 5e-3)*bell(y - 0.31, 5e-3)*bell(z, 5e-3)", 1.0),
            ("problem.source=if((x - 0.1)^2 + (y - 0.2)^2 + z^2 < 0.01, 750, 0)", PI),
            ("problem.source=if(z > 0.99, 25, 0)", 1.0),
            ("walls.zmax.flux=bell(x - 0.13, 5e-3)*bell(y, 5e-3)*if(0.4 < t < 0.41, 100, 0)", 1.0),
            ("domain.level_set=z - 0.4; surfaces.all.flux=bell(x + 0.5 - t, 0.1)*bell(y - 0.1, 0.1)", 1.0),
        ],
    );
}

#[test]
fn material_that_is_gained_with_no_temperature_gives_a_warning() {
    let case = "mesh.cells = [12, 12]\ndomain.level_set = 'ball(x, y, 0.4 + 0.4*t)'
        problem.initial = 100\nsurfaces.all.flux = 0\ntime.end = 1";
    let study = Study::in_cube(2, case);
    study.attempt(1, "").expect(0, &["warning: ", "domain.deposit"]);
    assert_close(study.solve(1, "domain.deposit=20").number("heat"), PI * (16.0 + 20.0 * 0.48), 0.01);
}
