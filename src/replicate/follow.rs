//! Which replicates can follow a wave or be followed, and what they keep for that.

use serde::{Serialize, Serializer};

use super::dealer::Dealer;
use super::redraw::Period;
use super::wave::{Away, Previous, Seating, StoredStratum, Wave, has_names};
use super::{Replication, Response};
use crate::data::sha256;
use crate::design::Design;
use crate::diagnostic::{Topic, Warnings};
use crate::error::{Blame, Error, Result};
use crate::spec::{self, Method, Spec};
use crate::words;

/// How the factors were given out.
pub struct Memory {
    method: String,
    obstacle: Option<&'static str>,
    /// Before any are repeated.
    pub replicates: usize,
    seatings: Vec<Seating<usize>>,
    history: Vec<Period>,
    away: Vec<Away>,
    /// The seed of the first wave with `masking.weight_noise`, so that a unit keeps its noise.
    pub noise_seed: Option<u64>,
}

/// The method with the keys that shape its replicates, other than their number. It is stored, so
/// its wording is fixed for good.
fn signature(spec: &Spec, method: &Method) -> Result<String> {
    let mut keys = vec![format!("method = \"{}\"", spec::name_of(spec.keys.replicates.method))];
    match method {
        Method::Jackknife { blocks } => {
            keys.extend(blocks.map(|blocks| format!("blocks = {blocks}")))
        }
        Method::DeleteAGroup { count } => keys.push(format!("count = {count}")),
        Method::HalfSamples(half_samples) => {
            keys.extend(half_samples.rho.map(|rho| format!("rho = {rho}")));
            keys.extend(
                (half_samples.repeats > 1).then(|| format!("repeats = {}", half_samples.repeats)),
            );
            if let Some(path) = &half_samples.hadamard {
                keys.push(format!(
                    "the matrix with the hash {}",
                    &sha256(std::slice::from_ref(path)).key("hadamard")?[..8]
                ));
            }
        }
        Method::Bootstrap(bootstrap) => {
            keys.extend(bootstrap.draws.map(|draws| format!("draws = {draws}")));
            keys.extend(
                (bootstrap.average > 1).then(|| format!("average = {}", bootstrap.average)),
            );
        }
        Method::Sdr { is_circular: false, .. } => keys.push("circular = false".to_owned()),
        _ => {}
    }
    Ok(keys.join(", "))
}

fn obstacle(spec: &Spec, method: &Method, design: &Design) -> Option<&'static str> {
    if design.is_poisson || design.strata.is_empty() && !matches!(method, Method::Given(_)) {
        Some("a census and a Poisson sample have no seats for their PSUs to keep")
    } else if !method.can_be_followed() {
        Some("its method cannot keep a PSU's factors; the plain bootstrap can")
    } else if spec.keys.masking.as_ref().is_some_and(|masking| masking.changes_units()) {
        Some("`combine_strata` and `swap` in [masking] make other variance units in every wave")
    } else if design.second_stage.is_some() && matches!(method, Method::Bootstrap(_)) {
        Some(
            "the draws of a second stage are not kept; without the first stage's fpc there are \
             none",
        )
    } else if !has_names(design) {
        Some("its PSUs have no names; they need `design.psu` or `input.id`")
    } else {
        None
    }
}

impl Memory {
    pub fn new(spec: &Spec, method: &Method, design: &Design) -> Result<Self> {
        Ok(Self {
            method: signature(spec, method)?,
            obstacle: obstacle(spec, method, design),
            replicates: 0,
            seatings: Vec::new(),
            history: Vec::new(),
            noise_seed: spec.keys.seed.filter(|_| spec.keys.has_weight_noise()),
            away: Vec::new(),
        })
    }

    /// Further replicates must be in every wave or in none.
    pub fn note(&mut self, response: Option<&Response>) {
        if response.is_some_and(Response::adds_replicates) {
            self.method += ", response_variance = true";
        }
    }

    /// The wave that the spec follows.
    pub(super) fn previous(
        &self,
        spec: &Spec,
        design: &Design,
        warnings: &mut Warnings,
    ) -> Result<Option<Previous>> {
        let Some(folder) = &spec.keys.replicates.follows else { return Ok(None) };
        if let Some(obstacle) = self.obstacle {
            return Err(Error::input(
                Topic::Replication,
                format!("this wave cannot follow another: {obstacle}"),
            )
            .help("change that in the spec of every wave"));
        }
        let previous = Previous::read(folder, &self.method, design)?;
        let mut resized = Vec::new();
        for (stratum, earlier) in design.strata.iter().zip(&previous.strata) {
            if earlier
                .as_ref()
                .and_then(|(_, seating)| seating.deals.first())
                .is_some_and(|seats| seats.len() != stratum.size())
            {
                resized.push(design.stratum_name(stratum));
            }
        }
        let causes = [
            ("the number of PSUs has changed in", &resized),
            ("the old draws are no longer free for the returning PSU", &previous.displaced),
        ];
        for (cause, names) in causes.into_iter().filter(|(_, names)| !names.is_empty()) {
            warnings.push(
                Topic::Replication,
                format!(
                    "standard errors of change will be too large, and those of a mean over waves \
                     too small, in so far as {cause} {}",
                    words::list(names)
                ),
            );
        }
        Ok(Some(previous))
    }

    /// Takes over what has been dealt for so many replicates.
    pub fn keep(&mut self, dealer: Dealer<'_>, replicates: usize) -> Result<()> {
        if let Some(earlier) = dealer
            .previous
            .map(|previous| previous.replicates)
            .filter(|&earlier| earlier != replicates)
        {
            return Err(Error::input(
                Topic::Replication,
                format!(
                    "the previous wave has {earlier} replicates, but this one would have \
                     {replicates}"
                ),
            )
            .help(format!("set count = {earlier}")));
        }
        self.replicates = replicates;
        self.away = dealer
            .previous
            .map_or(vec![Away::new(); dealer.seatings.len()], |previous| previous.away.clone());
        self.seatings = dealer.seatings;
        self.history = dealer.history;
        Ok(())
    }
}

/// The strata of a wave, each of which names its PSUs only while it is written.
struct StrataToStore<'a> {
    design: &'a Design,
    memory: &'a Memory,
}

impl Serialize for StrataToStore<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> std::result::Result<S::Ok, S::Error> {
        let Memory { obstacle, seatings, away, .. } = self.memory;
        let strata = if obstacle.is_none() { &self.design.strata[..] } else { &[] };
        serializer.collect_seq(strata.iter().zip(seatings).zip(away).map(
            |((stratum, seating), away)| {
                StoredStratum::new(self.design, stratum, seating, away.clone())
            },
        ))
    }
}

impl Replication {
    /// What a later wave needs, to follow this one.
    pub fn wave_json(&self, design: &Design) -> String {
        let Memory { method, obstacle, replicates, history, .. } = &self.memory;
        let wave = Wave {
            method: method.clone(),
            replicates: *replicates,
            times: self.count() / replicates.max(&1),
            obstacle: obstacle.map(str::to_owned),
            strata: StrataToStore { design, memory: &self.memory },
            history: if obstacle.is_none() { history.clone() } else { Vec::new() },
            noise_seed: self.memory.noise_seed,
        };
        wave.to_json()
    }
}
