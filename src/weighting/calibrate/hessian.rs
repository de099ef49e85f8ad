//! The Hessian Σ q·xx′ of one replicate, factorised.
//!
//! The largest margin's block is diagonal, so it is eliminated first and only the rest is a dense
//! matrix. Thousands of small cells then cost little more than a few.

use super::matrix::Matrix;
use crate::numeric::cholesky::Cholesky;
use crate::numeric::{Lanes, Lists, packed};

#[derive(Default)]
pub struct Hessian {
    /// The leading totals, with their diagonal entries.
    leading: Vec<(usize, f64)>,
    rest: Vec<usize>,
    /// By leading total: the mean in its cell of each other variable that is not zero there.
    means: Lists<(u32, f64)>,
    /// The other variables' covariance within those cells.
    within: Cholesky,
}

impl Hessian {
    /// `q` is by point, and `ridge` is added to the diagonal.
    pub fn new(matrix: &Matrix, q: &[f64], shares: &[f64], ridge: &[f64]) -> Self {
        let (m, k) = (matrix.leading.len(), matrix.width - matrix.leading.len());
        let mut place = vec![usize::MAX; matrix.width];
        matrix
            .leading
            .iter()
            .enumerate()
            .for_each(|(index, &total)| place[total as usize] = k + index);
        let rest: Vec<usize> =
            (0..matrix.width).filter(|&total| place[total] == usize::MAX).collect();
        rest.iter().enumerate().for_each(|(index, &total)| place[total] = index);

        let (mut diagonal, mut cross, mut dense) =
            (vec![0.0; m], vec![0.0; m * k], vec![0.0; k * (k + 1) / 2]);
        let (mut entries, mut others) = (Vec::new(), Vec::new());
        for (point, &q) in q.iter().enumerate().filter(|(_, q)| **q != 0.0) {
            matrix.entries(point, shares, &mut entries);
            others.clear();
            others.extend(entries.iter().map(|&(total, x)| (place[total as usize], x)));
            if let Some(index) = others.iter().position(|&(place, _)| place >= k) {
                let cell = others.swap_remove(index).0 - k;
                diagonal[cell] += q;
                others.iter().for_each(|&(j, x)| cross[cell * k + j] += q * x);
            }
            for (index, &(i, x)) in others.iter().enumerate() {
                others[..=index]
                    .iter()
                    .for_each(|&(j, other)| dense[packed(i, j)] += q * x * other);
            }
        }
        for (total, extra) in ridge.iter().enumerate() {
            *(if place[total] < k {
                &mut dense[packed(place[total], place[total])]
            } else {
                &mut diagonal[place[total] - k]
            }) += extra;
        }

        let reference: Vec<f64> = (0..k).map(|i| dense[packed(i, i)]).collect();
        let mut means = Lists::default();
        for (cell, &size) in diagonal.iter().enumerate() {
            let sums = cross[cell * k..][..k]
                .iter()
                .zip(0..)
                .filter(|(sum, _)| **sum != 0.0 && size != 0.0);
            means.push(sums.map(|(sum, j)| (j, sum / size)));
            for (index, &(i, mean)) in means[cell].iter().enumerate() {
                let line = &mut dense[packed(i as usize, 0)..];
                means[cell][..=index]
                    .iter()
                    .for_each(|&(j, other)| line[j as usize] -= size * mean * other);
            }
        }
        let within = Cholesky::against(&reference, |i, j| dense[packed(i, j)]);
        Self {
            leading: matrix.leading.iter().map(|&total| total as usize).zip(diagonal).collect(),
            rest,
            means,
            within,
        }
    }

    /// A solution of Hx = g, with redundant totals at zero. `curvature`, by total, stands in for
    /// the leading diagonal where it is positive: that is the part in which replicates differ most.
    pub fn solve(&self, g: &[Lanes], curvature: &[Lanes]) -> Vec<Lanes> {
        let mut reduced: Vec<Lanes> = self.rest.iter().map(|&total| g[total]).collect();
        for (&(total, _), means) in self.leading.iter().zip(self.means.iter()) {
            means.iter().for_each(|&(j, mean)| reduced[j as usize] -= g[total] * mean);
        }
        let (others, mut x) = (self.within.solve(&reduced), vec![Lanes::ZERO; g.len()]);
        self.rest.iter().zip(&others).for_each(|(&total, value)| x[total] = *value);
        for (&(total, own), means) in
            self.leading.iter().zip(self.means.iter()).filter(|((_, own), _)| *own != 0.0)
        {
            let size = curvature.get(total).map_or(Lanes::splat(own), |size| {
                size.map(|size| if size > 0.0 && size.is_finite() { size } else { own })
            });
            x[total] = g[total] / size
                - means.iter().map(|&(j, mean)| others[j as usize] * mean).sum::<Lanes>();
        }
        x
    }

    /// The totals that the others determine.
    pub fn redundant(&self) -> impl Iterator<Item = usize> {
        self.within.dropped().iter().map(|&index| self.rest[index])
    }
}
