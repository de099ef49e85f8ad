mod design;
mod error;
mod numeric;
mod replicate;
mod spec;
mod table;
mod words;
mod weighting;
