//! The integration tests, by area. One binary, since each would link Arrow again.

mod calibration;
mod chain;
mod checks;
mod common;
mod compatibility;
mod docs;
mod estimates;
mod formats;
mod imputation;
mod linearization;
mod nonresponse;
mod peers;
mod pitfalls;
mod real_data;
mod release;
mod replicates;
mod safety;
mod simulation;
