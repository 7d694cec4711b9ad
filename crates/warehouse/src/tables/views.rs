//! The views that `leadlag sql` and the DDL files define.

use super::COVARIANCES;

pub const USABLE_COVARIANCES: &str = "usable_covariances";

/// The models whose matrices are meant for a risk system.
pub const RISK_MODELS: [&str; 2] = ["risk", "thin_trading"];

/// The query of `usable_covariances`, with names as `quoted` writes them: the converged and positive
/// definite matrices of the risk models, without flagged days and symbols. A fit without the
/// diagnostic `smallest_eigenvalue` is older than it.
pub fn usable_covariances(quoted: impl Fn(&str) -> String) -> String {
    let [date, value, fits, diagnostics, covariances, day_flags] =
        ["date", "value", "fits", "diagnostics", "covariances", "day_flags"].map(&quoted);
    let same_fit = |other: &str| {
        format!("{other}.{date} = f.{date} AND {other}.basket = f.basket AND {other}.fit = f.fit")
    };
    // A basket's flags hold for its pairs too, which are named as in banks/C/JPM.
    let flags = |alias: &str, symbol: &str| {
        format!(
            "LEFT JOIN {day_flags} {alias} ON {alias}.{date} = f.{date} AND {alias}.symbol {symbol}\n  \
            AND substr(f.basket || '/', 1, length({alias}.basket) + 1) = {alias}.basket || '/'"
        )
    };
    let columns: Vec<_> =
        COVARIANCES.columns().iter().map(|column| format!("c.{}", quoted(column.name))).collect();
    [
        format!("SELECT {}", columns.join(", ")),
        format!("FROM {fits} f"),
        format!("LEFT JOIN {diagnostics} d ON {}", same_fit("d")),
        "  AND d.diagnostic = 'smallest_eigenvalue'".to_owned(),
        flags("g", "IS NULL"),
        format!("JOIN {covariances} c ON {}", same_fit("c")),
        flags("a", "= c.symbol_a"),
        flags("b", "= c.symbol_b"),
        format!("WHERE f.status = 'converged' AND f.model IN ('{}')", RISK_MODELS.join("', '")),
        format!("  AND (d.diagnostic IS NULL OR d.{value} > 1e-12)"),
        "  AND g.flag IS NULL AND a.flag IS NULL AND b.flag IS NULL".to_owned(),
    ]
    .join("\n")
}
