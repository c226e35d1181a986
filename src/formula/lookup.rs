//! Tables and piecewise polynomials on a block of arguments, each with its derivative.
//!
//! Neighbouring points mostly lie in a few pieces. So all arguments are tried on each piece that their range meets.

use super::op::Op;
use super::piecewise::Piecewise;
use crate::data::Table;
use crate::wide::{one_turn_at_a_time, wide};

pub(super) const LANES: usize = 8;
type Lanes = [f64; LANES];

/// Arguments whose range meets more pieces than this are taken a few at a time, on only the pieces that hold one.
const MOST_PIECES: usize = 6;

trait Pieces {
    /// Where each piece but the first begins.
    fn joints(&self) -> &[f64];

    /// The function and its derivative according to one piece.
    fn on(&self, piece: usize, arguments: &Lanes) -> [Lanes; 2];
}

impl Pieces for Table {
    #[inline(always)]
    fn joints(&self) -> &[f64] {
        self.knots()
    }

    #[inline(always)]
    fn on(&self, piece: usize, arguments: &Lanes) -> [Lanes; 2] {
        self.on_piece(piece, arguments)
    }
}

impl Pieces for Piecewise {
    #[inline(always)]
    fn joints(&self) -> &[f64] {
        self.inner_joints()
    }

    #[inline(always)]
    fn on(&self, piece: usize, arguments: &Lanes) -> [Lanes; 2] {
        [self.polynomial(piece).at_each(0, arguments), self.polynomial(piece).at_each(1, arguments)]
    }
}

wide! {
    /// Gives the same bits as [`Op::apply`] does for a table or a piecewise polynomial, and for its first derivative.
    pub(super) fn look_up(op: &Op, arguments: &[Lanes], values: &mut [Lanes], slopes: &mut [Lanes]) {
        match op {
            Op::Table(table, _) => look_up_in(&**table, arguments, values, slopes),
            Op::Piecewise(pieces, _) => look_up_in(&**pieces, arguments, values, slopes),
            _ => unreachable!("{op:?} is computed, not looked up"),
        }
    }
}

#[inline(always)]
fn look_up_in(function: &impl Pieces, arguments: &[Lanes], values: &mut [Lanes], slopes: &mut [Lanes]) {
    let (joints, mut start, mut length) = (function.joints(), 0, arguments.len());
    let piece = |argument: f64| joints.partition_point(|&joint| joint <= argument);
    while start < arguments.len() {
        let arguments = &arguments[start..][..length];
        let [least, most] = range(arguments);
        let first = piece(least.min(most));
        let last =
            first + joints[first..].iter().take(MOST_PIECES).take_while(|&&joint| joint <= most).count();
        let is_scattered = last - first == MOST_PIECES;
        if is_scattered && length > 1 {
            length = 1;
            continue;
        }
        let (values, slopes) = (&mut values[start..][..length], &mut slopes[start..][..length]);
        let (mut index, mut low) = (first, f64::NEG_INFINITY);
        // What no piece takes is NaN.
        for i in 0..length {
            one_turn_at_a_time();
            (values[i], slopes[i]) = (arguments[i], arguments[i]);
        }
        loop {
            for i in 0..length {
                one_turn_at_a_time();
                let (given, [mut value, mut slope]) = (arguments[i], function.on(index, &arguments[i]));
                let (known_values, known_slopes) = (values[i], slopes[i]);
                for lane in 0..LANES {
                    value[lane] = if given[lane] >= low { value[lane] } else { known_values[lane] };
                    slope[lane] = if given[lane] >= low { slope[lane] } else { known_slopes[lane] };
                }
                (values[i], slopes[i]) = (value, slope);
            }
            let Some(&joint) = joints.get(index).filter(|&&joint| joint <= most) else { break };
            let beyond = arguments[0].iter().filter(|&&argument| argument >= joint);
            index = if is_scattered { piece(beyond.fold(most, |next, &it| next.min(it))) } else { index + 1 };
            low = joints[index - 1];
        }
        start += length;
    }
}

/// The least and the greatest of those that are not NaN.
#[inline(always)]
fn range(arguments: &[Lanes]) -> [f64; 2] {
    let (mut least, mut most) = ([f64::INFINITY; LANES], [f64::NEG_INFINITY; LANES]);
    for arguments in arguments {
        one_turn_at_a_time();
        for lane in 0..LANES {
            least[lane] = if arguments[lane] < least[lane] { arguments[lane] } else { least[lane] };
            most[lane] = if arguments[lane] > most[lane] { arguments[lane] } else { most[lane] };
        }
    }
    // The compiler would split the loop's vectors to suit what follows.
    let [least, most] = std::hint::black_box([least, most]);
    let mut range = [least[0], most[0]];
    for lane in 1..LANES {
        range[0] = if least[lane] < range[0] { least[lane] } else { range[0] };
        range[1] = if most[lane] > range[1] { most[lane] } else { range[1] };
    }
    range
}

#[cfg(test)]
mod tests {
    use super::super::graph::Graph;
    use super::super::tests::with_table;
    use super::super::{Inputs, Tape, Var};

    #[test]
    fn a_block_has_the_bits_of_single_arguments_however_many_pieces_it_meets() {
        let mut random = fastrand::Rng::with_seed(1);
        let points: Vec<_> = (0..40).map(|i| [f64::from(i), 1.0 + random.f64()]).collect();
        let table = with_table(&points, "cp(u)");
        for function in [table.integral_in_u().unwrap(), table] {
            let both = [function.clone(), function.derivative(Var::U)];
            for spread in [0.1, 3.0, 9.0, 60.0] {
                let mut u: Vec<f64> = (0..203).map(|_| 20.0 + spread * (random.f64() - 0.5)).collect();
                (u[3], u[70], u[130], u[131]) = (f64::NAN, 20.0, f64::MIN, 1e30);
                u[136..144].fill(f64::NAN);
                let (places, mut out) = (vec![0.0; u.len()], vec![0.0; 2 * u.len()]);
                Tape::compile(&both).eval_with(0.0, &Inputs { u: &u, ..Inputs::at([&places; 3]) }, &mut out);
                for (function, out) in both.iter().zip(out.chunks(u.len())) {
                    let graph = Graph::of(std::slice::from_ref(function));
                    for (&u, &found) in u.iter().zip(out) {
                        let expected = graph.run(1, |_| u, &mut Vec::new(), super::Op::apply).next().unwrap();
                        assert!(
                            found == expected || found.is_nan() && u.is_nan(),
                            "{u}: {found}, {expected}"
                        );
                    }
                }
            }
        }
    }
}
