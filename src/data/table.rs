//! A function of one argument that is given by its values at some points.

use std::fmt;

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

    /// The value, and the slope above the argument.
    pub fn at(&self, argument: f64) -> [f64; 2] {
        if argument.is_nan() {
            [argument; 2]
        } else {
            self.on_piece(self.piece(argument), &[argument]).map(|[it]| it)
        }
    }

    /// The values and the slopes according to one [`Self::piece`].
    #[inline(always)]
    pub fn on_piece<const N: usize>(&self, piece: usize, arguments: &[f64; N]) -> [[f64; N]; 2] {
        let (Piece { start, slope, limits: [least, most] }, mut values) = (self.pieces[piece], *arguments);
        for argument in &mut values {
            // The limits also replace the NaN that an infinite argument gives on a level piece.
            let value = start[1] + (*argument - start[0]) * slope;
            let value = if value > least { value } else { least };
            *argument = if value < most { value } else { most };
        }
        [values, [slope; N]]
    }

    /// The least and the greatest value, or `slope`, between two arguments.
    pub fn bounds(&self, slope: bool, ends: [f64; 2]) -> [f64; 2] {
        let inner = self.pieces.iter().take(self.piece(ends[1]) + 1).skip(self.piece(ends[0]) + 1);
        let inner = inner.map(|piece| if slope { piece.slope } else { piece.start[1] });
        let ends = ends.map(|end| self.at(end)[usize::from(slope)]);
        inner.chain(ends).fold([ends[0]; 2], |[low, high], value| [low.min(value), high.max(value)])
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
        let [values, slopes] = [0, 1].map(|order| arguments.map(|argument| table.at(argument)[order]));
        assert_eq!(values, [1.0, 1.0, 1.0, 2.0, 5.0, 2.0, 1.5, -1.0, -1.0]);
        assert_eq!(slopes, [0.0, 0.0, 2.0, 2.0, -6.0, -6.0, 2.0, 0.0, 0.0]);
        assert!(table.at(f64::NAN).iter().all(|value| value.is_nan()));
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
