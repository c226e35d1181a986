//! Damaged cases and overrides are refused, or give a case that its own text gives again.

use super::*;

const PIECES: &[&str] = &[
    "0",
    "-1",
    "1e308",
    "1e-320",
    "nan",
    "inf",
    "9223372036854775807",
    "1.5",
    "true",
    "x",
    "h",
    "phi",
    "\"",
    "'",
    "\"\"\"",
    "[",
    "]",
    "[]",
    "{}",
    "[[1, 2]]",
    "{flux = 1}",
    "=",
    ".",
    ",",
    "#",
    "\\",
    "\n",
    "\0",
    "é",
    "\u{a0}",
    "(",
    ")",
    "*",
    "1979-05-27",
    "[walls.all]\n",
    "[[mesh]]\n",
];

/// Whether the case was accepted.
fn check(text: &str, overrides: &[&str]) -> bool {
    match Case::from_toml(text, overrides) {
        Ok(first) => {
            assert_eq!(case(&first.text, &[]).identity(), first.identity());
            assert!(first.time.end > 0.0 && first.time.end.is_finite());
            assert_eq!(first.problem.velocity.len(), first.dim);
            true
        }
        Err(error) => {
            assert!(error.is_bad_input() && error.to_string().len() < 2000, "{error}");
            false
        }
    }
}

fn mutate(text: &str, rng: &mut fastrand::Rng) -> String {
    let mut chars: Vec<char> = text.chars().collect();
    let start = rng.usize(..=chars.len());
    let end = chars.len().min(start + rng.usize(..4));
    let piece = if rng.bool() { rng.choice(PIECES).unwrap() } else { &"" };
    chars.splice(start..end, piece.chars());
    chars.into_iter().collect()
}

#[test]
fn truncated_cases() {
    let accepted = FULL.char_indices().filter(|&(end, _)| check(&FULL[..end], &[])).count();
    assert!(accepted > 10 && accepted < FULL.len() / 10, "{accepted}");
}

#[test]
fn mutated_cases() {
    let mut rng = fastrand::Rng::with_seed(1);
    let mutant = |_| (0..rng.usize(1..3)).fold(FULL.to_owned(), |text, _| mutate(&text, &mut rng));
    let accepted = (0..5000).map(mutant).filter(|text| check(text, &[])).count();
    assert!((100..4900).contains(&accepted), "{accepted}");
}

#[test]
fn any_value_for_any_key() {
    let mut rng = fastrand::Rng::with_seed(2);
    let mut accepted = 0;
    for key in keys::KEYS {
        let key = key.path.replace('*', "xmin");
        let table = key.rsplit_once('.').unwrap().0;
        for value in PIECES {
            let setting = format!("{key}={value}");
            let others =
                [format!("{key}=[{value}, {value}]"), format!("{table}={value}"), mutate(&setting, &mut rng)];
            accepted += others.iter().chain([&setting]).filter(|setting| check(FULL, &[setting])).count();
        }
    }
    assert!((100..2000).contains(&accepted), "{accepted}");
}
