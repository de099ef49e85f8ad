//! The one pass over the replicate columns, eight at a time, that all statistics share.

use rayon::prelude::*;

use super::sums::Sums;
use crate::error::Result;
use crate::numeric::{CHUNK, LANES, Lanes, Mask};
use crate::table::WeightColumns;

/// From sums or from weights by row, a statistic's value for each domain and level.
type Finish<T> = Box<dyn Fn(&[Lanes]) -> T + Send + Sync>;

/// How a statistic is worked out for a block of replicates.
pub enum Estimator {
    FromSums(Sums, Finish<Vec<Lanes>>),
    /// Also gives the lanes in which it had to approximate.
    FromWeights(Finish<(Vec<Lanes>, Mask)>),
}

/// A statistic in every replicate.
#[derive(Default)]
pub struct Replicated {
    /// By domain and level, then by replicate.
    pub values: Vec<Vec<f64>>,
    pub approximated: usize,
}

impl Estimator {
    pub fn in_sample(&self, weights: &[f64]) -> Vec<f64> {
        match self {
            Self::FromSums(sums, finish) => Lanes::lane(&finish(&sums.of(weights)), 0),
            Self::FromWeights(finish) => Lanes::lane(&finish(&Lanes::spread(weights)).0, 0),
        }
    }
}

pub fn replicate(estimators: &[&Estimator], columns: &WeightColumns) -> Result<Vec<Replicated>> {
    let count = columns.names.len();
    let needs_weights =
        estimators.iter().any(|estimator| matches!(estimator, Estimator::FromWeights(_)));
    let block = |start: usize| -> Result<Vec<(Vec<Lanes>, Mask)>> {
        let streamed = || {
            estimators.iter().filter_map(|estimator| {
                if let Estimator::FromSums(sums, _) = estimator { Some(sums) } else { None }
            })
        };
        let mut totals: Vec<Vec<Lanes>> = streamed().map(Sums::zeros).collect();
        let (mut whole, mut chunk) = (
            Vec::with_capacity(if needs_weights { columns.rows() } else { 0 }),
            [Lanes::ZERO; CHUNK],
        );
        columns.scan_finite(start..count.min(start + LANES), |first, batch| {
            // Lanes beyond the last replicate repeat it.
            let lanes: [&[f64]; LANES] =
                std::array::from_fn(|lane| &batch[lane.min(batch.len() - 1)][..]);
            for offset in (0..lanes[0].len()).step_by(CHUNK) {
                let chunk = &mut chunk[..CHUNK.min(lanes[0].len() - offset)];
                lanes
                    .iter()
                    .enumerate()
                    .for_each(|(lane, values)| Lanes::set_lane(chunk, lane, &values[offset..]));
                streamed()
                    .zip(&mut totals)
                    .for_each(|(sums, totals)| sums.add(first + offset, chunk, totals));
                whole.extend_from_slice(if needs_weights { chunk } else { &[] });
            }
        })?;
        let mut totals = totals.iter();
        let finish = |estimator: &&Estimator| match estimator {
            Estimator::FromSums(_, finish) => {
                (totals.next().map_or(Vec::new(), |totals| finish(totals)), [false; LANES])
            }
            Estimator::FromWeights(finish) => finish(&whole),
        };
        Ok(estimators.iter().map(finish).collect())
    };
    let blocks: Vec<_> =
        (0..count).into_par_iter().step_by(LANES).with_max_len(1).map(block).collect();
    let mut all: Vec<Replicated> = estimators.iter().map(|_| Replicated::default()).collect();
    for (index, block) in blocks.into_iter().enumerate() {
        let lanes = LANES.min(count - index * LANES);
        for (own, (values, approximated)) in all.iter_mut().zip(block?) {
            own.values.resize_with(values.len(), || Vec::with_capacity(count));
            own.values
                .iter_mut()
                .zip(values)
                .for_each(|(all, values)| all.extend(&values.0[..lanes]));
            own.approximated += approximated[..lanes].iter().filter(|&&lane| lane).count();
        }
    }
    Ok(all)
}
