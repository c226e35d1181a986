mod files;
mod mutation;
mod refusals;
mod settings;

use super::*;

/// The least that makes a case.
const DISK: &str = r#"
[mesh]
lower = [-2, -2]
upper = [2, 2]
cells = [8, 8]  # coarse

[domain]
level_set = "x^2 + y^2 - 1"

[time]
end = 1
"#;

/// A case that sets nearly every key.
const FULL: &str = r#"
# 20 °C
[define]
n = 4
speed = "0.5"
"bump(a, b)" = "exp(-((x - a)^2 + (y - b)^2) / 0.09)"

[mesh]
lower = [-2, "-pi/2"]
upper = [2.5, 2]
cells = ["2*n", 6.0]

[domain]
level_set = "(x - speed*t)^2 + y^2 - 1"

[problem]
exact = "phi * bump(0, 1)"
source = 3
initial = "x"
boundary = 300
conductivity = "2 + x"
capacity = 4e6
velocity = ["speed", 0]
reaction = -1

[walls]
xmin.flux = 0
ymax = { temperature = "300 + t" }

[walls.all]
transfer = 25
ambient = 293.15

[time]
end = "n/2"
steps = "1/h"
degree = 1

[method]
degree = 2
level_set_degree = 4
gamma = 10

[solver]
preconditioner = "block-jacobi"
tolerance = 1e-10
max_iterations = 50

[checkpoint]
every = 0
keep = 3

[output]
probes = [[0.5, 0.25], ["1/4", 0]]
errors = false
"#;

const BALL: [&str; 3] = ["mesh.lower=[-2,-2,-2]", "mesh.upper=[2,2,2]", "mesh.cells=[4,4,4]"];

#[track_caller]
fn case(text: &str, overrides: &[&str]) -> Case {
    Case::from_toml(text, overrides).unwrap()
}

#[track_caller]
fn assert_refused<T>(result: crate::Result<T>, words: &str) {
    let Err(error) = result else { panic!("accepted, but expected: {words}") };
    assert!(error.is_bad_input() && error.to_string().contains(words), "{error}\nexpected: {words}");
}
