//! The views that `leadlag sql` and the DDL files define.

use super::COVARIANCES;

pub const USABLE_COVARIANCES: &str = "usable_covariances";

/// The query of that view, with names as `quoted` writes them. An eigenvalue that is zero can
/// round to a little less. Fits without that diagnostic are older than it, and their models
/// give no other matrices.
pub fn usable_covariances(quoted: impl Fn(&str) -> String) -> String {
    let [date, value, fits, diagnostics, covariances] =
        ["date", "value", "fits", "diagnostics", "covariances"].map(&quoted);
    let same_fit = |other: &str| {
        format!("{other}.{date} = f.{date} AND {other}.basket = f.basket AND {other}.fit = f.fit")
    };
    let columns: Vec<_> =
        COVARIANCES.columns().iter().map(|column| format!("c.{}", quoted(column.name))).collect();
    [
        format!("SELECT {}", columns.join(", ")),
        format!("FROM {fits} f"),
        format!("LEFT JOIN {diagnostics} d ON {}", same_fit("d")),
        "  AND d.diagnostic = 'smallest_eigenvalue'".to_owned(),
        format!("JOIN {covariances} c ON {}", same_fit("c")),
        format!("WHERE f.status = 'converged' AND (d.diagnostic IS NULL OR d.{value} >= -1e-12)"),
    ]
    .join("\n")
}
