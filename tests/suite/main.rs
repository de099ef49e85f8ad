//! The integration tests, by area. One binary, since each would link Arrow again.

mod calibration;
mod chain;
mod checks;
mod common;
mod estimates;
mod imputation;
mod linearization;
mod nonresponse;
mod pitfalls;
mod real_data;
mod replicates;
