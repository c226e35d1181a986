//! exp, tanh, sin, cos, log, powers and atan2 without branches, so that loops over them vectorise.
//!
//! Each reduces its argument and sums a Taylor series with explicit fused multiply-adds, so the bits of
//! a result do not depend on the processor. The errors are at most 2 units in the last place,
//! but 4 in tanh, and in xʸ one more for every 4 in y.

use std::f64::consts::{FRAC_1_SQRT_2, FRAC_2_PI, FRAC_PI_2, FRAC_PI_4, LN_2, LOG2_E, PI};

use multiversion::multiversion;

/// Adding this rounds a small number to an integer, which appears in the low bits of the sum.
const ROUNDER: f64 = 1.5 * (1u64 << 52) as f64;
/// ln 2 − `LN_2`.
const LN_2_REST: f64 = 2.319_046_813_846_299_6e-17;
/// π/2 − `FRAC_PI_2`, as the sum of two numbers.
const FRAC_PI_2_REST: [f64; 2] = [6.123_233_995_736_766e-17, -1.497_384_904_859_169_8e-33];
/// atan ½.
const ATAN_HALF: f64 = 0.463_647_609_000_806_1;

/// 1/first!, 1/(first + step)!, …
const fn inverse_factorials<const N: usize>(first: usize, step: usize) -> [f64; N] {
    let (mut terms, mut factorial, mut n) = ([0.0; N], 1.0, 1);
    while n <= first + step * (N - 1) {
        factorial *= n as f64;
        if n >= first && (n - first).is_multiple_of(step) {
            terms[(n - first) / step] = 1.0 / factorial;
        }
        n += 1;
    }
    terms
}

/// 1/3, 1/5, 1/7, …
const fn inverse_odds<const N: usize>() -> [f64; N] {
    let (mut terms, mut k) = ([0.0; N], 0);
    while k < N {
        terms[k] = 1.0 / (2 * k + 3) as f64;
        k += 1;
    }
    terms
}

/// Σ cₖxᵏ for an even number of terms, as two independent chains in x².
#[inline(always)]
fn polynomial<const N: usize>(c: [f64; N], x: f64) -> f64 {
    let square = x * x;
    let (mut even, mut odd) = (c[N - 2], c[N - 1]);
    let mut k = N - 2;
    while k > 0 {
        k -= 2;
        even = even.mul_add(square, c[k]);
        odd = odd.mul_add(square, c[k + 1]);
    }
    odd.mul_add(x, even)
}

/// eˣ, for any x.
#[multiversion(targets("x86_64+avx2+fma"))]
pub(super) fn exp(x: f64) -> f64 {
    finish_exp(reduce_exp(x))
}

/// [`exp`] in each lane, for a caller that has chosen its instruction set.
#[inline(always)]
pub fn exp_each<const N: usize>(mut x: [f64; N]) -> [f64; N] {
    for x in &mut x {
        *x = finish_exp(reduce_exp(*x));
    }
    x
}

/// r and k in eˣ = 2ᵏeʳ. 2ᵏ is applied in two halves, so that it overflows and underflows only when the
/// result does: the low bits of the second number hold the sum of their biased exponents.
#[inline(always)]
pub(super) fn reduce_exp(x: f64) -> [f64; 2] {
    let x = if x < -746.0 { -746.0 } else { x };
    let x = if x > 710.0 { 710.0 } else { x };
    let shifted = x.mul_add(LOG2_E, ROUNDER + 2046.0);
    let k = shifted - (ROUNDER + 2046.0);
    [k.mul_add(-LN_2_REST, k.mul_add(-LN_2, x)), shifted]
}

/// 2ᵏeʳ, from [`reduce_exp`].
#[inline(always)]
pub(super) fn finish_exp([r, shifted]: [f64; 2]) -> f64 {
    let series = exp_less_one(r) + 1.0;
    let half = shifted.to_bits() >> 1;
    series * f64::from_bits(half << 52) * f64::from_bits((shifted.to_bits() - half) << 52)
}

/// eʳ − 1, for the r of [`reduce_exp`].
#[inline(always)]
fn exp_less_one(r: f64) -> f64 {
    polynomial(const { inverse_factorials::<12>(2, 1) }, r).mul_add(r * r, r)
}

/// m/(m + 2), with m = e²ˣ − 1. From 20 on that is 1.
#[inline(always)]
pub(super) fn inlined_tanh(x: f64) -> f64 {
    let [r, shifted] = reduce_exp(2.0 * if x.abs() > 20.0 { 20.0 } else { x.abs() });
    let power = f64::from_bits(shifted.to_bits().wrapping_sub(1023) << 52);
    let m = power.mul_add(exp_less_one(r), power - 1.0);
    (m / (m + 2.0)).copysign(x)
}

#[multiversion(targets("x86_64+avx2+fma"))]
pub(super) fn tanh(x: f64) -> f64 {
    inlined_tanh(x)
}

/// Whether [`ordinary_sin_cos`] is accurate at x.
#[inline(always)]
pub(super) fn suits_sin_cos(x: f64) -> bool {
    x.abs() < 1e9
}

/// sin x and cos x, from x = kπ/2 + r.
#[inline(always)]
pub(super) fn ordinary_sin_cos(x: f64) -> [f64; 2] {
    let shifted = x.mul_add(FRAC_2_PI, ROUNDER);
    let k = shifted - ROUNDER;
    let r = k.mul_add(-FRAC_PI_2_REST[1], k.mul_add(-FRAC_PI_2_REST[0], k.mul_add(-FRAC_PI_2, x)));
    let z = -r * r;
    let sin = polynomial(const { inverse_factorials::<8>(3, 2) }, z).mul_add(z * r, r);
    let cos = polynomial(const { inverse_factorials::<8>(2, 2) }, z).mul_add(z, 1.0);
    let (sin, cos, quadrant) = (sin.to_bits(), cos.to_bits(), shifted.to_bits());
    let swap = (sin ^ cos) & (quadrant & 1).wrapping_neg();
    [
        f64::from_bits(sin ^ swap ^ ((quadrant & 2) << 62)),
        f64::from_bits(cos ^ swap ^ ((quadrant.wrapping_add(1) & 2) << 62)),
    ]
}

/// sin x and cos x, for any x.
#[multiversion(targets("x86_64+avx2+fma"))]
pub(super) fn sin_cos(x: f64) -> [f64; 2] {
    if suits_sin_cos(x) { ordinary_sin_cos(x) } else { [libm::sin(x), libm::cos(x)] }
}

/// Whether [`ordinary_log`] is accurate at x.
#[inline(always)]
pub(super) fn suits_log(x: f64) -> bool {
    (f64::MIN_POSITIVE..=f64::MAX).contains(&x)
}

/// k, f and r in ln x = k ln 2 + f + r, where x = 2ᵏ(1 + f) and f + r = 2 artanh(f/(2 + f)).
#[inline(always)]
fn terms_of_log(x: f64) -> [f64; 3] {
    let offset = x.to_bits().wrapping_add(1f64.to_bits() - FRAC_1_SQRT_2.to_bits());
    let k = f64::from_bits(ROUNDER.to_bits() | (offset >> 52)) - (ROUNDER + 1023.0);
    let f = f64::from_bits((offset & ((1 << 52) - 1)) + FRAC_1_SQRT_2.to_bits()) - 1.0;
    let s = f / (2.0 + f);
    let z = s * s;
    // 2s = f − sf, which keeps the rounding of s out of the leading term.
    [k, f, s * polynomial(const { inverse_odds::<10>() }, z).mul_add(2.0 * z, -f)]
}

#[inline(always)]
pub(super) fn ordinary_log(x: f64) -> f64 {
    let [k, f, rest] = terms_of_log(x);
    k.mul_add(LN_2, f + k.mul_add(LN_2_REST, rest))
}

/// Whether [`ordinary_pow`] is accurate. The logarithm of a power of two has no error to magnify.
#[inline(always)]
pub(super) fn suits_pow(x: f64, y: f64) -> bool {
    suits_log(x) & (y.abs() <= if x.to_bits() << 12 == 0 { 1e6 } else { 32.0 })
}

/// xʸ = exp(y ln x), with the exponent as the sum of two numbers.
#[inline(always)]
pub(super) fn ordinary_pow(x: f64, y: f64) -> f64 {
    let [k, f, rest] = terms_of_log(x);
    let (whole, part) = (k * LN_2, f + rest);
    let log = whole + part;
    let lost = k.mul_add(LN_2_REST, k.mul_add(LN_2, -whole)) + ((f - part) + rest) + ((whole - log) + part);
    let [r, shifted] = reduce_exp(y * log);
    finish_exp([r + y.mul_add(lost, y.mul_add(log, -(y * log))), shifted])
}

/// xʸ, for any x and y.
#[multiversion(targets("x86_64+avx2+fma"))]
pub(super) fn pow(x: f64, y: f64) -> f64 {
    if suits_pow(x, y) { ordinary_pow(x, y) } else { libm::pow(x, y) }
}

/// ln x, for any x.
pub(super) fn log(x: f64) -> f64 {
    if suits_log(x) { ordinary_log(x) } else { libm::log(x) }
}

/// Whether [`ordinary_atan2`] is accurate at (x, y).
#[inline(always)]
pub(super) fn suits_atan2(y: f64, x: f64) -> bool {
    (1e-290..1e290).contains(&(x.abs() + y.abs()))
}

/// The angle of (x, y), from atan q = atan c + atan((q − c)/(1 + qc)) in the first octant, c ∈ {0, ½, 1}.
#[inline(always)]
pub(super) fn ordinary_atan2(y: f64, x: f64) -> f64 {
    let steep = y.abs() > x.abs();
    let (low, high) = if steep { (x.abs(), y.abs()) } else { (y.abs(), x.abs()) };
    let (c, base) = if low > 0.35 * high { (0.5, ATAN_HALF) } else { (0.0, 0.0) };
    let (c, base) = if low > 0.75 * high { (1.0, FRAC_PI_4) } else { (c, base) };
    let u = (low - c * high) / (high + c * low);
    let z = -u * u;
    let angle = base + polynomial(const { inverse_odds::<16>() }, z).mul_add(z * u, u);
    let angle = if steep { FRAC_PI_2 - angle } else { angle };
    (if x < 0.0 { PI - angle } else { angle }).copysign(y)
}

/// The angle of (x, y), for any x and y.
pub(super) fn atan2(y: f64, x: f64) -> f64 {
    if suits_atan2(y, x) { ordinary_atan2(y, x) } else { libm::atan2(y, x) }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn assert_near(name: &str, x: f64, ours: f64, theirs: f64) {
        let near = ours == theirs || ours.to_bits().abs_diff(theirs.to_bits()) <= 2;
        assert!(near || (ours.is_nan() && theirs.is_nan()), "{name}({x:e}) = {ours:e}, not {theirs:e}");
    }

    #[test]
    fn agree_with_libm_to_two_units_in_the_last_place() {
        let mut rng = fastrand::Rng::with_seed(1);
        let edges = [0.0, -0.0, 1.0, PI, 709.7, 709.8, -745.0, -746.0, 5e-324, f64::MAX, f64::INFINITY];
        let mut values: Vec<f64> = edges.iter().flat_map(|&x| [x, -x]).chain([f64::NAN]).collect();
        for &x in &values {
            values.iter().for_each(|&y| assert_near("atan2", x, atan2(y, x), libm::atan2(y, x)));
        }
        values.extend((0..200_000).map(|_| (rng.f64() - 0.5) * 10f64.powi(rng.i32(-3..12))));
        values.extend((0..20_000).map(|_| f64::from_bits(rng.u64(..))));
        values.extend((0..2000).map(|k| f64::from(k) * FRAC_PI_2));
        for x in values {
            assert_near("exp", x, exp(x), libm::exp(x));
            assert_near("sin", x, sin_cos(x)[0], libm::sin(x));
            assert_near("cos", x, sin_cos(x)[1], libm::cos(x));
            assert_near("log", x, log(x), libm::log(x));
            let y = x * (rng.f64() * 6.0 - 3.0);
            assert_near("atan2", x, atan2(y, x), libm::atan2(y, x));
        }
    }

    #[test]
    fn tanh_agrees_with_libm() {
        let mut rng = fastrand::Rng::with_seed(1);
        let edges = [0.0, 5e-324, 19.0, 20.0, 400.0, f64::MAX, f64::INFINITY];
        let drawn = (0..300_000).map(|_| rng.f64() * 10f64.powi(rng.i32(-9..3)));
        for x in edges.into_iter().chain(drawn).flat_map(|x| [x, -x]) {
            let (ours, theirs) = (tanh(x), libm::tanh(x));
            assert!(
                ours.to_bits().abs_diff(theirs.to_bits()) <= 4 && ours.abs() <= 1.0,
                "tanh({x:e}) = {ours:e}"
            );
        }
        assert!(tanh(f64::NAN).is_nan() && tanh(20.0) == 1.0);
    }

    #[test]
    fn powers_agree_with_libm() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..300_000 {
            let x = [f64::from_bits(rng.u64(..)), 3.0 * rng.f64(), 2f64.powi(rng.i32(-9..9))][rng.usize(..3)];
            let y = (rng.f64() - 0.5) * 10f64.powi(rng.i32(-2..4));
            let (ours, theirs) = (pow(x, y), libm::pow(x, y));
            let is_near = ours.to_bits().abs_diff(theirs.to_bits()) <= 2 + y.abs().min(32.0) as u64 / 4;
            assert!(is_near || ours.is_nan() && theirs.is_nan(), "{x:e}^{y} = {ours:e}, not {theirs:e}");
        }
        assert_eq!(
            [pow(2.0, 10.0), pow(0.25, -1.5), pow(1.0, 7.3), pow(7.3, 0.0), pow(-2.0, 3.0)],
            [1024.0, 8.0, 1.0, 1.0, -8.0]
        );
    }
}
