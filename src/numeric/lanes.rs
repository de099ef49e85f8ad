//! Eight replicates carried side by side.
//!
//! No operation crosses lanes or fuses a multiply with an add, so every result has the same bits
//! at any vector width.

use std::iter::Sum;
use std::ops::{Add, AddAssign, Div, DivAssign, Index, IndexMut, Mul, MulAssign, Neg};
use std::ops::{Sub, SubAssign};

/// Replicates in a block.
pub const LANES: usize = 8;

/// Rows handled at a time, so that a few buffers of lanes stay in the first-level cache.
pub const CHUNK: usize = 128;

/// One yes or no for each lane.
pub type Mask = [bool; LANES];

/// One number for each replicate of a block.
#[derive(Debug, Clone, Copy, PartialEq, Default, serde::Serialize, serde::Deserialize)]
#[repr(C, align(64))]
pub struct Lanes(pub [f64; LANES]);

impl Lanes {
    pub const ZERO: Self = Self::splat(0.0);
    pub const ONE: Self = Self::splat(1.0);

    #[inline(always)]
    pub const fn splat(value: f64) -> Self {
        Self([value; LANES])
    }

    #[inline(always)]
    pub fn from_fn(mut f: impl FnMut(usize) -> f64) -> Self {
        let mut out = Self::ZERO;
        for lane in 0..LANES {
            out.0[lane] = f(lane);
        }
        out
    }

    #[inline(always)]
    pub fn map(self, f: impl Fn(f64) -> f64) -> Self {
        Self::from_fn(
            #[inline(always)]
            |lane| f(self.0[lane]),
        )
    }

    #[inline(always)]
    pub fn zip(self, other: Self, f: impl Fn(f64, f64) -> f64) -> Self {
        Self::from_fn(
            #[inline(always)]
            |lane| f(self.0[lane], other.0[lane]),
        )
    }

    #[inline(always)]
    pub fn abs(self) -> Self {
        self.map(f64::abs)
    }

    /// The larger in each lane; a NaN in `self` stays.
    #[inline(always)]
    pub fn max(self, other: Self) -> Self {
        self.zip(other, |a, b| if a < b { b } else { a })
    }

    /// The smaller in each lane; a NaN in `self` stays.
    #[inline(always)]
    pub fn min(self, other: Self) -> Self {
        self.zip(other, |a, b| if a > b { b } else { a })
    }

    #[inline(always)]
    pub fn clamp(self, low: f64, high: f64) -> Self {
        self.max(Self::splat(low)).min(Self::splat(high))
    }

    /// `self` where the mask is set, and `other` elsewhere.
    #[inline(always)]
    pub fn or(self, mask: Mask, other: Self) -> Self {
        Self::from_fn(|lane| if mask[lane] { self[lane] } else { other[lane] })
    }

    /// A weight times a factor. A weight of zero stays zero, even where the factor is undefined.
    #[inline(always)]
    pub fn scaled(self, factor: Self) -> Self {
        self.zip(self * factor, |weight, product| if weight == 0.0 { 0.0 } else { product })
    }

    /// e^x to within two units in the last place, with x held to ±700.
    ///
    /// The platform's `exp` is neither vectorised nor the same everywhere.
    #[inline(always)]
    pub fn exp(self) -> Self {
        let (rest, power) = self.reduced();
        rest.exp_near_zero() * power
    }

    /// [`Self::exp`] of each. Two short loops keep the processor busier than one long one.
    #[inline(always)]
    pub fn exp_each(values: &mut [Self]) {
        let mut powers = [Self::ZERO; 32];
        for values in values.chunks_mut(powers.len()) {
            for (value, power) in values.iter_mut().zip(&mut powers) {
                (*value, *power) = value.reduced();
                Self::turn();
            }
            for (value, power) in values.iter_mut().zip(&powers) {
                *value = value.exp_near_zero() * *power;
                Self::turn();
            }
        }
    }

    /// r and 2^k, where x = r + k·ln 2.
    #[inline(always)]
    fn reduced(self) -> (Self, Self) {
        // Adding 1.5 × 2^52 rounds to a whole number and leaves it in the low bits.
        const ROUND: f64 = 6_755_399_441_055_744.0;
        const LN2_HIGH: f64 = 0.693_147_180_369_123_8;
        const LN2_LOW: f64 = 1.908_214_929_270_587_7e-10;
        let x = self.clamp(-700.0, 700.0);
        let shifted = x * std::f64::consts::LOG2_E + ROUND;
        let k = shifted - ROUND;
        let power = shifted.map(|s| f64::from_bits(s.to_bits().wrapping_add(1023) << 52));
        (x - k * LN2_HIGH - k * LN2_LOW, power)
    }

    /// Taylor's series to r^13, in pairs so that the products do not wait for each other.
    #[inline(always)]
    fn exp_near_zero(self) -> Self {
        let r = self;
        let r2 = r * r;
        let r4 = r2 * r2;
        let (low, middle) = r.terms_to_the_ninth();
        let high = (r * (1.0 / 39916800.0) + 1.0 / 3628800.0)
            + r2 * (r * (1.0 / 6227020800.0) + 1.0 / 479001600.0);
        (r + r2 * (low + r4 * (middle + r4 * high))) + 1.0
    }

    /// The same series to r^9.
    #[inline(always)]
    pub fn exp_by_ten_terms(self) -> Self {
        let r = self;
        let r2 = r * r;
        let r4 = r2 * r2;
        let (low, middle) = r.terms_to_the_ninth();
        (r + r2 * (low + r4 * middle)) + 1.0
    }

    /// Its terms from r^2 to r^5 over r^2, and those from r^6 to r^9 over r^6.
    #[inline(always)]
    fn terms_to_the_ninth(self) -> (Self, Self) {
        let r = self;
        let r2 = r * r;
        let low = (r * (1.0 / 6.0) + 0.5) + r2 * (r * (1.0 / 120.0) + 1.0 / 24.0);
        let middle =
            (r * (1.0 / 5040.0) + 1.0 / 720.0) + r2 * (r * (1.0 / 362880.0) + 1.0 / 40320.0);
        (low, middle)
    }

    /// 1/(1 + e^−x).
    #[inline(always)]
    pub fn logistic(self) -> Self {
        Self::ONE / ((-self).exp() + 1.0)
    }

    /// Replaces each value by `f` of it.
    #[inline(always)]
    pub fn replace_each(values: &mut [Self], f: impl Fn(Self) -> Self) {
        for value in values {
            *value = f(*value);
            Self::turn();
        }
    }

    /// Σ a·b, lane by lane.
    #[inline(always)]
    pub fn dot(a: &[Self], b: &[Self]) -> Self {
        let mut sum = Self::ZERO;
        for (a, b) in a.iter().zip(b) {
            sum += *a * *b;
            Self::turn();
        }
        sum
    }

    /// The same values, brought into the cache. In this short loop many are on their way at once,
    /// where a longer one would wait for each in turn.
    pub fn fetched(values: &[Self]) -> &[Self] {
        std::hint::black_box(values.iter().fold(0, |bits, value| bits | value[0].to_bits()));
        values
    }

    /// One lane of each element.
    pub fn lane(values: &[Self], lane: usize) -> Vec<f64> {
        values.iter().map(|value| value[lane]).collect()
    }

    /// Stores `values` in one lane of each element.
    pub fn set_lane(into: &mut [Self], lane: usize, values: &[f64]) {
        for (into, value) in into.iter_mut().zip(values) {
            into[lane] = *value;
        }
    }

    /// Fills every lane with the rows' own values.
    #[inline(always)]
    pub fn gather(values: &[f64], rows: &[u32], into: &mut [Self]) {
        for (into, &row) in into.iter_mut().zip(rows) {
            *into = Self::splat(values[row as usize]);
        }
    }

    /// Each value in every lane.
    pub fn spread(values: &[f64]) -> Vec<Self> {
        values.iter().copied().map(Self::splat).collect()
    }
}

macro_rules! operator {
    ($trait:ident, $method:ident, $assign_trait:ident, $assign:ident, $op:tt) => {
        impl $trait for Lanes {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                self.zip(other, |a, b| a $op b)
            }
        }
        impl $trait<f64> for Lanes {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: f64) -> Self {
                self $op Self::splat(other)
            }
        }
        impl $assign_trait for Lanes {
            #[inline(always)]
            fn $assign(&mut self, other: Self) {
                *self = *self $op other;
            }
        }
    };
}

operator!(Add, add, AddAssign, add_assign, +);
operator!(Sub, sub, SubAssign, sub_assign, -);
operator!(Mul, mul, MulAssign, mul_assign, *);
operator!(Div, div, DivAssign, div_assign, /);

impl Neg for Lanes {
    type Output = Self;
    #[inline(always)]
    fn neg(self) -> Self {
        self.map(|value| -value)
    }
}

impl Sum for Lanes {
    #[inline(always)]
    fn sum<I: Iterator<Item = Self>>(items: I) -> Self {
        items.fold(Self::ZERO, Add::add)
    }
}

impl Index<usize> for Lanes {
    type Output = f64;
    #[inline(always)]
    fn index(&self, lane: usize) -> &f64 {
        &self.0[lane]
    }
}

impl IndexMut<usize> for Lanes {
    #[inline(always)]
    fn index_mut(&mut self, lane: usize) -> &mut f64 {
        &mut self.0[lane]
    }
}

/// Runs a loop over lanes with the widest vectors that this processor has.
macro_rules! vectorised {
    ($body:expr) => {
        $crate::numeric::Lanes::dispatch(
            #[inline(always)]
            || $body,
        )
    };
}
pub(crate) use vectorised;

impl Lanes {
    /// Compiles `work` for each instruction set, and picks a copy at run time. `REPWEIGHTS_VECTORS`
    /// in the environment holds it to `avx2` or `baseline`.
    #[inline(always)]
    #[allow(unsafe_code)]
    pub fn dispatch<T>(work: impl FnOnce() -> T) -> T {
        #[cfg(target_arch = "x86_64")]
        {
            static BITS: std::sync::LazyLock<u32> =
                std::sync::LazyLock::new(|| match std::env::var("REPWEIGHTS_VECTORS").as_deref() {
                    Ok("baseline") => 128,
                    limit if limit != Ok("avx2") && is_x86_feature_detected!("avx512f") => 512,
                    _ if is_x86_feature_detected!("avx2") => 256,
                    _ => 128,
                });
            #[target_feature(enable = "avx512f")]
            fn with_avx512<T>(work: impl FnOnce() -> T) -> T {
                work()
            }
            #[target_feature(enable = "avx2")]
            fn with_avx2<T>(work: impl FnOnce() -> T) -> T {
                work()
            }
            match *BITS {
                // SAFETY: the processor has been found to support AVX-512.
                512 => return unsafe { with_avx512(work) },
                // SAFETY: the processor has been found to support AVX2.
                256 => return unsafe { with_avx2(work) },
                _ => {}
            }
        }
        work()
    }

    /// Marks a loop's turn as one vector. It costs no instruction, but without it the compiler
    /// vectorises some loops across their turns, and spends its time transposing.
    #[inline(always)]
    pub fn turn() {
        std::sync::atomic::compiler_fence(std::sync::atomic::Ordering::SeqCst);
    }

    /// Multiplies weights by factors, as [`Self::scaled`] does.
    #[inline(always)]
    pub fn scale(weights: &mut [Self], factors: &[Self]) {
        for (weight, factor) in weights.iter_mut().zip(factors) {
            *weight = weight.scaled(*factor);
            Self::turn();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn exp_agrees_with_the_platform() {
        for i in -7000..=7000 {
            let x = Lanes::from_fn(|lane| f64::from(i) * 0.09987 + lane as f64 * 1e-3);
            let found = vectorised!(x.exp());
            for lane in 0..LANES {
                assert!((found[lane] / x[lane].exp() - 1.0).abs() < 5e-16, "at {}", x[lane]);
            }
        }
        assert_eq!(Lanes::ZERO.exp(), Lanes::ONE);
        assert!(Lanes::splat(f64::NAN).exp()[0].is_nan());
    }
}
