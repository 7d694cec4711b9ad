//! The true parameters, as CSV beside the trades.

use std::fmt::Write;
use std::path::Path;

use leadlag_core::error::Result;
use leadlag_core::models::estimates::elements;
use nalgebra::DMatrix;

use super::trade_file::save;

pub fn add_matrix(text: &mut String, label: &str, names: &[String], matrix: &DMatrix<f64>) {
    let field = |name: &String| {
        if name.contains([',', '"', '\n']) {
            format!("\"{}\"", name.replace('"', "\"\""))
        } else {
            name.clone()
        }
    };
    for (row, column) in
        elements(names.len()).filter(|(row, column)| row == column || label != "noise_variance")
    {
        // Writing to a string cannot fail.
        let _ = writeln!(
            text,
            "{label},{},{},{:e}",
            field(&names[row]),
            field(&names[column]),
            matrix[(row, column)]
        );
    }
}

pub fn save_parameters(
    folder: &Path,
    names: &[String],
    matrices: &[(&str, DMatrix<f64>)],
) -> Result<()> {
    let mut text = "parameter,row_symbol,column_symbol,value\n".to_owned();
    matrices.iter().for_each(|(label, matrix)| add_matrix(&mut text, label, names, matrix));
    save(&folder.join("_truth/parameters.csv"), text)
}
