//! The sparse matrix of calibration variables, and the passes over it.
//!
//! A point is whatever gets one factor F: a row, a pool of rows that are alike in every margin,
//! or a unit such as a household, whose members add their shares to its x.

use std::sync::Arc;

use super::distance::Function;
use super::gram::Gram;
use super::margins::Margin;
use super::terms::{Draft, Terms, View};
use crate::data::{Codes, MISSING};
use crate::numeric::cholesky::Cholesky;
use crate::numeric::{CHUNK, Lanes, Lists, vectorised};
use crate::spec::Distance;
use crate::weighting::Weights;

/// Above this many rows, their weights are worked out again in each pass, and not kept.
const MAX_KEPT: usize = 1 << 19;

pub struct Matrix {
    /// The number of totals.
    pub width: usize,
    pub points: usize,
    pub rows: Arc<[u32]>,
    /// Other rows than `rows` have no weight, and point 0.
    pub point_of_row: Vec<u32>,
    /// The totals of the largest margin of counts, of which a point has at most one.
    pub leading: Vec<u32>,
    /// Whether the points are `rows` themselves, in their order.
    points_are_rows: bool,
    terms: Terms,
    gram: Option<Gram>,
    /// One set for each table that has members.
    pub members: Vec<Members>,
    /// By point.
    inverse_c: Option<Vec<f64>>,
    /// By point, for a function that has them.
    offsets: Vec<f64>,
}

/// The members of the points, numbered point by point.
pub struct Members {
    /// By point, its members' rows.
    pub rows: Lists<u32>,
    /// By member: its point, and its entry in the table of shares.
    pub point_of: Vec<u32>,
    pub share_of: Vec<u32>,
    terms: Terms,
}

/// The weights of the points before calibration.
pub enum Load<'a> {
    /// With each point's limits, or none.
    Kept(Vec<Lanes>, Vec<[Lanes; 2]>),
    Streamed(&'a Weights<'a>),
    /// The same in every lane.
    Single(&'a [f64], &'a [[f64; 2]]),
}

/// λ, spread over the cells of the points' terms and of the members'.
pub struct Tables {
    points: Vec<Lanes>,
    members: Vec<Vec<Lanes>>,
    shares: Vec<Lanes>,
    /// The entries are e^λ, and raking needs only their product.
    multiplied: bool,
    /// By point, its F, if that is known and the same in every lane.
    known: Option<Arc<[f64]>>,
}

/// Weighted sums by cell.
struct Sums {
    points: Vec<Lanes>,
    members: Vec<Vec<Lanes>>,
    /// Of d·F′/c, for the Hessian or its diagonal; empty if they are not wanted.
    curvatures: Vec<Lanes>,
}

/// What a pass has found out about the replicates' own Hessians.
pub enum Curvature {
    /// By total; only the entries of the leading totals are set.
    Diagonal(Vec<Lanes>),
    /// By lane.
    Whole(Vec<Cholesky>),
}

/// How much of the Hessians a pass is to work out.
#[derive(Clone, Copy, PartialEq)]
pub enum Wanted {
    Diagonal,
    /// The whole of them, if that pays, and else their diagonals.
    Whole,
}

/// Runs `$body` with `$x` as the points' terms. The usual numbers of terms each get a copy in which
/// they are constants, so that the loops over them are unrolled.
macro_rules! unrolled {
    ($terms:expr, |$x:ident| $body:expr) => {
        unrolled!($terms, $x, $body, (1, 0), (2, 0), (3, 0), (1, 1), (2, 1), (2, 2), (2, 3))
    };
    ($terms:expr, $x:ident, $body:expr, $(($counts:literal, $amounts:literal)),*) => {
        match $terms.view() {
            $(view @ View { counts: $counts, amounts: $amounts, .. } => vectorised!({
                let mut $x = view;
                $x.counts = $counts;
                $x.amounts = $amounts;
                $body
            }),)*
            $x => vectorised!($body),
        }
    };
}

impl Load<'_> {
    /// Holds the `factors` of the points from `first` on to their limits, if they have any. Returns
    /// the `weights` of the points that no limit holds, and 0 for the others.
    fn hold_to_limits(
        &self,
        first: usize,
        weights: &[Lanes],
        factors: &mut [Lanes],
    ) -> Option<Vec<Lanes>> {
        let limits = |point: usize| match self {
            Self::Kept(_, limits) => limits.get(point).copied(),
            Self::Single(_, limits) => limits.get(point).map(|limits| limits.map(Lanes::splat)),
            Self::Streamed(_) => None,
        };
        limits(first)?;
        let mut free = Vec::with_capacity(factors.len());
        for ((point, factor), weight) in (first..).zip(factors).zip(weights) {
            let held = super::bounds::held(*factor, limits(point)?);
            free.push(Lanes::from_fn(
                |lane| if held[lane] == factor[lane] { weight[lane] } else { 0.0 },
            ));
            *factor = held;
        }
        Some(free)
    }
}

impl Members {
    /// `point_of_row` and `share_of_row` cover the members' own table.
    pub fn new(
        margins: &[Margin],
        rows: &[u32],
        point_of_row: &[u32],
        points: usize,
        share_of_row: impl Fn(usize) -> u32,
    ) -> Self {
        let rows = Lists::grouped(rows.iter().copied(), point_of_row, points);
        let in_order = rows.items();
        Self {
            point_of: in_order.iter().map(|&row| point_of_row[row as usize]).collect(),
            share_of: in_order.iter().map(|&row| share_of_row(row as usize)).collect(),
            terms: Terms::new(&Draft::all(margins), in_order),
            rows,
        }
    }
}

impl Matrix {
    /// The matrix of these rows. If `groups` are given, they are the points; otherwise rows are
    /// pooled if `may_pool` and if that saves work.
    pub fn new(
        width: usize,
        margins: &[Margin],
        rows: Arc<[u32]>,
        table_rows: usize,
        groups: Option<Codes>,
        may_pool: bool,
    ) -> Self {
        let drafts = Draft::all(margins);
        let pools = groups.or_else(|| {
            let cells = drafts
                .iter()
                .filter(|_| may_pool && drafts.iter().all(Draft::is_count))
                .map(|draft| draft.cells.clone());
            // In label order, neighbours would add to the same sum and wait for each other.
            cells
                .reduce(|outer, inner| outer.crossed(&inner))
                .filter(|pools| pools.count() < rows.len() * 9 / 10)
                .map(Codes::in_row_order)
        });
        let first_rows = pools.as_ref().map_or(&rows[..], |pools| &pools.first_rows);
        let terms = Terms::new(&drafts, first_rows);
        let points = first_rows.len();
        let points_are_rows = pools.is_none();
        let mut point_of_row = pools.map_or(vec![0; table_rows], |pools| pools.of_row);
        for point in point_of_row.iter_mut().filter(|point| **point == MISSING) {
            *point = 0;
        }
        if points_are_rows {
            for (point, &row) in rows.iter().enumerate() {
                point_of_row[row as usize] = point as u32;
            }
        }
        let leading = drafts
            .first()
            .filter(|draft| draft.is_count())
            .map_or(Vec::new(), Draft::leading_totals);
        Self {
            width,
            points,
            rows,
            point_of_row,
            leading,
            points_are_rows,
            gram: Gram::new(&terms, width, points),
            terms,
            members: Vec::new(),
            inverse_c: None,
            offsets: Vec::new(),
        }
    }

    /// Gives each point the mean variance factor of its rows.
    pub fn set_variances(&mut self, c: &[f64]) {
        let mut sums = vec![(0.0, 0.0); self.points];
        for &row in self.rows.iter() {
            let (count, sum) = &mut sums[self.point_of_row[row as usize] as usize];
            *count += 1.0;
            *sum += c[row as usize];
        }
        self.inverse_c = Some(sums.into_iter().map(|(count, sum)| count / sum).collect());
    }

    #[inline(always)]
    pub fn inverse_c(&self, point: usize) -> f64 {
        self.inverse_c.as_ref().map_or(1.0, |inverse| inverse[point])
    }

    /// Makes `wider` give the factors that `function` gives at this λ. Otherwise every replicate would
    /// differ from the full sample in the same way, and the jackknife would add that up.
    pub fn set_offsets(
        &mut self,
        [function, wider]: [&Function; 2],
        lambda: &[Lanes],
        shares: &[Lanes],
    ) {
        let mut offsets = self.first_factors(function, lambda, shares);
        self.each_linear(lambda, shares, |point, linear| {
            offsets[point] = wider.offset(linear[0] * self.inverse_c(point), offsets[point]);
        });
        self.offsets = offsets;
    }

    /// What `function` adds to a point's x′λ/c.
    #[inline(always)]
    pub fn offset(&self, function: &Function, point: usize) -> f64 {
        if function.has_offsets { self.offsets[point] } else { 0.0 }
    }

    /// With `bounds` on the weights, each point is a row.
    pub fn load<'a>(&self, before: &'a Weights<'a>, bounds: Option<[f64; 2]>) -> Load<'a> {
        if self.points_are_rows && self.points > MAX_KEPT && bounds.is_none() {
            return Load::Streamed(before);
        }
        let mut load = vec![Lanes::ZERO; self.points];
        before.each(&self.rows, |row, _, weight| load[self.point_of_row[row] as usize] += weight);
        Load::Kept(load, self.limits(before, bounds))
    }

    /// By point, the least and the greatest F that keep its weight within `bounds`.
    pub fn limits(&self, before: &Weights<'_>, bounds: Option<[f64; 2]>) -> Vec<[Lanes; 2]> {
        let mut limits = Vec::new();
        if let Some(bounds) = bounds {
            before.each(&self.rows, |_, factor, weight| {
                limits.push(super::bounds::limits(bounds, factor, weight))
            });
        }
        limits
    }

    /// A member's own x′λ, without its share. `set` is its place in [`Self::members`].
    #[inline(always)]
    pub fn of_member(&self, tables: &Tables, set: usize, member: usize) -> Lanes {
        self.members[set].terms.view().item(member).linear(&tables.members[set])
    }

    /// One lane's weights by point.
    pub fn load_of(&self, before: &Weights<'_>, lane: usize) -> Vec<f64> {
        let mut load = vec![0.0; self.points];
        before.each(&self.rows, |row, _, weight| {
            load[self.point_of_row[row] as usize] += weight[lane]
        });
        load
    }

    /// With a `function`, the tables serve [`Self::factors`]; without, they give x′λ.
    pub fn tables(
        &self,
        lambda: &[Lanes],
        shares: &[Lanes],
        function: Option<&Function>,
    ) -> Tables {
        let mut points = self.terms.table(lambda);
        let members = self.members.iter().map(|members| members.terms.table(lambda)).collect();
        let is_raking = function.is_some_and(|function| function.distance == Distance::Raking);
        let terms = self
            .terms
            .only_counts()
            .filter(|_| is_raking && self.members.is_empty() && self.inverse_c.is_none());
        // The product of the entries must not overflow on the way.
        let multiplied = terms.is_some_and(|terms| {
            points
                .iter()
                .flat_map(|entry| entry.0)
                .all(|entry| entry.abs() * (terms as f64) < 600.0)
        });
        if multiplied {
            vectorised!(Function::RAKING.apply(&mut points));
        }
        Tables { points, members, shares: shares.to_vec(), multiplied, known: None }
    }

    /// The members' part of a point's x′λ.
    #[inline(always)]
    fn of_members(&self, tables: &Tables, point: usize) -> Lanes {
        let mut sum = Lanes::ZERO;
        for (set, members) in self.members.iter().enumerate() {
            for member in members.rows.range(point) {
                sum += self.of_member(tables, set, member)
                    * tables.shares[members.share_of[member] as usize];
            }
        }
        sum
    }

    /// Fills `into` with F(x′λ/c); `point` gives the point at each place.
    #[inline(always)]
    pub fn factors(
        &self,
        function: &Function,
        tables: &Tables,
        point: impl Fn(usize) -> usize,
        into: &mut [Lanes],
    ) {
        if let Some(known) = &tables.known {
            return vectorised!(for (place, into) in into.iter_mut().enumerate() {
                *into = Lanes::splat(known[point(place)]);
            });
        }
        let table = &tables.points[..];
        unrolled!(self.terms, |x| {
            for (place, into) in into.iter_mut().enumerate() {
                let x = x.item(point(place));
                *into = if tables.multiplied { x.product(table) } else { x.linear(table) };
            }
        });
        if !tables.multiplied {
            vectorised!({
                if !self.members.is_empty() || self.inverse_c.is_some() {
                    for (place, into) in into.iter_mut().enumerate() {
                        *into = (*into + self.of_members(tables, point(place)))
                            * self.inverse_c(point(place));
                    }
                }
                if function.has_offsets {
                    for (place, into) in into.iter_mut().enumerate() {
                        *into = *into + self.offsets[point(place)];
                    }
                }
                function.apply(into);
            });
        }
    }

    /// By point, the first lane's F before any limit holds it.
    pub fn first_factors(
        &self,
        function: &Function,
        lambda: &[Lanes],
        shares: &[Lanes],
    ) -> Vec<f64> {
        let tables = self.tables(lambda, shares, Some(function));
        let mut factors = [Lanes::ZERO; CHUNK];
        let mut all = Vec::with_capacity(self.points);
        for first in (0..self.points).step_by(CHUNK) {
            let factors = &mut factors[..CHUNK.min(self.points - first)];
            self.factors(function, &tables, |place| first + place, factors);
            all.extend(factors.iter().map(|factor| factor[0]));
        }
        all
    }

    /// By point, its F at a λ that all replicates share. `None` if they differ in F all the same, or
    /// if the points are too many to keep.
    pub fn shared_factors(&self, function: &Function, lambda: &[f64]) -> Option<Arc<[f64]>> {
        (self.members.is_empty() && self.points <= MAX_KEPT)
            .then(|| self.first_factors(function, &Lanes::spread(lambda), &[]).into())
    }

    /// Visits each point with its x′λ.
    #[inline(always)]
    pub fn each_linear(
        &self,
        lambda: &[Lanes],
        shares: &[Lanes],
        mut visit: impl FnMut(usize, Lanes),
    ) {
        let tables = self.tables(lambda, shares, None);
        let x = self.terms.view();
        vectorised!(for point in 0..self.points {
            visit(point, x.item(point).linear(&tables.points) + self.of_members(&tables, point));
        });
    }

    fn zeros(&self) -> Sums {
        Sums {
            points: self.terms.zeros(),
            members: self.members.iter().map(|members| members.terms.zeros()).collect(),
            curvatures: Vec::new(),
        }
    }

    /// Adds the x of the points from `first` on, each weighted by its load times its factor.
    fn add(
        &self,
        first: usize,
        load: &[Lanes],
        factors: &[Lanes],
        shares: &[Lanes],
        sums: &mut Sums,
    ) {
        let points = (first..).zip(load.iter().zip(factors));
        let by_cell = &mut sums.points[..];
        unrolled!(self.terms, |x| for (point, (load, factor)) in points {
            x.item(point).add(load.scaled(*factor), by_cell);
        });
        for (members, by_cell) in self.members.iter().zip(&mut sums.members) {
            vectorised!(for (point, (load, factor)) in (first..).zip(load.iter().zip(factors)) {
                for member in members.rows.range(point) {
                    let weight = load.scaled(*factor) * shares[members.share_of[member] as usize];
                    members.terms.view().item(member).add(weight, by_cell);
                }
            });
        }
    }

    /// Adds the curvature of the points from `first` on: all of it, or that of the first term.
    fn add_curvature(
        &self,
        function: &Function,
        gram: Option<&Gram>,
        first: usize,
        load: &[Lanes],
        factors: &[Lanes],
        curvatures: &mut [Lanes],
    ) {
        let mut q = [Lanes::ZERO; CHUNK];
        let q = &mut q[..load.len()];
        q.copy_from_slice(factors);
        vectorised!({
            function.slopes(q);
            for ((q, load), point) in q.iter_mut().zip(load).zip(first..) {
                *q = load.scaled(*q) * self.inverse_c(point);
                Lanes::turn();
            }
        });
        let points = q.iter().zip(first..);
        match gram {
            Some(gram) => unrolled!(self.terms, |x| for (&q, point) in points {
                gram.add(x.item(point), q, curvatures);
            }),
            None => vectorised!(for (&q, point) in points {
                curvatures[self.terms.view().item(point).counts[0] as usize] += q;
            }),
        }
    }

    fn by_total(&self, sums: &Sums) -> Vec<Lanes> {
        let mut totals = vec![Lanes::ZERO; self.width];
        self.terms.distribute(&sums.points, &mut totals);
        for (members, by_cell) in self.members.iter().zip(&sums.members) {
            members.terms.distribute(by_cell, &mut totals);
        }
        totals
    }

    /// Σ weight·x, from weights by point.
    pub fn totals(&self, weights: &[Lanes], shares: &[Lanes]) -> Vec<Lanes> {
        let mut sums = self.zeros();
        for (first, weights) in (0..).step_by(CHUNK).zip(weights.chunks(CHUNK)) {
            self.add(first, weights, &[Lanes::ONE; CHUNK], shares, &mut sums);
        }
        self.by_total(&sums)
    }

    /// Σ d·F(x′λ/c)·x.
    pub fn sums(
        &self,
        function: &Function,
        load: &Load<'_>,
        shares: &[Lanes],
        lambda: &[Lanes],
    ) -> Vec<Lanes> {
        let mut sums = self.zeros();
        self.pass(function, load, &self.tables(lambda, shares, Some(function)), None, &mut sums);
        self.by_total(&sums)
    }

    /// [`Self::sums`], and from the same pass their derivatives with respect to λ. `known` may
    /// have each point's F.
    pub fn sums_and_curvature(
        &self,
        function: &Function,
        load: &Load<'_>,
        shares: &[Lanes],
        lambda: &[Lanes],
        known: Option<Arc<[f64]>>,
        wanted: Wanted,
    ) -> (Vec<Lanes>, Curvature) {
        let tables = Tables { known, ..self.tables(lambda, shares, Some(function)) };
        let mut sums = self.zeros();
        // In plain raking, passes are cheap and the diagonal is the sum itself.
        let is_whole = wanted == Wanted::Whole && self.members.is_empty() && !tables.multiplied;
        let gram = self.gram.as_ref().filter(|_| is_whole);
        if let Some(gram) = gram {
            sums.curvatures = gram.zeros();
        } else if !tables.multiplied && !self.leading.is_empty() {
            sums.curvatures = self.terms.zeros();
        }
        self.pass(function, load, &tables, gram, &mut sums);
        let curvature = if let Some(gram) = gram {
            Curvature::Whole(gram.factorise(&self.terms, &sums.curvatures))
        } else {
            let mut diagonal = vec![Lanes::ZERO; self.width];
            self.terms.distribute(
                if tables.multiplied { &sums.points } else { &sums.curvatures },
                &mut diagonal,
            );
            Curvature::Diagonal(diagonal)
        };
        (self.by_total(&sums), curvature)
    }

    /// Whether one pass can give the Hessians of a whole block.
    pub fn has_quick_hessians(&self) -> bool {
        self.gram.is_some() && self.members.is_empty()
    }

    /// [`Self::sums`], and the Hessians' lower triangle if they are wanted and quick.
    pub fn sums_and_hessians(
        &self,
        function: &Function,
        load: &Load<'_>,
        lambda: &[Lanes],
        is_wanted: bool,
    ) -> (Vec<Lanes>, Option<Vec<Lanes>>) {
        let gram = self.gram.as_ref().filter(|_| is_wanted && self.has_quick_hessians());
        let mut sums = Sums { curvatures: gram.map_or(Vec::new(), Gram::zeros), ..self.zeros() };
        self.pass(function, load, &self.tables(lambda, &[], None), gram, &mut sums);
        (self.by_total(&sums), gram.map(|gram| gram.hessians(&self.terms, &sums.curvatures)))
    }

    /// Visits the load and the x′λ of each point. The points must have no members.
    #[inline(always)]
    pub fn each_load_and_linear(
        &self,
        load: &Load<'_>,
        lambda: &[Lanes],
        mut visit: impl FnMut(Lanes, Lanes),
    ) {
        let table = self.terms.table(lambda);
        let x = self.terms.view();
        let mut buffer = [Lanes::ZERO; CHUNK];
        for first in (0..self.points).step_by(CHUNK) {
            let loads = self.loads(load, first, &mut buffer);
            vectorised!(for (point, &load) in (first..).zip(loads) {
                visit(load, x.item(point).linear(&table));
            });
        }
    }

    /// The loads of a chunk of points, from `first` on.
    fn loads<'a>(&self, load: &'a Load<'_>, first: usize, buffer: &'a mut [Lanes]) -> &'a [Lanes] {
        let range = first..self.points.min(first + CHUNK);
        let buffer = &mut buffer[..range.len()];
        match load {
            Load::Kept(load, _) => return Lanes::fetched(&load[range]),
            Load::Streamed(before) => before.weigh(&self.rows[range], buffer),
            Load::Single(load, _) => {
                for (buffer, &load) in buffer.iter_mut().zip(&load[range]) {
                    *buffer = Lanes::splat(load);
                }
            }
        }
        buffer
    }

    /// Adds every point to the sums.
    fn pass(
        &self,
        function: &Function,
        load: &Load<'_>,
        tables: &Tables,
        gram: Option<&Gram>,
        sums: &mut Sums,
    ) {
        let shares = &tables.shares;
        let [mut buffer, mut factors] = [[Lanes::ZERO; CHUNK]; 2];
        for first in (0..self.points).step_by(CHUNK) {
            let before = self.loads(load, first, &mut buffer);
            let factors = &mut factors[..before.len()];
            self.factors(function, tables, |place| first + place, factors);
            let free = load.hold_to_limits(first, before, factors);
            self.add(first, before, factors, shares, sums);
            if !sums.curvatures.is_empty() {
                self.add_curvature(
                    function,
                    gram,
                    first,
                    free.as_deref().unwrap_or(before),
                    factors,
                    &mut sums.curvatures,
                );
            }
        }
    }

    /// The totals in which a point has a value, each once, with that value.
    pub fn entries(&self, point: usize, shares: &[f64], entries: &mut Vec<(u32, f64)>) {
        entries.clear();
        self.terms.entries(point, 1.0, entries);
        for members in &self.members {
            for member in members.rows.range(point) {
                members.terms.entries(member, shares[members.share_of[member] as usize], entries);
            }
        }
        if !self.members.is_empty() {
            entries.sort_by_key(|&(total, _)| total);
            entries.dedup_by(|next, kept| {
                kept.1 += if next.0 == kept.0 { next.1 } else { 0.0 };
                next.0 == kept.0
            });
        }
    }
}
