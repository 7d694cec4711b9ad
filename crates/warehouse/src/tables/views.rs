//! The views that `leadlag sql` and the DDL files define.

use leadlag_core::models::AnyModel;

use super::COVARIANCES;

/// Writes a name as some engine quotes it.
pub type Quote<'a> = &'a dyn Fn(&str) -> String;

pub struct View {
    pub name: &'static str,
    pub query: fn(Quote<'_>) -> String,
}

pub const VIEWS: [View; 2] = [
    View { name: "usable_covariances", query: usable_covariances },
    View { name: "forecasts", query: forecasts },
];

/// The query of `usable_covariances`, with names as `quoted` writes them: the converged and positive
/// definite matrices of the risk models, without flagged days and symbols. A fit without the
/// diagnostic `smallest_eigenvalue` is older than it.
fn usable_covariances(quoted: Quote<'_>) -> String {
    let [date, value, fits, diagnostics, covariances, day_flags] =
        ["date", "value", "fits", "diagnostics", "covariances", "day_flags"].map(quoted);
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
    let models = AnyModel::all().into_iter().filter(|model| model.get().capabilities().is_for_risk);
    let risk_models: Vec<_> = models.map(|model| model.name()).collect();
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
        format!("WHERE f.status = 'converged' AND f.model IN ('{}')", risk_models.join("', '")),
        format!("  AND (d.diagnostic IS NULL OR d.{value} > 1e-12)"),
        "  AND g.flag IS NULL AND a.flag IS NULL AND b.flag IS NULL".to_owned(),
    ]
    .join("\n")
}

/// The query of `forecasts`: BB′ + diag(specific_variance), in the columns of `covariances`. Every
/// pair has a row, since all symbols share a factor.
fn forecasts(quoted: Quote<'_>) -> String {
    let [date, variance, exposures, variances] =
        ["date", "variance", "forecast_exposures", "forecast_variances"].map(quoted);
    let same_fit = |one: &str, other: &str| {
        format!(
            "{one}.{date} = {other}.{date} AND {one}.basket = {other}.basket AND {one}.fit = {other}.fit"
        )
    };
    let either = |same: &str, other: &str| {
        format!("CASE WHEN p.symbol_a = p.symbol_b THEN {same} ELSE {other} END")
    };
    let correlation = either("1", &format!("p.shared / sqrt(v.{variance} * w.{variance})"));
    [
        format!("SELECT p.{date}, p.basket, p.fit, p.symbol_a, p.symbol_b,"),
        format!("  {} AS covariance,", either(&format!("v.{variance}"), "p.shared")),
        format!("  {correlation} AS correlation"),
        format!(
            "FROM (SELECT a.{date}, a.basket, a.fit, a.symbol AS symbol_a, b.symbol AS symbol_b,"
        ),
        "    sum(a.exposure * b.exposure) AS shared".to_owned(),
        format!("  FROM {exposures} a"),
        format!("  JOIN {exposures} b ON {} AND b.factor = a.factor", same_fit("b", "a")),
        format!("  GROUP BY a.{date}, a.basket, a.fit, a.symbol, b.symbol) p"),
        format!("JOIN {variances} v ON {} AND v.symbol = p.symbol_a", same_fit("v", "p")),
        format!("JOIN {variances} w ON {} AND w.symbol = p.symbol_b", same_fit("w", "p")),
    ]
    .join("\n")
}
