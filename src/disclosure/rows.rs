//! The rows that are audited: several from each of some variance units.

use foldhash::{HashMap, HashSet};

use crate::design::Design;
use crate::numeric::Lists;
use crate::numeric::random::Streams;
use crate::plan::WeightedSample;

/// About how many rows are audited, and the fewest from each PSU.
const ROWS: usize = 1000;
const ROWS_A_PSU: usize = 8;

pub struct AuditedRows {
    /// Rising.
    pub rows: Vec<u32>,
    /// By audited row: its variance unit, its true PSU and its true stratum.
    pub units: Vec<u32>,
    pub psus: Vec<u32>,
    pub strata: Vec<u32>,
    /// The true PSUs that lie mostly within the audited variance units.
    pub judged: HashSet<u32>,
    pub is_clustered: bool,
    /// The respondents in the smallest variance unit.
    pub smallest: usize,
}

impl AuditedRows {
    pub fn new(sample: &WeightedSample, table: usize, design: &Design) -> Self {
        let labels = &design.labels;
        let released = &sample.survey.tables[table];
        let respondents = sample.survey.one_of_each_unit(table, &released.weights[0].rows);
        let hierarchy = &sample.steps.tree.hierarchy;
        let code = |codes: &[u32], row: u32| codes[hierarchy.row_in(0, table, row) as usize];
        // Given replicates have no variance units that are known here, other than the PSUs.
        let is_given = design.strata.is_empty();
        let unit_codes = if is_given { &labels.psus.of_row } else { &design.psu_of_row };
        let unit_count = if is_given { labels.psus.count() } else { design.psus() };
        let unit_of_row: Vec<u32> =
            (0..released.table.rows() as u32).map(|row| code(unit_codes, row)).collect();
        let units = Lists::grouped(respondents.iter().copied(), &unit_of_row, unit_count);

        let widest = respondents.len() / (ROWS_A_PSU * labels.psus.count());
        let stride = widest.min(respondents.len().div_ceil(ROWS)).max(1);
        let mut rows = Vec::new();
        let mut draws = Streams::unseeded(None, "the audited rows").stream(0);
        // By true PSU: its respondents inside the audited units, less those outside.
        let mut balances = HashMap::<u32, isize>::default();
        for members in units.iter() {
            if rows.len() >= ROWS {
                break;
            }
            let mut drawn = members.to_vec();
            draws.shuffle(&mut drawn);
            rows.extend(drawn.iter().step_by(stride.min(members.len() / 2).max(1)).take(ROWS / 4));
            for &row in members {
                *balances.entry(code(&labels.psus.of_row, row)).or_default() += 2;
            }
        }
        for &row in respondents.iter() {
            if let Some(balance) = balances.get_mut(&code(&labels.psus.of_row, row)) {
                *balance -= 1;
            }
        }
        balances.retain(|_, balance| *balance > 0);
        rows.sort_unstable();
        let of_rows = |codes: &[u32]| rows.iter().map(|&row| code(codes, row)).collect();
        Self {
            units: of_rows(unit_codes),
            psus: of_rows(&labels.psus.of_row),
            strata: of_rows(&labels.strata.of_row),
            judged: balances.into_keys().collect(),
            is_clustered: sample.survey.is_clustered(table),
            smallest: units.iter().map(<[u32]>::len).filter(|&size| size > 0).min().unwrap_or(0),
            rows,
        }
    }
}

/// How many rows have each code.
pub fn sizes(codes: &[u32]) -> HashMap<u32, usize> {
    let mut sizes = HashMap::default();
    for &code in codes {
        *sizes.entry(code).or_default() += 1;
    }
    sizes
}

/// The chance that two rows share their code.
pub fn chance_of_a_match(codes: &[u32]) -> f64 {
    let matching: usize = sizes(codes).values().map(|size| size * (size - 1)).sum();
    matching as f64 / (codes.len() * codes.len().saturating_sub(1)) as f64
}
