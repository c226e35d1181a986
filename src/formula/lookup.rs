//! Tables and piecewise polynomials on a block of arguments, each with its derivative.
//!
//! Neighbouring points mostly lie in a few pieces. So all arguments are tried on each piece that their range meets.

use super::op::Op;
use super::piecewise::Piecewise;
use crate::data::Table;
use crate::wide::{one_turn_at_a_time, wide};

pub(super) const LANES: usize = 8;
type Lanes = [f64; LANES];

/// Arguments whose range meets over two pieces are taken so many batches at a time.
const FEW: usize = 8;
/// Those whose range meets more pieces than this are taken a batch at a time, on only the pieces that hold one.
const MOST_PIECES: usize = 6;

trait Pieces {
    /// Where each piece but the first begins.
    fn joints(&self) -> &[f64];

    /// Takes the function and its derivative according to one piece.
    fn on(&self, piece: usize, block: Block);
}

/// Some arguments with their values and slopes. A piece gives those of the arguments from `low` on, or else of all.
struct Block<'a> {
    arguments: &'a [Lanes],
    results: [&'a mut [Lanes]; 2],
    low: Option<f64>,
}

impl Block<'_> {
    #[inline(always)]
    fn take(self, function: impl Fn(&Lanes) -> [Lanes; 2]) {
        let Self { arguments, results: [values, slopes], low } = self;
        let batches = arguments.iter().zip(values.iter_mut().zip(slopes));
        let Some(low) = low else {
            for (given, (values, slopes)) in batches {
                one_turn_at_a_time();
                [*values, *slopes] = function(given);
            }
            return;
        };
        for (given, (values, slopes)) in batches {
            one_turn_at_a_time();
            let ([mut value, mut slope], known) = (function(given), [*values, *slopes]);
            for lane in 0..LANES {
                value[lane] = if given[lane] >= low { value[lane] } else { known[0][lane] };
                slope[lane] = if given[lane] >= low { slope[lane] } else { known[1][lane] };
            }
            (*values, *slopes) = (value, slope);
        }
    }
}

impl Pieces for Table {
    #[inline(always)]
    fn joints(&self) -> &[f64] {
        self.knots()
    }

    #[inline(always)]
    fn on(&self, piece: usize, block: Block) {
        block.take(
            #[inline(always)]
            |arguments| self.on_piece(piece, arguments),
        );
    }
}

impl Pieces for Piecewise {
    #[inline(always)]
    fn joints(&self) -> &[f64] {
        self.inner_joints()
    }

    #[inline(always)]
    fn on(&self, piece: usize, block: Block) {
        let polynomial = *self.polynomial(piece);
        // The integrals of constants and of lines are compiled apart.
        match polynomial.degree {
            1 => block.take(
                #[inline(always)]
                |arguments| polynomial.at_each(1, arguments),
            ),
            2 => block.take(
                #[inline(always)]
                |arguments| polynomial.at_each(2, arguments),
            ),
            degree => block.take(
                #[inline(always)]
                |arguments| polynomial.at_each(degree, arguments),
            ),
        }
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
        let own = start..arguments.len().min(start + length);
        let ([least, most], has_nan) = range(&arguments[own.clone()]);
        let first = piece(least.min(most));
        let met = joints[first..].iter().take(MOST_PIECES).take_while(|&&joint| joint <= most).count();
        let is_scattered = met == MOST_PIECES;
        if is_scattered && length > 1 || met > 1 && length > FEW {
            length = if is_scattered && length <= FEW { 1 } else { FEW };
            continue;
        }
        let (mut index, mut low) = (first, None);
        if has_nan {
            // What no piece takes stays NaN.
            [&mut *values, slopes]
                .into_iter()
                .for_each(|results| results[own.clone()].fill([f64::NAN; LANES]));
            low = Some(f64::NEG_INFINITY);
        }
        loop {
            let results = [&mut values[own.clone()], &mut slopes[own.clone()]];
            function.on(index, Block { arguments: &arguments[own.clone()], results, low });
            let Some(&joint) = joints.get(index).filter(|&&joint| joint <= most) else { break };
            let beyond = arguments[start].iter().filter(|&&argument| argument >= joint);
            index = if is_scattered { piece(beyond.fold(most, |next, &it| next.min(it))) } else { index + 1 };
            low = Some(joints[index - 1]);
        }
        start = own.end;
    }
}

/// The least and the greatest of those that are not NaN; and whether some may be.
#[inline(always)]
fn range(arguments: &[Lanes]) -> ([f64; 2], bool) {
    let (mut least, mut most, mut sums) = ([f64::INFINITY; LANES], [f64::NEG_INFINITY; LANES], [0.0; LANES]);
    for arguments in arguments {
        one_turn_at_a_time();
        for lane in 0..LANES {
            least[lane] = if arguments[lane] < least[lane] { arguments[lane] } else { least[lane] };
            most[lane] = if arguments[lane] > most[lane] { arguments[lane] } else { most[lane] };
            sums[lane] += arguments[lane];
        }
    }
    // The compiler would split the loop's vectors to suit what follows.
    let [mut least, mut most, mut sums] = std::hint::black_box([least, most, sums]);
    for width in [LANES / 2, LANES / 4, 1] {
        for lane in 0..width {
            least[lane] = if least[lane + width] < least[lane] { least[lane + width] } else { least[lane] };
            most[lane] = if most[lane + width] > most[lane] { most[lane + width] } else { most[lane] };
            sums[lane] += sums[lane + width];
        }
    }
    ([least[0], most[0]], sums[0].is_nan())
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
            for (spread, count) in [0.1, 3.0, 9.0, 60.0].into_iter().flat_map(|it| [(it, 203), (it, 208)]) {
                let mut u: Vec<f64> = (0..count).map(|_| 20.0 + spread * (random.f64() - 0.5)).collect();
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
