//! `masking.preserve`: replicate weights with no trace of the PSU, and true standard errors.
//!
//! A row's masked weight is w·e·exp(r·z′λ). w is its full-sample weight, e is a random factor of its own,
//! and z holds the preserved terms and the control totals. In each replicate λ makes the totals of z those
//! of the true replicate. So the weights depend only on released values and noise.
//!
//! r is w over a heavy weight, and at most 1. In plain raking it is 1, and then rows with large values and
//! small weights must undo the noise of the others, and get wild factors. Beyond 1, a few very heavy rows
//! would undo their own noise, and show their true factors.

mod amounts;
mod block;
mod cells;
mod closeness;
mod leverage;
mod margins;
mod matrix;
mod passes;
mod shifts;
mod solve;
mod tolerance;
mod watched;

use std::sync::Arc;

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

pub use self::closeness::Deviations;
pub use self::leverage::ExposedRow;
pub use self::margins::{Items, MIN_CELL, Sums, of_control_totals};
pub use self::matrix::Margin;
use self::matrix::{Matrix, hessian};
use self::shifts::Shifts;
use self::watched::Column;
pub use self::watched::{SeChange, Watched};
use crate::data::MISSING;
use crate::impute::Splitter;
use crate::numeric::cholesky::Cholesky;
use crate::numeric::log_uniform::LogUniform;
use crate::numeric::random::Streams;
use crate::numeric::{Lanes, Lists, packed};
use crate::weighting::Weights;

/// The largest variance inflation factor that single precision can bear.
const MAX_INFLATION: f64 = 200.0;

/// So many points are summed by one thread.
const PART: usize = 1 << 15;

/// What one weight of one table is masked from.
pub struct Request<'a> {
    pub rows: Arc<[u32]>,
    /// The full sample's.
    pub weights: &'a Weights<'a>,
    pub splitter: Splitter<'a>,
    pub controls: Vec<Margin>,
    /// The terms' margins: by row, and by record.
    pub of_rows: Vec<Margin>,
    pub of_records: Vec<Margin>,
    /// By row, the number by which its noise is drawn.
    pub ids: &'a [u32],
    /// The variance of e for a row with this weight.
    pub variance: &'a dyn Fn(f64) -> f64,
    pub streams: Streams,
    pub watched: Vec<Watched>,
}

/// One weight of one table.
pub struct MaskedWeight {
    /// By point.
    rows: Arc<[u32]>,
    sample: Vec<f64>,
    /// r.
    relative: Vec<f64>,
    noise: Vec<RowNoise>,
    point_of_row: Vec<u32>,
    streams: Streams,
    controls: Matrix,
    terms: Matrix,
    shifts: Shifts,
    /// The full sample's Hessian Σ w·r·zz′, and its part for the control totals.
    of_all: Cholesky,
    of_controls: Cholesky,
    /// Σ w·zz′ and Σ w²·zz′ of the terms.
    moments: Cholesky,
    squared_moments: Cholesky,
    heavy_weight: f64,
    sizes: Vec<Size>,
    /// That of e, without any fpc.
    variance: f64,
    allowed_merit: f64,
    watched: Vec<Column>,
}

/// w·e = `scale`·exp(`reach`·u).
struct RowNoise {
    id: u32,
    reach: f64,
    scale: f64,
}

/// All that is kept of one block.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct MaskedFit {
    lambda: Vec<Lanes>,
    /// The watched variables' means, under the true weights and under the masked ones.
    means: [Vec<Lanes>; 2],
}

/// How large one total is.
#[derive(Clone, Default)]
struct Size {
    /// Σ w·|z|.
    sum: f64,
    /// The standard deviation of Σ w·e·z.
    se: f64,
    /// The share of that by which it may always be missed.
    slack: f64,
}

/// By total, where e has this variance.
fn sizes(matrices: &[&Matrix], weights: &[f64], variance: f64) -> Vec<Size> {
    let zeros = vec![[0.0; 2]; matrices[matrices.len() - 1].range.end];
    let of_part = |(part, weights): (usize, &[f64])| {
        let mut sums = zeros.clone();
        for (point, weight) in (part * PART..).zip(weights) {
            for matrix in matrices {
                matrix.each_entry(point, |total, value| {
                    sums[total][0] += (weight * value).abs();
                    sums[total][1] += (weight * value).powi(2);
                });
            }
        }
        sums
    };
    let mut sums = zeros.clone();
    for part in weights.par_chunks(PART).enumerate().map(of_part).collect::<Vec<_>>() {
        for (sums, [sum, squares]) in sums.iter_mut().zip(part) {
            *sums = [sums[0] + sum, sums[1] + squares];
        }
    }
    let size = |[sum, squares]: [f64; 2]| Size { sum, se: (variance * squares).sqrt(), slack: 0.0 };
    sums.into_iter().map(size).collect()
}

/// The terms' matrix, with the Hessian of all totals and its factorisation. A quantity that the other
/// totals nearly determine needs double precision, and so is not among the amounts.
fn terms(
    controls: &Matrix,
    rows: &[u32],
    weights: &[f64],
    margins: &[Margin],
    further: (&Lists<(u32, f64)>, &[Margin]),
) -> (Matrix, Vec<f64>, Cholesky) {
    let (mut amounts, mut others): (Vec<&Margin>, Vec<&Margin>) =
        margins.iter().partition(|margin| margin.count == 1 && margin.values.is_some());
    loop {
        let terms = Matrix::new(controls.range.end, rows, &amounts, &others, further);
        let hessian = hessian(&[controls, &terms], weights);
        let factorised = Cholesky::new(terms.range.end, |i, j| hessian[packed(i, j)]);
        let is_distinct = |total: usize| {
            let mut unit = vec![0.0; terms.range.end];
            unit[total] = 1.0;
            let inflation = hessian[packed(total, total)] * factorised.solve(&unit)[total];
            0.0 < inflation && inflation < MAX_INFLATION
        };
        let mut totals = terms.range.clone();
        let before = others.len();
        others.extend(amounts.extract_if(.., |_| !totals.next().is_some_and(is_distinct)));
        if others.len() == before {
            return (terms, hessian, factorised);
        }
    }
}

/// The ninth decile of the positive weights.
fn heavy_weight(weights: &[f64]) -> f64 {
    let mut positive: Vec<f64> = weights.iter().copied().filter(|&weight| weight > 0.0).collect();
    if positive.is_empty() {
        return 1.0;
    }
    let place = positive.len() * 9 / 10;
    *positive.select_nth_unstable_by(place, f64::total_cmp).1
}

impl MaskedWeight {
    pub fn new(mut request: Request<'_>) -> Self {
        let rows = request.rows;
        let sample = request.weights.first(&rows);
        let mut point_of_row = vec![MISSING; request.ids.len()];
        let mut noise = Vec::with_capacity(rows.len());
        let mut last = (0.0, LogUniform::new(0.0));
        for (point, (&row, &weight)) in (0..).zip(rows.iter().zip(&sample)) {
            point_of_row[row as usize] = point;
            let variance = (request.variance)(weight);
            if variance != last.0 {
                last = (variance, LogUniform::new(variance));
            }
            noise.push(RowNoise {
                id: request.ids[row as usize],
                reach: last.1.reach,
                scale: weight * last.1.scale,
            });
        }

        let (shifts, imputed) = Shifts::new(&request.of_records, &rows, &mut request.splitter);
        let of_controls: Vec<&Margin> = request.controls.iter().collect();
        let controls = Matrix::new(0, &rows, &[], &of_controls, (&Lists::default(), &[]));
        let further = (&imputed, &request.of_records[..]);
        let heavy_weight = heavy_weight(&sample);
        let relative: Vec<f64> = sample.iter().map(|w| (w / heavy_weight).min(1.0)).collect();
        let slopes: Vec<f64> = sample.iter().zip(&relative).map(|(w, r)| w * r).collect();
        let (terms, of_both, of_all) = terms(&controls, &rows, &slopes, &request.of_rows, further);
        let variance = (request.variance)(f64::INFINITY);
        let mut sizes = sizes(&[&controls, &terms], &sample, variance);
        for &total in of_all.dropped() {
            // It is met only through the others, which may not quite determine it.
            sizes[total].slack = 1e-3;
        }
        let squares: Vec<f64> = sample.iter().map(|weight| weight.powi(2)).collect();
        Self {
            of_all,
            of_controls: Cholesky::new(controls.range.end, |i, j| of_both[packed(i, j)]),
            moments: terms.moments(&sample),
            squared_moments: terms.moments(&squares),
            heavy_weight,
            sizes,
            variance,
            allowed_merit: 0.0,
            streams: request.streams,
            watched: request.watched.into_par_iter().map(|it| Column::new(it, &rows)).collect(),
            rows,
            sample,
            relative,
            noise,
            point_of_row,
            controls,
            terms,
            shifts,
        }
    }

    /// What messages call a total's term.
    pub fn name_of(&self, total: usize) -> &str {
        let matrix = if self.terms.range.contains(&total) { &self.terms } else { &self.controls };
        &matrix.names[total - matrix.range.start]
    }
}
