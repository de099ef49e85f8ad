//! What a wave leaves for the next, so that their replicates can correspond (Roberts and others
//! 2001).
//!
//! Every method gives its factors to the seats of a stratum. The record says which PSU had which
//! seat. It names the PSUs and holds seeds, so it is confidential.

use std::collections::BTreeMap;
use std::path::Path;

use foldhash::HashMap;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::redraw::Period;
use crate::data::{Codes, sha256_of};
use crate::design::{Design, Stratum};
use crate::diagnostic::Topic;
use crate::error::{Error, Result};

#[derive(Serialize, Deserialize)]
pub struct Wave<Strata = Vec<StoredStratum>> {
    /// The method, with the keys that shape its replicates.
    pub(super) method: String,
    pub(super) replicates: usize,
    /// How many times the file has them all.
    pub(super) times: usize,
    /// Why no wave can follow this one.
    pub(super) obstacle: Option<String>,
    pub(super) strata: Strata,
    /// For the bootstrap.
    pub(super) history: Vec<Period>,
    /// That of `masking.weight_noise`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) noise_seed: Option<u64>,
}

#[derive(Serialize, Deserialize)]
pub struct StoredStratum {
    name: String,
    psus: Vec<String>,
    #[serde(flatten)]
    seating: Seating<usize>,
    away: Away,
}

/// The PSUs that have left a stratum, each with its last seat in every deal. They have none once
/// the stratum has changed its size.
pub(super) type Away = BTreeMap<String, Vec<usize>>;

/// How one stratum's factors were given out.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Seating<Psu> {
    /// For each time that it was dealt, the PSU in each seat, counted within the stratum.
    pub deals: Vec<Vec<Psu>>,
    /// Whatever else the method chose for it, such as a Hadamard column.
    pub choices: Vec<usize>,
}

/// The previous wave, in terms of this one's design.
pub(super) struct Previous {
    /// By stratum of this wave: its place in the previous one, and its seating there. The seat of a
    /// PSU that has left is empty.
    pub strata: Vec<Option<(usize, Seating<Option<usize>>)>>,
    /// By stratum of this wave.
    pub away: Vec<Away>,
    /// The PSUs that have come back and found their seat taken or gone.
    pub displaced: Vec<String>,
    pub stratum_count: usize,
    pub replicates: usize,
    pub times: usize,
    pub history: Vec<Period>,
    pub noise_seed: Option<u64>,
    pub followed: Followed,
}

/// How a wave overlaps the one that it follows.
#[derive(Clone, Serialize)]
pub struct Followed {
    path: String,
    pub sha256: String,
    pub stayed: usize,
    /// Those that come back are among them.
    pub entered: usize,
    pub left: usize,
}

fn label(codes: &Codes, row: u32) -> String {
    codes.plain_label(codes.of_row[row as usize] as usize)
}

/// Whether the PSUs have names, by which a later wave can know them.
pub(super) fn has_names(design: &Design) -> bool {
    design.labels.psus.values(0).count() > design.labels.strata.values(0).count()
}

/// A variance stratum's name, and its units'. It may be one PSU, whose units are its SSUs or halves.
fn names(design: &Design, stratum: &Stratum) -> (String, Vec<String>) {
    let labels = &design.labels;
    let rows = &design.first_rows[stratum.psus.clone()];
    let is_one_psu = labels.psus.of_row[rows[0] as usize] == labels.psus.of_row[rows[1] as usize];
    let (outer, inner) = if is_one_psu {
        (&labels.psus, labels.ssus.as_ref().unwrap_or(&labels.psus))
    } else {
        (&labels.strata, &labels.psus)
    };
    let mut times: HashMap<String, usize> = HashMap::default();
    let unit = |&row: &u32| {
        let name = label(inner, row);
        let time = times.entry(name.clone()).and_modify(|time| *time += 1).or_insert(1);
        if *time == 1 { name } else { format!("{name} #{time}") }
    };
    (label(outer, rows[0]), rows.iter().map(unit).collect())
}

impl StoredStratum {
    pub(super) fn new(
        design: &Design,
        stratum: &Stratum,
        seating: &Seating<usize>,
        away: Away,
    ) -> Self {
        let (name, psus) = names(design, stratum);
        Self { name, psus, seating: seating.clone(), away }
    }

    /// Its seats, with the PSUs that are among `psus`. One that comes back has its old seat if that
    /// is free, and is otherwise `displaced`.
    fn seating_of(&self, psus: &[String], displaced: &mut Vec<String>) -> Seating<Option<usize>> {
        let places: HashMap<&String, usize> = psus.iter().zip(0..).collect();
        let deal = |deal: &Vec<usize>| {
            deal.iter().map(|&psu| places.get(self.psus.get(psu)?).copied()).collect()
        };
        let mut deals: Vec<Vec<Option<usize>>> = self.seating.deals.iter().map(deal).collect();
        for (psu, name) in psus.iter().enumerate() {
            let Some(seats) = self.away.get(name) else { continue };
            if seats.is_empty()
                || deals.iter().zip(seats).any(|(deal, &seat)| deal.get(seat) != Some(&None))
            {
                displaced.push(name.clone());
                continue;
            }
            for (deal, &seat) in deals.iter_mut().zip(seats) {
                deal[seat] = Some(psu);
            }
        }
        Seating { deals, choices: self.seating.choices.clone() }
    }

    /// Who is away once the stratum has these `psus`.
    fn away_from(&self, psus: &[String]) -> Away {
        let mut away = self.away.clone();
        for (seat, &psu) in self.seating.deals.iter().flat_map(|deal| deal.iter().enumerate()) {
            away.entry(self.psus.get(psu).cloned().unwrap_or_default()).or_default().push(seat);
        }
        for name in psus {
            away.remove(name);
        }
        if psus.len() != self.psus.len() {
            away = away.into_keys().map(|name| (name, Vec::new())).collect();
        }
        away
    }
}

impl<Strata: Serialize> Wave<Strata> {
    /// Written as text at once: a tree of JSON values would take 400 bytes for each PSU.
    pub(super) fn to_json(&self) -> String {
        let mut text = serde_json::to_string(self).unwrap_or_default();
        let head =
            format!(r#"{{"format":{},"sha256":"{}","wave":"#, Wave::FORMAT, sha256_of(&text));
        text.reserve_exact(head.len() + 2);
        text.insert_str(0, &head);
        text + "}\n"
    }
}

impl Wave {
    /// Its name in the confidential folder.
    pub const FILE: &str = "replicates.json";
    const FORMAT: u64 = 1;

    fn without_overlap(&self, path: &str, design: &Design) -> Error {
        let theirs = self
            .strata
            .first()
            .and_then(|stratum| stratum.psus.first())
            .cloned()
            .unwrap_or_default();
        Error::input(Topic::Replication, format!("no PSU of this wave was in {path}"))
            .note(format!(
                "its first is {theirs:?}, and ours is {:?}",
                names(design, &design.strata[0]).1[0]
            ))
            .help(
                "give strata and PSUs the same labels in every wave; independent samples need no \
                 `follows`",
            )
    }

    /// Also returns its hash.
    fn read(folder: &Path) -> Result<(Self, String)> {
        let path = folder.join(Self::FILE);
        let again = "name the previous wave's .confidential folder; if this file is lost, run \
                     that wave again with its spec and seed, which gives the same weights";
        let text = std::fs::read_to_string(&path)
            .map_err(|cause| Error::reading(&path, cause).help(again))?;
        let damaged = || Error::reading(&path, "it is damaged, or has been edited").help(again);
        let mut stored: Value = serde_json::from_str(&text).map_err(|_| damaged())?;
        let format = stored["format"].as_u64().ok_or_else(damaged)?;
        if format > Self::FORMAT {
            return Err(Error::reading(&path, format!("it has format {format}"))
                .help("install a later repweights"));
        }
        let sha256 = sha256_of(&stored["wave"].to_string());
        if stored["sha256"] != sha256 {
            return Err(damaged());
        }
        Ok((serde_json::from_value(stored["wave"].take()).map_err(|_| damaged())?, sha256))
    }
}

impl Previous {
    /// `method` is this wave's.
    pub fn read(folder: &Path, method: &str, design: &Design) -> Result<Self> {
        let (wave, sha256) = Wave::read(folder)?;
        let path = folder.display().to_string();
        if wave.method != method {
            return Err(Error::input(
                Topic::Replication,
                format!(
                    "the previous wave, {path}, has {}, but this one has {method}",
                    wave.method
                ),
            )
            .help("give [replicates] the same method and keys in every wave"));
        }
        if let Some(obstacle) = &wave.obstacle {
            return Err(Error::input(
                Topic::Replication,
                format!("no wave can follow {path}: {obstacle}"),
            )
            .help("change that in its spec, and run it again"));
        }
        let places: HashMap<&str, usize> =
            wave.strata.iter().map(|stratum| stratum.name.as_str()).zip(0..).collect();
        let mut strata = Vec::new();
        let mut away = Vec::new();
        let mut displaced = Vec::new();
        let mut stayed = 0;
        for stratum in &design.strata {
            let (name, psus) = names(design, stratum);
            let earlier = places.get(name.as_str()).map(|&place| (place, &wave.strata[place]));
            strata.push(
                earlier.map(|(place, earlier)| (place, earlier.seating_of(&psus, &mut displaced))),
            );
            let of_stratum =
                earlier.map(|(_, earlier)| earlier.away_from(&psus)).unwrap_or_default();
            stayed += earlier
                .iter()
                .flat_map(|(_, earlier)| &earlier.psus)
                .filter(|name| !of_stratum.contains_key(*name))
                .count();
            away.push(of_stratum);
        }
        if stayed == 0 {
            return Err(wave.without_overlap(&path, design));
        }
        let left = wave.strata.iter().map(|stratum| stratum.psus.len()).sum::<usize>() - stayed;
        let followed = Followed { path, sha256, stayed, entered: design.psus() - stayed, left };
        Ok(Self {
            strata,
            away,
            displaced,
            stratum_count: wave.strata.len(),
            replicates: wave.replicates,
            times: wave.times,
            history: wave.history,
            noise_seed: wave.noise_seed,
            followed,
        })
    }
}
