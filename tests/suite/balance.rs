//! Heat flows and the heat balance, in both formulations.

use std::f64::consts::PI;

use crate::common::{SMALL_CASE, assert_close};
use crate::study::{Study, last, series};

/// The `balance.csv` of a study's latest run.
struct Ledger {
    header: String,
    rows: Vec<Vec<f64>>,
}

impl Ledger {
    fn of(study: &Study) -> Self {
        let text = study.sandbox.read("run/balance.csv");
        let row = |line: &str| line.split(',').map(|field| field.parse().unwrap()).collect();
        Self { header: text.lines().next().unwrap().into(), rows: text.lines().skip(1).map(row).collect() }
    }

    #[track_caller]
    fn column(&self, name: &str) -> Vec<f64> {
        let index = self.header.split(',').position(|column| column == name).expect(name);
        self.rows.iter().map(|row| row[index]).collect()
    }

    #[track_caller]
    fn total(&self, name: &str) -> f64 {
        *self.column(name).last().unwrap()
    }
}

/// A half disk of radius 0.7 that stands on a wall, and has every kind of condition.
const DOME: &str = "
mesh = { lower = [-1, 0], upper = [1, 1], cells = [21, 10] }
domain.level_set = 'ball(x, y, 0.7)'
problem = { capacity = 3, initial = 10, source = 4, boundary = 12 }
walls.ymin.flux = 5
surfaces.left = { where = 'x < 0', flux = 2 }
surfaces.top = { where = 'ny > 0.5', flux = 1, transfer = 3, ambient = 0 }
time = { end = 0.5, steps = 4 }";

#[test]
fn the_balance_has_a_column_for_each_condition_summed_from_the_start() {
    let study = Study::of_text(DOME);
    let run = study.solve_warned(1, "");
    let ledger = Ledger::of(&study);
    assert_eq!(ledger.header, "slab,time,stored,source,ymin,left,top,boundary,material,defect");
    for name in ["slab", "time"] {
        assert_eq!(ledger.column(name), series(&run, name));
    }
    let area = 0.49 * PI / 2.0;
    for (row, heat) in ledger.rows.iter().zip(series(&run, "heat")) {
        let [_, time, stored, source, ymin, left, top, boundary, material, defect] = row[..] else {
            panic!()
        };
        assert_close(stored + 30.0 * area, heat, 1e-4);
        assert_close(source, 4.0 * area * time, 1e-4);
        assert_close(ymin, 5.0 * 1.4 * time, 2e-3);
        assert_close(left, 2.0 * 0.35 * PI * time, 0.01);
        assert!(top < 0.0 && material == 0.0, "{row:?}");
        assert!((stored - source - ymin - left - top - boundary - defect).abs() < 1e-12, "{row:?}");
    }
    assert_eq!(run.summary["flows"].as_object().unwrap().len(), 4);
    for name in ["ymin", "left", "top", "boundary"] {
        let sums = ledger.column(name);
        assert_close(run.number(&format!("flows.{name}")), (sums[3] - sums[2]) / 0.125, 1e-10);
    }
}

#[test]
fn a_name_of_both_a_wall_and_a_surface_is_told_apart() {
    let study = Study::of_text(DOME);
    let run = study.solve(1, "walls={all.flux=5}; surfaces={all.flux=2}; problem={}");
    assert_eq!(Ledger::of(&study).header, "slab,time,stored,source,walls.all,surfaces.all,material,defect");
    assert_close(run.summary["flows"]["walls.all"].as_f64().unwrap(), 7.0, 2e-3);
    assert_close(run.summary["flows"]["surfaces.all"].as_f64().unwrap(), 1.4 * PI, 1e-3);
}

#[test]
fn the_heat_of_a_body_at_rest_balances() {
    let study = Study::of_text(DOME);
    for settings in [
        "",
        "method.degree=2; time.degree=1",
        "method.degree=3; time.degree=2",
        "time={end=0.5}",
        "time={steady=true}",
        "problem.reaction=2 + x; problem.capacity=2 + y; problem.source=exp(x - t)",
        "walls.ymin={temperature='20 + 10*t'}",
        "domain.level_set=difference(box(x, y, 1.3, 1.1), ball(x, y - 0.5, 0.2))",
        "mesh={lower=[0, 0], upper=[1, 1], cells=[10, 10], axisymmetric=true}; surfaces.left.where=y < 0.1",
        "mesh={lower=[-1, 0, -1], upper=[1, 1, 1], cells=[9, 5, 9]}; domain.level_set=ball(x, y, z, 0.7)",
    ] {
        let run = study.solve_warned(1, settings);
        let ledger = Ledger::of(&study);
        let gross: f64 = ledger.rows.last().unwrap()[2..].iter().map(|sum| sum.abs()).sum();
        let (balance, defect) = (run.number("balance"), ledger.total("defect").abs() / gross);
        println!("at rest, {settings}: {balance:.1e}");
        assert!(balance < 1e-6 && defect < 1e-6, "{settings}: {balance:e} and {defect:e}");
    }
}

#[test]
fn a_reaction_that_cancels_the_source_still_turns_heat_over() {
    let settings = "walls.ymin.flux=0; surfaces={all.flux=0}; problem={source=6, reaction=2}";
    let run = Study::of_text(DOME).solve(1, &format!("{settings}; time={{steady=true}}"));
    assert!(run.number("balance") < 1e-6, "{:e}", run.number("balance"));
}

/// Nothing flows, so the defect is measured against what rounding and the solver's tolerance might leave.
#[test]
fn a_steady_state_in_equilibrium_is_not_warned_of() {
    let study = Study::of_text(
        "units.temperature = 'K'
        mesh = { lower = [0, 0, 0], upper = [1e-3, 1e-3, 1e-3], cells = [12, 12, 12] }
        domain.level_set = 'ball(x - 5e-4, y - 5e-4, z - 5e-4, 3.1e-4)'
        problem.conductivity = 400
        surfaces.all = { transfer = 2e4, ambient = 293 }
        time.steady = true",
    );
    let from_afar = |scale| format!("problem.conductivity={scale}*(1 - u/3600); problem.initial=1300");
    for law in ["", "surfaces.all={temperature=293}"] {
        for material in [String::new(), from_afar(400.0), from_afar(0.2)] {
            let settings = format!("{law}; {material}");
            let run = study.solve(1, &settings);
            assert!(run.number("balance") < 1e-3, "{settings}: {:e}", run.number("balance"));
            ["min", "max"].into_iter().for_each(|name| assert_close(last(&run, name), 293.0, 1e-5));
        }
    }
}

/// An insulated bar that travels eight cells and turns by a radian, with its material.
const CARRIED: &str = "
mesh = { lower = [-1, -0.7], upper = [1, 0.7], cells = [30, 21] }
domain.level_set = 'box(along, across, 0.8, 0.4)'
problem = { conductivity = 0.02, initial = '100*(along + 0.4)', velocity = ['0.55 - y', 'a'] }
surfaces.all.flux = 0
time.end = 1
[define]
a = 'x + 0.3 - 0.55*t'
along = 'a*cos(t) + y*sin(t)'
across = 'y*cos(t) - a*sin(t)'";

#[test]
fn the_heat_of_a_body_that_carries_it_balances() {
    let study = Study::of_text(CARRIED);
    for settings in [
        "",
        "method.degree=2",
        "domain.level_set=(along/0.5)^2 + (across/0.3)^2 - 1",
        "surfaces.all={transfer=0.1, ambient=0}",
        "problem.source=50",
    ] {
        let run = study.solve_warned(1, settings);
        let ledger = Ledger::of(&study);
        let gained = ledger.total("stored") - ledger.total("source") - ledger.total("all");
        let (balance, drift) = (run.number("balance"), gained.abs() / last(&run, "heat"));
        println!("carried, {settings}: {balance:.1e}, and the heat drifts by {drift:.1e}");
        assert!(balance < 1e-3 && drift < 1e-3, "{settings}: {balance:e} and {drift:e}");
    }
}

#[test]
fn a_uniform_temperature_stays_uniform_under_any_motion() {
    let study = Study::of_text(CARRIED);
    let motions = [
        "",
        "problem.velocity=[0, 0]",
        "problem.velocity=[x*y, sin(3*x)]; surfaces.all={transfer=2, ambient=300}",
        "domain.level_set=ball(x, y, 0.1 + 0.5*sin(3*t)); surfaces.all={temperature=300}",
        "domain.level_set=union(ball(x - 0.6 + t, y, 0.25), ball(x + 0.6 - t, y - 0.1, 0.25))",
        "domain.level_set=ball(x - 1.2*t, y, 0.4); walls.all.flux=0",
    ];
    for (k, q) in [(1, 0), (1, 1), (2, 1)] {
        for motion in motions {
            let settings = format!("method.degree={k}; time={{end=1, steps=5, degree={q}}}; {motion}");
            let run = study.solve_warned(1, &format!("problem.initial=300; {settings}"));
            let extremes = [series(&run, "min"), series(&run, "max")].concat();
            let worst = extremes.iter().fold(0.0, |worst, u| (u / 300.0 - 1.0).abs().max(worst));
            println!("uniform, {settings}: {worst:.1e}");
            assert!(worst < 1e-11, "{settings}: {worst:e}");
        }
    }
}

#[test]
fn the_heat_that_comes_with_new_material_is_booked_as_such() {
    let study = Study::of_text(CARRIED);
    let growing =
        "domain={level_set='ball(x, y, 0.3 + 0.2*t)', deposit=300}; problem={initial=300, capacity=2}";
    study.solve(1, &format!("{growing}; time.steps=8; time.degree=1"));
    for name in ["stored", "material"] {
        assert_close(Ledger::of(&study).total(name), 600.0 * PI * (0.25 - 0.09), 1e-3);
    }
}

#[test]
fn both_formulations_find_the_flows_of_a_heated_disk_and_of_a_bar() {
    let study = Study::in_cube(2, "mesh.cells = [40, 40]\ntime.steady = true\nproblem.conductivity = 3");
    for formulation in ["method.formulation=phi-fem", "method.formulation=cut"] {
        let run =
            study.solve(1, &format!("{formulation}; domain.level_set=x^2 + y^2 - 0.49; problem.source=2"));
        assert_close(run.number("flows.boundary"), -0.98 * PI, 0.01);
        assert!(run.number("balance") < 0.01, "{}", run.summary);
        let walls = "walls={xmin.temperature=10, xmax={transfer=1.5, ambient=2}, all.flux=0}";
        let run = study.solve(1, &format!("{formulation}; {walls}"));
        assert_close(run.number("flows.xmin"), 12.0, 1e-6);
        assert_close(run.number("flows.xmax"), -12.0, 1e-6);
    }
}

#[test]
fn phi_fem_has_a_small_defect_on_a_moving_disk() {
    let run = Study::of_text(SMALL_CASE).solve(1, "method.formulation=phi-fem; time.degree=1");
    assert!(run.number("balance") < 1e-3, "{}", run.summary);
}

#[test]
fn the_balance_is_whole_across_restarts() {
    for (case, settings) in [
        (DOME, "time.steps=8"),
        (CARRIED, "surfaces.all={transfer=0.1, ambient=0}"),
        (SMALL_CASE, "method.formulation=phi-fem"),
    ] {
        let (study, settings) = (Study::of_text(case), format!("{settings}; solver.tolerance=1e-12"));
        let (whole, expected) = (study.solve_warned(1, &settings), Ledger::of(&study));
        study.attempt(2, &format!("{settings}; checkpoint.every=2; --force; --stop-after=5")).expect(0, &[]);
        // As after a crash, the file is ahead of the newest checkpoint.
        std::fs::remove_file(study.sandbox.checkpoints("run").pop().unwrap()).unwrap();
        study.attempt(1, &format!("{settings}; --restart")).expect(0, &["resuming after slab 4"]);
        let (resumed, ledger) = (study.sandbox.results("run"), Ledger::of(&study));
        assert_eq!((&ledger.header, ledger.column("slab")), (&expected.header, expected.column("slab")));
        for (ours, theirs) in ledger.rows.concat().into_iter().zip(expected.rows.concat()) {
            assert!((ours - theirs).abs() < 1e-8, "{settings}: {ours} and {theirs}");
        }
        assert!((resumed.number("balance") - whole.number("balance")).abs() < 1e-9, "{}", resumed.summary);
        // A finished run that is resumed keeps its figures.
        study.attempt(1, &format!("{settings}; --restart")).expect(0, &[]);
        for key in ["flows", "balance"] {
            assert_eq!(study.sandbox.results("run").summary[key], resumed.summary[key]);
        }
    }
}
