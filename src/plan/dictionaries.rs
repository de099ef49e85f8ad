//! The dictionaries of released columns.

use arrow::array::{AnyDictionaryArray, Array, ArrayRef, AsArray, UInt64Array, make_array};
use arrow::compute::{cast, take};
use arrow::row::{RowConverter, SortField};
use arrow_select::dictionary::garbage_collect_any_dictionary;
use foldhash::HashMap;

use crate::error::Result;

/// The column with each value in use once in its dictionary, if it has one. Others would be those of
/// rows that are not released; and pandas refuses the repeats that joining batches can leave.
pub fn with_tidy_dictionary(column: &ArrayRef) -> Result<ArrayRef> {
    let Some(dictionary) = column.as_any_dictionary_opt() else { return Ok(column.clone()) };
    let in_use = garbage_collect_any_dictionary(dictionary)?;
    let distinct = pointing_to_first_places(in_use.as_any_dictionary())?;
    Ok(garbage_collect_any_dictionary(distinct.as_any_dictionary())?)
}

/// The same column, whose keys point to the first of equal values.
fn pointing_to_first_places(dictionary: &dyn AnyDictionaryArray) -> Result<ArrayRef> {
    let values = dictionary.values();
    let converter = RowConverter::new(vec![SortField::new(values.data_type().clone())])?;
    let comparable = converter.convert_columns(std::slice::from_ref(values))?;
    let mut seen = HashMap::default();
    let first_places =
        comparable.iter().zip(0..).map(|(value, place)| *seen.entry(value).or_insert(place));
    let first_places = UInt64Array::from_iter_values(first_places);
    let keys = dictionary.keys();
    let keys = take(&cast(&first_places, keys.data_type())?, keys, None)?;
    let column = keys.to_data().into_builder().data_type(dictionary.data_type().clone());
    Ok(make_array(column.child_data(vec![values.to_data()]).build()?))
}
