//! A function of one argument that is given by its values at some points.

use std::fmt;

use multiversion::multiversion;

/// How many arguments are worked on at once.
const BATCH: usize = 16;

/// Linear between its points, and constant beyond them.
pub struct Table {
    name: String,
    arguments: Vec<f64>,
    /// Piece i holds the arguments that have i of `arguments` at or below them.
    pieces: Vec<Piece>,
}

#[derive(Clone, Copy)]
struct Piece {
    start: [f64; 2],
    slope: f64,
    /// The least and the greatest value, which rounding must not pass.
    limits: [f64; 2],
}

/// Why some points make no table.
#[derive(Debug)]
pub struct Flaw {
    /// The index of the point at fault, if it is one point.
    pub point: Option<usize>,
    pub cause: String,
}

impl Table {
    /// Each point is an argument and a value, and the arguments rise.
    pub fn new(name: &str, points: &[[f64; 2]]) -> Result<Self, Flaw> {
        let flaw = |point, cause: String| Err(Flaw { point, cause });
        let &[first, .., last] = points else {
            return flaw(None, format!("a table needs at least two points, but this has {}", points.len()));
        };
        if let Some(i) = points.iter().position(|point| !point.iter().all(|number| number.is_finite())) {
            return flaw(Some(i), "the numbers must be finite".into());
        }
        let level = |start: [f64; 2]| Piece { start, slope: 0.0, limits: [start[1]; 2] };
        let mut pieces = vec![level(first)];
        for i in 1..points.len() {
            let ([a, at_a], [b, at_b]) = (points[i - 1], points[i]);
            let slope = (at_b - at_a) / (b - a);
            let cause = if b == a {
                format!(
                    "the argument {b} is repeated; for a jump, give two arguments that are slightly apart"
                )
            } else if b < a {
                format!("the arguments must rise, but {b} follows {a}; sort the table by them")
            } else if !(slope.is_finite() && (b - a).is_finite()) {
                "the step from the point before is too large or too steep to compute with".into()
            } else {
                pieces.push(Piece { start: [a, at_a], slope, limits: [at_a.min(at_b), at_a.max(at_b)] });
                continue;
            };
            return flaw(Some(i), cause);
        }
        pieces.push(level(last));
        Ok(Self { name: name.to_owned(), arguments: points.iter().map(|point| point[0]).collect(), pieces })
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    /// The arguments of the points.
    pub fn knots(&self) -> &[f64] {
        &self.arguments
    }

    /// The first and the last argument.
    pub fn range(&self) -> [f64; 2] {
        [self.arguments[0], self.arguments[self.arguments.len() - 1]]
    }

    /// How many knots are at or below `argument`.
    #[inline]
    pub fn piece(&self, argument: f64) -> usize {
        self.arguments.partition_point(|&knot| knot <= argument)
    }

    /// Replaces each argument by the value there, or by the slope above it if `slope`.
    pub fn evaluate(&self, slope: bool, arguments: &mut [f64]) {
        evaluate(self, slope, arguments);
    }

    /// The least and the greatest of what [`Self::evaluate`] gives between two arguments.
    pub fn bounds(&self, slope: bool, mut ends: [f64; 2]) -> [f64; 2] {
        let inner = self.pieces.iter().take(self.piece(ends[1]) + 1).skip(self.piece(ends[0]) + 1);
        let inner = inner.map(|piece| if slope { piece.slope } else { piece.start[1] });
        self.evaluate(slope, &mut ends);
        inner.chain(ends).fold([ends[0]; 2], |[low, high], value| [low.min(value), high.max(value)])
    }
}

#[multiversion(targets("x86_64+avx2+fma"))]
fn evaluate(table: &Table, slope: bool, arguments: &mut [f64]) {
    let (batches, rest) = arguments.as_chunks_mut::<BATCH>();
    for batch in batches {
        // Neighbouring points mostly share a piece, so all of them are tried on one after another.
        let (given, mut left) = (*batch, 0);
        for i in 0..BATCH {
            left |= u32::from(!given[i].is_nan()) << i;
        }
        while left != 0 {
            let index = table.piece(given[left.trailing_zeros() as usize % BATCH]);
            let start = if index == 0 { f64::NEG_INFINITY } else { table.arguments[index - 1] };
            let (piece, end) = (
                table.pieces[index],
                table.arguments.get(index).map_or(f64::INFINITY, |end| end.next_down()),
            );
            for i in 0..BATCH {
                let is_held = (start <= given[i]) & (given[i] <= end);
                batch[i] = if is_held { piece.at(slope, given[i]) } else { batch[i] };
                left &= !(u32::from(is_held) << i);
            }
        }
    }
    for argument in rest.iter_mut().filter(|argument| !argument.is_nan()) {
        *argument = table.pieces[table.piece(*argument)].at(slope, *argument);
    }
}

impl Piece {
    /// The value, or the `slope`.
    #[inline(always)]
    fn at(&self, slope: bool, argument: f64) -> f64 {
        // The limits also replace the NaN that an infinite argument gives on a level piece.
        let (value, [least, most]) = (self.start[1] + (argument - self.start[0]) * self.slope, self.limits);
        let value = if value > least { value } else { least };
        if slope {
            self.slope
        } else if value < most {
            value
        } else {
            most
        }
    }
}

impl fmt::Debug for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Table({}, {} points)", self.name, self.arguments.len())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_is_linear_between_its_points_and_constant_beyond() {
        let table = Table::new("k", &[[0.0, 1.0], [2.0, 5.0], [3.0, -1.0]]).unwrap();
        let arguments = [f64::NEG_INFINITY, -1.0, 0.0, 0.5, 2.0, 2.5, 0.25, 3.0, f64::INFINITY];
        let (mut values, mut slopes, mut undefined) = (arguments, arguments, [f64::NAN]);
        table.evaluate(false, &mut values);
        table.evaluate(true, &mut slopes);
        table.evaluate(false, &mut undefined);
        assert_eq!(values, [1.0, 1.0, 1.0, 2.0, 5.0, 2.0, 1.5, -1.0, -1.0]);
        assert_eq!(slopes, [0.0, 0.0, 2.0, 2.0, -6.0, -6.0, 2.0, 0.0, 0.0]);
        assert!(undefined[0].is_nan());
        let mut batches = [&arguments.repeat(5)[..], &[f64::NAN; 20]].concat();
        table.evaluate(false, &mut batches);
        assert!(batches[..45] == values.repeat(5) && batches[45..].iter().all(|value| value.is_nan()));
        assert_eq!(table.range(), [0.0, 3.0]);
        assert_eq!(
            [table.bounds(false, [0.5, 2.25]), table.bounds(true, [-1.0, 9.0])],
            [[2.0, 5.0], [-6.0, 2.0]]
        );
    }

    #[test]
    fn a_flaw_names_its_point() {
        for (points, point, cause) in [
            (&[[0.0, 1.0]][..], None, "at least two points"),
            (&[[0.0, 1.0], [2.0, 1.0], [1.0, 1.0]], Some(2), "1 follows 2"),
            (&[[0.0, 1.0], [0.0, 2.0]], Some(1), "repeated"),
            (&[[0.0, f64::NAN], [1.0, 2.0]], Some(0), "finite"),
            (&[[0.0, -1e308], [1.0, 1e308]], Some(1), "too steep"),
        ] {
            let flaw = Table::new("k", points).unwrap_err();
            assert!(flaw.point == point && flaw.cause.contains(cause), "{flaw:?}");
        }
    }
}
