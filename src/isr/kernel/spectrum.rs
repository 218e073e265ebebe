//! The incoherent scatter spectrum and its derivatives: unmagnetised Maxwellian plasma with particle-conserving BGK
//! collisions. It is written once over [`Arithmetic`], for plain f64 and for f32 vectors.
//!
//! With `x = omega / kv`, `z = x + i nu / kv` and the Faddeeva function as a continued fraction,
//! `sqrt(pi) w(z) = i / (z - K)` and `K = 1 / (2 (z - K2))`, a species has the susceptibility `-K / (x - K)` over its
//! `(k h)^2`, and the fluctuations `-Im(1 / (x - K)) / kv`. The textbook forms `1 - nu G` and `1 - i omega J` cancel
//! when collisions dominate; these do not, so f32 is enough.

use std::ops::{Add, Div, Mul, Neg, Sub};

use errorfunctions::ComplexErrorFunctions;
use num_complex::Complex64;

use crate::isr::plasma::Scales;

/// The electrons' `nu / kv` over that of the ions, by GUISDAP's rule.
const ELECTRON_COLLISIONS: f64 = 0.35714;

pub(in crate::isr) trait Number:
    Copy + Add<Output = Self> + Sub<Output = Self> + Mul<Output = Self> + Div<Output = Self> + Neg<Output = Self>
{
}
impl<T: Copy + Add<Output = T> + Sub<Output = T> + Mul<Output = T> + Div<Output = T> + Neg<Output = T>> Number for T {}

pub(in crate::isr) trait Arithmetic: Copy {
    type Real: Number;
    fn constant(self, value: f64) -> Self::Real;
    /// K2, the continued fraction `1 / (z - (3/2) / (z - 2 / (z - ...)))`, for z on or above the real axis.
    fn remainder(self, z: Complex<Self::Real>) -> Complex<Self::Real>;
}

/// Real and imaginary parts. `num_complex` cannot hold vectors, which have no constants without their token.
#[derive(Clone, Copy)]
pub(in crate::isr) struct Complex<T>(pub T, pub T);

impl<T: Number> Complex<T> {
    #[inline(always)]
    pub fn plus(self, other: Self) -> Self {
        Self(self.0 + other.0, self.1 + other.1)
    }
    #[inline(always)]
    fn minus(self, other: Self) -> Self {
        Self(self.0 - other.0, self.1 - other.1)
    }
    #[inline(always)]
    pub fn times(self, other: Self) -> Self {
        Self(self.0 * other.0 - self.1 * other.1, self.0 * other.1 + self.1 * other.0)
    }
    #[inline(always)]
    pub fn scaled(self, factor: T) -> Self {
        Self(self.0 * factor, self.1 * factor)
    }
    /// `Re(conj(self) other)`.
    #[inline(always)]
    pub fn dot(self, other: Self) -> T {
        self.0 * other.0 + self.1 * other.1
    }
    /// `numerator / self`.
    #[inline(always)]
    pub fn under(self, numerator: T) -> Self {
        Self(self.0, -self.1).scaled(numerator / self.dot(self))
    }
}

/// A susceptibility and a fluctuation spectrum, or a change in both.
#[derive(Clone, Copy)]
struct Pair<T>(Complex<T>, T);

impl<T: Number> Pair<T> {
    #[inline(always)]
    fn add(&mut self, other: Self, share: T) {
        *self = Self(self.0.plus(other.0.scaled(share)), self.1 + other.1 * share);
    }
    #[inline(always)]
    fn dot(self, other: Self) -> T {
        self.0.dot(other.0) + self.1 * other.1
    }
}

/// One species: its response, and the derivatives of that by omega and by the logarithm of `1 / kv`.
#[inline(always)]
fn species<A: Arithmetic>(math: A, omega: A::Real, slowness: A::Real, collisions: A::Real) -> [Pair<A::Real>; 3] {
    let x = omega * slowness;
    let z = Complex(x, collisions);
    let k2 = math.remainder(z);
    let k = z.minus(k2).under(math.constant(0.5));
    let k_slope = k.times(k.minus(k2)).scaled(math.constant(2.0));
    let q = Complex(x - k.0, -k.1).under(math.constant(1.0));
    let (q2, fluctuation) = (q.times(q), -q.1 * slowness);
    let q2_k = q2.times(k);
    let q2_slope = q2.times(k_slope);
    let q2_slope_z = q2_slope.times(z);
    [
        Pair(k.times(q).scaled(math.constant(-1.0)), fluctuation),
        Pair(q2_k.minus(q2_slope.scaled(x)).scaled(slowness), (q2.1 - q2_slope.1) * slowness * slowness),
        Pair(q2_k.minus(q2_slope_z).scaled(x), (q2.1 * x - q2_slope_z.1) * slowness + fluctuation),
    ]
}

/// The derivatives by Ne, Ti, Te/Ti, velocity and O+ fraction, and last the spectrum itself, in density units per Hz,
/// at an angular frequency off the radar's. That by the fraction holds only if both heavy ions are `present`.
#[inline(always)]
pub(in crate::isr) fn spectrum<A: Arithmetic>(
    math: A,
    scales: &Scales<A::Real>,
    frequency_rad_s: A::Real,
) -> [A::Real; 6] {
    let Scales { ne, ti, ratio, debye, .. } = *scales;
    let omega = frequency_rad_s + scales.doppler_rad_s;
    let (zero, half, two) = (math.constant(0.0), math.constant(0.5), math.constant(2.0));
    let nothing = Pair(Complex(zero, zero), zero);
    let (mut ions, mut by_oxygen) = ([nothing; 3], nothing);
    for ion in 0..3 {
        if scales.present[ion] {
            let response = species(math, omega, scales.slowness_s[ion], scales.collisions);
            for (sum, part) in ions.iter_mut().zip(response) {
                sum.add(part, scales.fractions[ion]);
            }
            by_oxygen.add(response[0], math.constant([-1.0, 1.0, 0.0][ion]));
        }
    }
    let electrons = species(math, omega, scales.slowness_s[3], scales.collisions * math.constant(ELECTRON_COLLISIONS));

    // The dielectric function and its part without electrons, both times the Debye term.
    let (electron, ion) = (electrons[0].0, Complex(debye + ratio * ions[0].0.0, ratio * ions[0].0.1));
    let dielectric = ion.plus(electron);
    let inverse = two / dielectric.dot(dielectric);
    let (by_ion_noise, by_electron_noise) = (ne * inverse * electron.dot(electron), ne * inverse * ion.dot(ion));
    let value = by_ion_noise * ions[0].1 + by_electron_noise * electrons[0].1;

    // How the spectrum answers to a change in each response.
    let screening = dielectric.scaled(value * inverse);
    let by_ion = ion.scaled(two * ne * inverse * electrons[0].1).minus(screening);
    let to_ions = Pair(by_ion.scaled(ratio), by_ion_noise);
    let to_electrons = Pair(electron.scaled(two * ne * inverse * ions[0].1).minus(screening), by_electron_noise);
    let by_debye = by_ion.0 * debye;
    // Te at a fixed Ti moves the electrons' x and not their collisions.
    let electron_heating = omega * to_electrons.dot(electrons[1]) + by_electron_noise * electrons[0].1;
    [
        (value - by_debye) / ne,
        (by_debye - half * (to_ions.dot(ions[2]) + to_electrons.dot(electrons[2]))) / ti,
        (by_ion.dot(ion) - half * electron_heating) / ratio,
        scales.bragg_rad_m * (to_ions.dot(ions[1]) + to_electrons.dot(electrons[1])),
        to_ions.dot(by_oxygen),
        value,
    ]
}

/// Plain f64 with the exact Faddeeva function.
#[derive(Clone, Copy)]
pub(in crate::isr) struct Exact;

impl Arithmetic for Exact {
    type Real = f64;

    fn constant(self, value: f64) -> f64 {
        value
    }

    fn remainder(self, Complex(x, y): Complex<f64>) -> Complex<f64> {
        let z = Complex64::new(x, y);
        // Far out, working back from w would cancel, and the fraction itself converges in a few terms.
        let remainder = if z.norm_sqr() > 100.0 {
            (2..14).rev().fold(Complex64::ZERO, |tail, n| 0.5 * f64::from(n) / (z - tail))
        } else {
            z - 0.5 / (z - Complex64::I / (std::f64::consts::PI.sqrt() * z.w()))
        };
        Complex(remainder.re, remainder.im)
    }
}
