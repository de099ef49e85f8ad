//! The integration tests, by area. One binary, since each would link Arrow again.

mod calibration;
mod chain;
mod checks;
mod common;
mod compatibility;
mod docs;
mod formats;
mod peers;
mod release;
mod safety;
mod simulation;
mod estimates;
mod imputation;
mod linearization;
mod nonresponse;
mod pitfalls;
mod real_data;
mod replicates;
