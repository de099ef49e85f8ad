//! The calibration functions F of Deville and Särndal (1992): w = d·F(x′λ/c).

use crate::diagnostic::Topic;
use crate::error::{Error, Result};
use crate::numeric::Lanes;
use crate::spec::{self, Distance};

/// F, and the least and greatest values that it can come near.
#[derive(Debug, Clone, Copy)]
pub struct Function {
    pub distance: Distance,
    pub low: f64,
    pub high: f64,
    /// Whether each point's offset is added to its u, as under `replicate_bounds`.
    pub has_offsets: bool,
}

impl Function {
    pub const LINEAR: Self = Self::between(Distance::Linear, f64::NEG_INFINITY, f64::INFINITY);
    pub const RAKING: Self = Self::between(Distance::Raking, 0.0, f64::INFINITY);

    pub const fn between(distance: Distance, low: f64, high: f64) -> Self {
        Self { distance, low, high, has_offsets: false }
    }

    pub fn new(keys: &spec::Calibrate) -> Result<Self> {
        let distance = keys.distance.unwrap_or(Distance::Linear);
        let name = spec::name_of(distance);
        match (distance, keys.bounds) {
            (Distance::Logit | Distance::Truncated, None) => {
                Err(Error::input(Topic::Calibration, format!("distance \"{name}\" needs `bounds`"))
                    .help("give them for the ratio of new to old weight, such as [0.5, 2]")
                    .key("distance"))
            }
            (Distance::Logit | Distance::Truncated, Some([low, high])) => {
                if !(low < 1.0 && 1.0 < high) {
                    return Err(Error::input(
                        Topic::Calibration,
                        format!("the bounds [{low}, {high}] do not enclose 1"),
                    )
                    .help(
                        "bounds are on the factor, the ratio of new to old weight, such as [0.5, \
                         2]; a trim step caps the weights themselves",
                    )
                    .key("bounds"));
                }
                spec::ensure(
                    distance != Distance::Logit || (high - low).is_finite(),
                    "bounds",
                    "finite for \"logit\"",
                )?;
                Ok(Self::between(distance, low, high))
            }
            (_, Some(_)) => Err(Error::input(
                Topic::Calibration,
                format!("distance \"{name}\" cannot keep to `bounds`"),
            )
            .help("use distance = \"logit\" (bounded raking) or \"truncated\" (bounded linear)")
            .key("bounds")),
            (Distance::Linear | Distance::Optimal, None) => Ok(Self::LINEAR),
            (Distance::Raking | Distance::EmpiricalLikelihood, None) => {
                Ok(Self { distance, ..Self::RAKING })
            }
        }
    }

    /// The same function with these bounds, if there are any.
    pub fn widened(self, bounds: Option<[f64; 2]>) -> Result<Self> {
        let Some([low, high]) = bounds else { return Ok(self) };
        let is_finite = self.distance != Distance::Logit || (high - low).is_finite();
        if !(self.is_bounded() && low <= self.low && self.high <= high && is_finite) {
            return Err(Error::input(
                Topic::Calibration,
                "`replicate_bounds` must enclose `bounds`",
            )
            .help("set `bounds` for the full sample, and wider, finite ones for the replicates"));
        }
        Ok(Self { low, high, has_offsets: [low, high] != [self.low, self.high], ..self })
    }

    pub fn is_bounded(&self) -> bool {
        matches!(self.distance, Distance::Logit | Distance::Truncated)
    }

    /// The logit's A, which gives it a slope of 1 at 0.
    #[inline(always)]
    fn steepness(&self) -> f64 {
        (self.high - self.low) / ((1.0 - self.low) * (self.high - 1.0))
    }

    /// Replaces each u by F(u).
    #[inline(always)]
    pub fn apply(&self, values: &mut [Lanes]) {
        match self.distance {
            Distance::Linear | Distance::Optimal => Lanes::replace_each(values, |u| u + 1.0),
            Distance::Raking => Lanes::exp_each(values),
            Distance::Truncated => {
                Lanes::replace_each(values, |u| (u + 1.0).clamp(self.low, self.high))
            }
            Distance::EmpiricalLikelihood => Lanes::replace_each(values, |u| {
                u.map(|u| if u < 1.0 { 1.0 / (1.0 - u) } else { f64::NAN })
            }),
            Distance::Logit => {
                let steepness = self.steepness();
                let odds = (self.high - 1.0) / (1.0 - self.low);
                let low = self.low;
                let range = Lanes::splat(self.high - self.low);
                Lanes::replace_each(values, |u| u * -steepness);
                Lanes::exp_each(values);
                Lanes::replace_each(values, |power| range / (power * odds + 1.0) + low);
            }
        }
    }

    /// The u at which a bounded F has this value, or comes near to it.
    pub fn inverse(&self, value: f64) -> f64 {
        let inside = |bound: f64| 1.0 + 0.998 * (bound - 1.0);
        self.exact_inverse(value.clamp(inside(self.low), inside(self.high)))
    }

    fn exact_inverse(&self, value: f64) -> f64 {
        if self.distance != Distance::Logit {
            return value - 1.0;
        }
        let odds = |value: f64| (value - self.low) / (self.high - value).max(0.0);
        libm::log(odds(value) / odds(1.0)).clamp(-700.0, 700.0) / self.steepness()
    }

    /// What must be added to u for this F to give the `value` that a narrower one gives there.
    pub fn offset(&self, u: f64, value: f64) -> f64 {
        let is_held_alike =
            self.distance == Distance::Truncated && (1.0 + u).clamp(self.low, self.high) == value;
        if is_held_alike { 0.0 } else { self.exact_inverse(value) - u }
    }

    /// Replaces each value of F by F′ there.
    #[inline(always)]
    pub fn slopes(&self, values: &mut [Lanes]) {
        let Self { low, high, .. } = *self;
        match self.distance {
            Distance::Linear | Distance::Optimal => values.fill(Lanes::ONE),
            Distance::Raking => {}
            Distance::EmpiricalLikelihood => Lanes::replace_each(values, |value| value * value),
            Distance::Truncated => Lanes::replace_each(values, |value| {
                value.map(|value| f64::from(low < value && value < high))
            }),
            Distance::Logit => {
                let scale = self.steepness() / (low - high);
                Lanes::replace_each(values, |value| (value - low) * (value - high) * scale);
            }
        }
    }

    /// F′, from the value of F.
    #[inline(always)]
    pub fn slope(&self, value: Lanes) -> Lanes {
        let mut values = [value];
        self.slopes(&mut values);
        values[0]
    }
}
