//! `masking.preserve`: replicate weights with no trace of the PSU, and true standard errors.
//!
//! A row's masked weight is w·e·exp(z′λ). w is its full-sample weight, e is a random factor of its own,
//! and z holds the preserved terms and the control totals. In each replicate λ makes the totals of z
//! those of the true replicate. So the weights depend only on released values and noise.

mod amounts;
mod block;
mod closeness;
mod counts;
mod margins;
mod matrix;
mod passes;
mod shifts;
mod solve;
mod watched;

use std::sync::Arc;

use serde::{Deserialize, Serialize};

pub use self::margins::{Items, MIN_CELL, of_controls};
pub use self::matrix::Margin;
use self::matrix::{Matrix, hessian};
use self::shifts::Shifts;
pub use self::watched::{SeChange, Watched};
use crate::data::MISSING;
use crate::impute::Splitter;
use crate::numeric::cholesky::Cholesky;
use crate::numeric::log_uniform::LogUniform;
use crate::numeric::random::Streams;
use crate::numeric::{Lanes, Lists, packed};
use crate::weighting::Weights;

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
    noise: Vec<RowNoise>,
    point_of_row: Vec<u32>,
    streams: Streams,
    controls: Matrix,
    terms: Matrix,
    shifts: Shifts,
    /// The full sample's Hessian, and its two parts.
    of_all: Cholesky,
    of_controls: Cholesky,
    of_terms: Cholesky,
    sizes: Vec<[f64; 2]>,
    watched: Vec<Watched>,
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

/// By total: Σ w·|z|, and the standard deviation of Σ w·e·z if e has this variance.
fn sizes(matrices: &[&Matrix], weights: &[f64], variance: f64) -> Vec<[f64; 2]> {
    let mut sizes = vec![[0.0; 2]; matrices[matrices.len() - 1].range.end];
    for (point, weight) in weights.iter().enumerate() {
        for matrix in matrices {
            for (total, value) in matrix.entries(point) {
                sizes[total][0] += (weight * value).abs();
                sizes[total][1] += (weight * value).powi(2);
            }
        }
    }
    sizes.into_iter().map(|[size, squares]| [size, (variance * squares).sqrt()]).collect()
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
        let controls = Matrix::new(
            0,
            &rows,
            &[],
            &request.controls.iter().collect::<Vec<_>>(),
            (&Lists::default(), 0),
        );
        let (quantities, margins): (Vec<&Margin>, Vec<&Margin>) =
            request.of_rows.iter().partition(|margin| margin.count == 1 && margin.values.is_some());
        let quantities: Vec<&[f64]> =
            quantities.iter().filter_map(|margin| margin.values.as_deref()).collect();
        let terms =
            Matrix::new(controls.range.end, &rows, &quantities, &margins, (&imputed, shifts.width));
        let variance = (request.variance)(f64::INFINITY);
        let (sizes, hessian) = rayon::join(
            || sizes(&[&controls, &terms], &sample, variance),
            || hessian(&[&controls, &terms], &sample),
        );
        let part = |range: std::ops::Range<usize>| {
            Cholesky::new(
                range.end,
                |i, j| if j >= range.start { hessian[packed(i, j)] } else { 0.0 },
            )
        };
        Self {
            of_all: part(0..terms.range.end),
            of_controls: part(controls.range.clone()),
            of_terms: part(terms.range.clone()),
            sizes,
            streams: request.streams,
            watched: request.watched,
            rows,
            sample,
            noise,
            point_of_row,
            controls,
            terms,
            shifts,
        }
    }
}
