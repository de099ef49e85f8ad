//! The sparse matrix of calibration variables, and the passes over it.
//!
//! A point is whatever gets one factor F: a row, a pool of rows that are alike in every margin,
//! or a household whose members add their shares to its x.

use std::ops::Range;
use std::sync::Arc;

use super::distance::Function;
use super::margins::Margin;
use super::terms::{Draft, Term};
use crate::numeric::{CHUNK, Lanes, Lists, vectorised};
use crate::spec::Distance;
use crate::table::{Codes, MISSING};
use crate::weighting::Weights;

/// Above this many points, their weights are worked out again in each pass, and not kept.
const MAX_KEPT: usize = 1 << 20;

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
    terms: Vec<Term>,
    pub members: Option<Members>,
    /// By point.
    inverse_c: Option<Vec<f64>>,
}

/// The persons of households. They are numbered household by household.
pub struct Members {
    /// By point, its members' rows.
    pub rows: Lists<u32>,
    /// By member: its point, and its entry in the table of shares.
    pub point_of: Vec<u32>,
    pub share_of: Vec<u32>,
    terms: Vec<Term>,
}

/// The weights of the points before calibration.
pub enum Load<'a> {
    Kept(Vec<Lanes>),
    Streamed(&'a Weights<'a>),
    /// The same in every lane.
    Single(&'a [f64]),
}

/// λ, spread over the cells of each term.
pub struct Tables {
    own: Vec<Vec<Lanes>>,
    members: Vec<Vec<Lanes>>,
    shares: Vec<Lanes>,
    /// The entries are e^λ, and raking needs only their product.
    multiplied: bool,
}

/// Weighted sums by the cells of each term.
struct Sums {
    own: Vec<Vec<Lanes>>,
    members: Vec<Vec<Lanes>>,
}

/// Visits the numbers of a range, a chunk at a time.
#[inline(always)]
fn chunks(range: Range<usize>, mut visit: impl FnMut(&[u32])) {
    let mut items = [0; CHUNK];
    for start in range.clone().step_by(CHUNK) {
        let count = CHUNK.min(range.end - start);
        items.iter_mut().enumerate().for_each(|(offset, item)| *item = (start + offset) as u32);
        visit(&items[..count]);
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
            terms: Draft::all(margins).iter().map(|draft| draft.at(in_order)).collect(),
            rows,
        }
    }

    /// Each member's own x′λ, without its share.
    pub fn linear(&self, tables: &Tables, members: &[u32], into: &mut [Lanes]) {
        into.fill(Lanes::ZERO);
        vectorised!(for (term, table) in self.terms.iter().zip(&tables.members) {
            term.gather(table, members, into);
        });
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
            cells
                .reduce(|outer, inner| outer.crossed(&inner))
                .filter(|pools| pools.count() < rows.len() * 9 / 10)
        });
        let first_rows = pools.as_ref().map_or(&rows[..], |pools| &pools.first_rows);
        let (terms, points) =
            (drafts.iter().map(|draft| draft.at(first_rows)).collect(), first_rows.len());
        let points_are_rows = pools.is_none();
        let mut point_of_row = pools.map_or(vec![0; table_rows], |pools| pools.of_row);
        point_of_row.iter_mut().filter(|point| **point == MISSING).for_each(|point| *point = 0);
        if points_are_rows {
            rows.iter()
                .enumerate()
                .for_each(|(point, &row)| point_of_row[row as usize] = point as u32);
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
            terms,
            members: None,
            inverse_c: None,
        }
    }

    /// Gives each point the mean variance factor of its rows.
    pub fn set_variances(&mut self, c: &[f64]) {
        let mut sums = vec![(0.0, 0.0); self.points];
        for &row in self.rows.iter() {
            let (count, sum) = &mut sums[self.point_of_row[row as usize] as usize];
            (*count, *sum) = (*count + 1.0, *sum + c[row as usize]);
        }
        self.inverse_c = Some(sums.into_iter().map(|(count, sum)| count / sum).collect());
    }

    #[inline(always)]
    pub fn inverse_c(&self, point: usize) -> f64 {
        self.inverse_c.as_ref().map_or(1.0, |inverse| inverse[point])
    }

    pub fn load<'a>(&self, before: &'a Weights<'a>) -> Load<'a> {
        if self.points_are_rows && self.points > MAX_KEPT {
            return Load::Streamed(before);
        }
        let mut load = vec![Lanes::ZERO; self.points];
        before.each(&self.rows, |row, _, weight| load[self.point_of_row[row] as usize] += weight);
        Load::Kept(load)
    }

    /// One lane's weights by point.
    pub fn load_of(&self, before: &Weights<'_>, lane: usize) -> Vec<f64> {
        let mut load = vec![0.0; self.points];
        before.each(&self.rows, |row, _, weight| {
            load[self.point_of_row[row] as usize] += weight[lane]
        });
        load
    }

    /// With a `function`, the tables serve [`Self::factors`]; without, [`Self::linear`].
    pub fn tables(
        &self,
        lambda: &[Lanes],
        shares: &[Lanes],
        function: Option<&Function>,
    ) -> Tables {
        let tables =
            |terms: &[Term]| terms.iter().map(|term| term.table(lambda)).collect::<Vec<_>>();
        let (mut own, members) = (
            tables(&self.terms),
            self.members.as_ref().map_or(Vec::new(), |members| tables(&members.terms)),
        );
        let is_plain = self.members.is_none()
            && self.inverse_c.is_none()
            && self.terms.iter().all(Term::is_count);
        // The product of the entries must not overflow on the way.
        let reach = |table: &Vec<Lanes>| {
            table.iter().fold(Lanes::ZERO, |most, entry| most.max(entry.abs()))
        };
        let multiplied = is_plain
            && function.is_some_and(|function| function.distance == Distance::Raking)
            && own.iter().map(reach).sum::<Lanes>().0.iter().all(|&reach| reach < 600.0);
        if multiplied {
            vectorised!(for entry in own.iter_mut().flatten() {
                *entry = entry.exp();
            });
        }
        Tables { own, members, shares: shares.to_vec(), multiplied }
    }

    /// x′λ of at most [`CHUNK`] points.
    #[inline(always)]
    pub fn linear(&self, tables: &Tables, points: &[u32], into: &mut [Lanes]) {
        into.fill(Lanes::ZERO);
        for (term, table) in self.terms.iter().zip(&tables.own) {
            term.gather(table, points, into);
        }
        if let Some(members) = &self.members {
            let places = points.iter().enumerate();
            let all: Vec<(usize, u32)> = places
                .flat_map(|(place, &point)| {
                    members.rows.range(point as usize).map(move |m| (place, m as u32))
                })
                .collect();
            let (items, mut own) = (
                all.iter().map(|&(_, member)| member).collect::<Vec<_>>(),
                vec![Lanes::ZERO; all.len()],
            );
            members.linear(tables, &items, &mut own);
            for (&(place, member), own) in all.iter().zip(own) {
                into[place] += own * tables.shares[members.share_of[member as usize] as usize];
            }
        }
    }

    /// F(x′λ/c) of at most [`CHUNK`] points.
    #[inline(always)]
    pub fn factors(
        &self,
        function: &Function,
        tables: &Tables,
        points: &[u32],
        into: &mut [Lanes],
    ) {
        if tables.multiplied {
            into.fill(Lanes::ONE);
            for (term, table) in self.terms.iter().zip(&tables.own) {
                term.multiply(table, points, into);
            }
            return;
        }
        self.linear(tables, points, into);
        if let Some(inverse) = &self.inverse_c {
            for (into, &point) in into.iter_mut().zip(points) {
                *into = *into * inverse[point as usize];
            }
        }
        function.apply(into);
    }

    /// Visits each point with its x′λ.
    pub fn each_linear(
        &self,
        lambda: &[Lanes],
        shares: &[Lanes],
        mut visit: impl FnMut(usize, Lanes),
    ) {
        let (tables, mut values) = (self.tables(lambda, shares, None), [Lanes::ZERO; CHUNK]);
        chunks(0..self.points, |points| {
            vectorised!(self.linear(&tables, points, &mut values[..points.len()]));
            points.iter().zip(&values).for_each(|(&point, &value)| visit(point as usize, value));
        });
    }

    fn zeros(&self) -> Sums {
        let zeros = |terms: &[Term]| terms.iter().map(Term::zeros).collect();
        Sums {
            own: zeros(&self.terms),
            members: self.members.as_ref().map_or(Vec::new(), |members| zeros(&members.terms)),
        }
    }

    /// Adds the weighted x of consecutive points.
    #[inline(always)]
    fn add(&self, points: &[u32], weights: &[Lanes], shares: &[Lanes], sums: &mut Sums) {
        for (term, by_cell) in self.terms.iter().zip(&mut sums.own) {
            term.scatter(points, weights, by_cell);
        }
        let Some(members) = &self.members else { return };
        let (first, mut own) = (points[0] as usize, [Lanes::ZERO; CHUNK]);
        chunks(
            members.rows.range(first).start..members.rows.range(first + points.len() - 1).end,
            |items| {
                vectorised!({
                    for (own, member) in
                        own.iter_mut().zip(items.iter().map(|&member| member as usize))
                    {
                        *own = weights[members.point_of[member] as usize - first]
                            * shares[members.share_of[member] as usize];
                    }
                    for (term, by_cell) in members.terms.iter().zip(&mut sums.members) {
                        term.scatter(items, &own, by_cell);
                    }
                })
            },
        );
    }

    fn by_total(&self, sums: &Sums) -> Vec<Lanes> {
        let mut totals = vec![Lanes::ZERO; self.width];
        let terms = self.terms.iter().chain(self.members.iter().flat_map(|members| &members.terms));
        terms
            .zip(sums.own.iter().chain(&sums.members))
            .for_each(|(term, by_cell)| term.distribute(by_cell, &mut totals));
        totals
    }

    /// Σ weight·x, from weights by point.
    pub fn totals(&self, weights: &[Lanes], shares: &[Lanes]) -> Vec<Lanes> {
        let mut sums = self.zeros();
        chunks(0..self.points, |points| {
            self.add(points, &weights[points[0] as usize..], shares, &mut sums)
        });
        self.by_total(&sums)
    }

    /// Σ d·F(x′λ/c)·x. If `curvature` is given, its entries for the leading totals are set to the
    /// Hessian's diagonal.
    pub fn evaluate(
        &self,
        function: &Function,
        load: &Load<'_>,
        shares: &[Lanes],
        lambda: &[Lanes],
        curvature: Option<&mut Vec<Lanes>>,
    ) -> Vec<Lanes> {
        let (tables, mut sums) = (self.tables(lambda, shares, Some(function)), self.zeros());
        let mut bends = self
            .terms
            .first()
            .filter(|_| curvature.is_some() && !self.leading.is_empty())
            .map(Term::zeros);
        let [mut buffer, mut weights, mut slopes] = [[Lanes::ZERO; CHUNK]; 3];
        chunks(0..self.points, |points| {
            let range = points[0] as usize..points[0] as usize + points.len();
            let before: &[Lanes] = match load {
                Load::Kept(load) => &load[range],
                Load::Streamed(before) => {
                    before.fill(&self.rows[range], &mut slopes, &mut buffer);
                    &buffer
                }
                Load::Single(load) => {
                    buffer
                        .iter_mut()
                        .zip(&load[range])
                        .for_each(|(buffer, &load)| *buffer = Lanes::splat(load));
                    &buffer
                }
            };
            let weights = &mut weights[..points.len()];
            vectorised!({
                self.factors(function, &tables, points, weights);
                if let Some(bends) = &mut bends {
                    for (((slope, before), factor), &point) in
                        slopes.iter_mut().zip(before).zip(&*weights).zip(points)
                    {
                        *slope =
                            before.scaled(function.slope(*factor)) * self.inverse_c(point as usize);
                    }
                    self.terms[0].scatter(points, &slopes, bends);
                }
                for (weight, before) in weights.iter_mut().zip(before) {
                    *weight = before.scaled(*weight);
                }
                self.add(points, weights, shares, &mut sums);
            });
        });
        if let (Some(curvature), Some(bends)) = (curvature, bends) {
            *curvature = vec![Lanes::ZERO; self.width];
            self.terms[0].distribute(&bends, curvature);
        }
        self.by_total(&sums)
    }

    /// The totals in which a point has a value, each once, with that value.
    pub fn entries(&self, point: usize, shares: &[f64], entries: &mut Vec<(u32, f64)>) {
        entries.clear();
        self.terms.iter().for_each(|term| term.entries(point, 1.0, entries));
        if let Some(members) = &self.members {
            for member in members.rows.range(point) {
                members.terms.iter().for_each(|term| {
                    term.entries(member, shares[members.share_of[member] as usize], entries)
                });
            }
            entries.sort_by_key(|&(total, _)| total);
            entries.dedup_by(|next, kept| {
                kept.1 += if next.0 == kept.0 { next.1 } else { 0.0 };
                next.0 == kept.0
            });
        }
    }
}
