//! Run-time SIMD dispatch, and the elementary functions that `fearless_simd` lacks.
//!
//! Code generic over [`Simd`] must be `#[inline(always)]` all the way down from [`vectorised`], or it is compiled
//! without the instructions that were detected.

use std::sync::LazyLock;

use fearless_simd::Level;
pub(crate) use fearless_simd::prelude::*;

/// The most `f32` lanes of any instruction set. Arrays padded to a multiple of this suit them all.
pub(crate) const MAX_LANES: usize = 16;

/// The best instruction set of this processor, or the lower one that `HEAVISIDE_SIMD` names.
pub(crate) static LEVEL: LazyLock<Level> = LazyLock::new(|| {
    let wanted = std::env::var("HEAVISIDE_SIMD").unwrap_or_default();
    levels()
        .into_iter()
        .find(|(name, _)| name.eq_ignore_ascii_case(&wanted))
        .map_or_else(Level::new, |(_, level)| level)
});

/// The instruction sets that this processor has, the best first.
pub(crate) fn levels() -> Vec<(&'static str, Level)> {
    let best = Level::new();
    #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
    let levels = [
        ("avx512", best.as_avx512().map(Level::Avx512)),
        ("avx2", best.as_avx2().map(Level::Avx2)),
        ("sse4.2", best.as_sse4_2().map(Level::Sse4_2)),
        ("sse2", best.as_sse2().map(Level::Sse2)),
    ];
    #[cfg(not(any(target_arch = "x86", target_arch = "x86_64")))]
    let levels = [(if cfg!(target_arch = "aarch64") { "neon" } else { "portable" }, Some(best))];
    levels.into_iter().filter_map(|(name, level)| Some((name, level?))).collect()
}

/// The name of the instruction set in use.
pub(crate) fn name() -> &'static str {
    let in_use = std::mem::discriminant(&*LEVEL);
    levels().iter().find(|(_, level)| std::mem::discriminant(level) == in_use).map_or("portable", |(name, _)| name)
}

/// `vectorised!(simd => f(simd, ..))` compiles `f` for every instruction set and calls the one in use.
macro_rules! vectorised {
    ($simd:pat => $call:expr) => {
        fearless_simd::dispatch!(*$crate::compute::simd::LEVEL, $simd => $call)
    };
}
pub(crate) use vectorised;

/// The `f32` lanes of the instruction set in use.
pub(crate) fn width() -> usize {
    vectorised!(simd => lanes(simd))
}

/// The `f32` lanes of an instruction set.
#[inline(always)]
pub(crate) fn lanes<S: Simd>(_: S) -> usize {
    S::f32s::LEN
}

#[inline(always)]
pub(crate) fn splat<S: Simd>(simd: S, value: f32) -> S::f32s {
    S::f32s::splat(simd, value)
}

#[inline(always)]
pub(crate) fn load<S: Simd>(simd: S, values: &[f32], start: usize) -> S::f32s {
    S::f32s::from_slice(simd, &values[start..start + S::f32s::LEN])
}

#[inline(always)]
pub(crate) fn store<S: Simd>(_: S, vector: S::f32s, values: &mut [f32], start: usize) {
    vector.store_slice(&mut values[start..start + S::f32s::LEN]);
}

/// Horner's rule; the coefficients run from the highest power down.
#[inline(always)]
pub(crate) fn polynomial<S: Simd, const N: usize>(simd: S, x: S::f32s, coefficients: [f32; N]) -> S::f32s {
    let mut sum = splat(simd, coefficients[0]);
    for &coefficient in &coefficients[1..] {
        sum = sum.mul_add(x, coefficient);
    }
    sum
}

/// `exp(x)` to 3e-7 for x under 80. Zero below -40, which keeps slow subnormal numbers out of later products.
#[inline(always)]
pub(crate) fn exp<S: Simd>(simd: S, x: S::f32s) -> S::f32s {
    // Adding 1.5 * 2^23 rounds to a whole number and leaves it in the low bits.
    const ROUNDER: f32 = 12_582_912.0;
    let bounded = x.max(-40.0);
    let shifted = bounded.mul_add(std::f32::consts::LOG2_E, ROUNDER);
    let twos = shifted - ROUNDER;
    let rest = twos.mul_add(2.121_944_4e-4, twos.mul_add(-355.0 / 512.0, bounded));
    let series = polynomial(simd, rest, [1.0 / 720.0, 1.0 / 120.0, 1.0 / 24.0, 1.0 / 6.0, 0.5, 1.0, 1.0]);
    let scaled = S::f32s::from_bits(series.to_bits() + (shifted.to_bits() << 23));
    x.simd_lt(-40.0).select(splat(simd, 0.0), scaled)
}

/// `ln(1 + y)` for y >= 0, to 3e-7 relative however small y is.
#[inline(always)]
pub(crate) fn ln_1p<S: Simd>(simd: S, y: S::f32s) -> S::f32s {
    // 1 + y = 2^n m with m within a factor sqrt(2) of 1, and ln m = 2 atanh((m - 1) / (m + 1)).
    let exponent_bits = ((y + 1.0).to_bits() - std::f32::consts::FRAC_1_SQRT_2.to_bits()) >> 23;
    let power = S::f32s::from_bits((exponent_bits + 127) << 23);
    let twos = S::f32s::from_bits(exponent_bits + 8_388_608_f32.to_bits()) - 8_388_608.0;
    let s = (y - (power - 1.0)) / (y + (power + 1.0));
    let series = polynomial(simd, s * s, [2.0 / 9.0, 2.0 / 7.0, 0.4, 2.0 / 3.0, 2.0]);
    twos.mul_add(std::f32::consts::LN_2, s * series)
}

/// The angle of the point (x, y) in degrees, to 0.001.
#[inline(always)]
pub(crate) fn atan2_deg<S: Simd>(simd: S, y: S::f32s, x: S::f32s) -> S::f32s {
    // Within an octant, about its middle: atan(t) = pi/8 + atan((t - k) / (1 + k t)) with k = tan(pi/8).
    const K: f32 = std::f32::consts::SQRT_2 - 1.0;
    let (small, large) = (x.abs().min(y.abs()), x.abs().max(y.abs()).max(1e-20));
    let s = large.mul_add(-K, small) / small.mul_add(K, large);
    let series = polynomial(simd, s * s, [1.0 / 9.0, -1.0 / 7.0, 0.2, -1.0 / 3.0, 1.0]);
    let octant = (s * series).mul_add(1.0_f32.to_degrees(), 22.5);
    let quadrant = y.abs().simd_gt(x.abs()).select(-octant + 90.0, octant);
    let half = x.simd_lt(0.0).select(-quadrant + 180.0, quadrant).max(0.0).min(180.0);
    y.simd_lt(0.0).select(-half, half)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn exp_ln_and_atan_hold_their_accuracy_on_every_instruction_set() {
        for (name, level) in levels() {
            for i in 0..4000 {
                let x = -39.9 + i as f32 * 0.0291;
                let y = (x / 4.0).exp();
                let (e, l) = fearless_simd::dispatch!(level, simd => (exp(simd, splat(simd, x))[0], ln_1p(simd, splat(simd, y))[0]));
                assert!((f64::from(e) / f64::from(x).exp() - 1.0).abs() < 3e-7, "{name}: exp({x})");
                assert!((f64::from(l) / f64::from(y).ln_1p() - 1.0).abs() < 3e-7, "{name}: ln_1p({y})");
                let (sin, cos) = (4.5 * x.clamp(-39.9, 39.9)).to_radians().sin_cos();
                let angle =
                    fearless_simd::dispatch!(level, simd => atan2_deg(simd, splat(simd, sin), splat(simd, cos))[0]);
                assert!((angle - sin.atan2(cos).to_degrees()).abs() < 1e-3, "{name}: atan2({sin}, {cos})");
            }
        }
    }
}
