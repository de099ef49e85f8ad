//! Random signs for a block of replicates. Each is a hash of its unit, so none is stored.

use super::Lanes;
use super::random::Draws;

#[derive(Debug, Clone, Copy)]
pub struct Signs {
    key: u64,
    /// 1 in the lanes that get signs, and 0 in the others.
    pub lanes: Lanes,
}

/// The finaliser of SplitMix64 (Steele, Lea and Flood 2014).
#[inline(always)]
fn mix(key: u64, index: u64) -> u64 {
    let mut bits = key.wrapping_add(index.wrapping_add(1).wrapping_mul(0x9e37_79b9_7f4a_7c15));
    bits = (bits ^ (bits >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    bits = (bits ^ (bits >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    bits ^ (bits >> 31)
}

impl Signs {
    pub fn new(draws: &mut Draws, lanes: Lanes) -> Self {
        Self { key: draws.bits(), lanes }
    }

    /// Others, which are independent of these.
    #[inline(always)]
    pub fn for_purpose(self, purpose: usize) -> Self {
        Self { key: mix(!self.key, purpose as u64), ..self }
    }

    /// ±1.
    #[inline(always)]
    pub fn of(&self, unit: u32) -> Lanes {
        let bits = mix(self.key, u64::from(unit));
        self.lanes * Lanes::from_fn(|lane| if bits >> lane & 1 == 0 { 1.0 } else { -1.0 })
    }

    /// Uniform on (−1, 1) in 65,536 steps, which is quicker than [`Self::uniforms`].
    #[inline(always)]
    pub fn centred(&self, unit: u32) -> Lanes {
        let bits = [0, 1].map(|half| mix(self.key, 2 * u64::from(unit) + half));
        // A whole number in the low bits of 2^52 is added to it, and vectors can do that.
        const BASE: f64 = (1u64 << 52) as f64;
        let raised = Lanes::from_fn(|lane| {
            f64::from_bits(BASE.to_bits() | (bits[lane / 4] >> (16 * (lane % 4)) & 0xffff))
        });
        (raised - BASE) * (1.0 / 32768.0) - 32767.5 / 32768.0
    }

    /// Uniform on [0, 1), in every lane.
    #[inline(always)]
    pub fn uniforms(&self, unit: u32) -> Lanes {
        let key = mix(self.key, u64::from(unit));
        Lanes::from_fn(|lane| (mix(key, lane as u64) >> 11) as f64 / (1u64 << 53) as f64)
    }
}
