//! Prints this core's memory bandwidth in bytes a second, and its arithmetic rate in operations a second.

use std::hint::black_box;
use std::time::Instant;

/// `amount` over the shortest of a few runs of `work`.
fn rate(amount: usize, mut work: impl FnMut()) -> f64 {
    let seconds = (0..7).map(|_| {
        let start = Instant::now();
        work();
        start.elapsed().as_secs_f64()
    });
    amount as f64 / seconds.fold(f64::INFINITY, f64::min)
}

fn main() {
    // a += s·b reads two arrays and writes one, each far larger than any cache.
    const LENGTH: usize = 1 << 26;
    let (mut a, b) = (vec![1.0f64; LENGTH], vec![2.0f64; LENGTH]);
    let bandwidth = rate(24 * LENGTH, || black_box(&mut a).iter_mut().zip(&b).for_each(|(a, b)| *a += 0.5 * b));

    // Enough independent sums to keep every multiply-add unit busy, and few enough to stay in registers.
    const SUMS: usize = 48;
    const ROUNDS: usize = 1 << 24;
    let arithmetic = rate(2 * SUMS * ROUNDS, || {
        let (mut sums, factor, term) = black_box(([1.0f64; SUMS], 0.999, 0.001));
        for _ in 0..ROUNDS {
            for sum in &mut sums {
                *sum = sum.mul_add(factor, term);
            }
        }
        black_box(sums);
    });
    println!("{bandwidth} {arithmetic}");
}
