//! One day's correlations of a large basket, shown as clusters of symbols that move together.

use std::collections::HashMap;

use leadlag_core::error::Result;
use leadlag_core::text::listed;
use leadlag_numerics::clusters::Tree;
use leadlag_numerics::linear::correlations;
use leadlag_numerics::statistics::mean;
use leadlag_warehouse::records::record;
use nalgebra::{DMatrix, DVector};

use super::charts;
use super::page::Section;
use super::queries::Queries;
use super::table::Column;

const MOST_CLUSTERS: usize = 24;
/// The largest share of the symbols that one cluster may have.
const LARGEST_SHARE: f64 = 0.25;
/// The residual correlation below which two branches are not joined in a cluster.
const LEAST_CORRELATION: f64 = 0.04;
/// The most members that are listed for a cluster.
const MOST_NAMED: usize = 12;

/// The symbols and their correlation matrix, in which a NULL is zero.
fn read(queries: &Queries<'_>, query: &str) -> Result<(Vec<String>, DMatrix<f64>)> {
    record! { struct Pair<'a> { symbol_a: &'a str, symbol_b: &'a str, correlation: f64 } }
    let mut indices: HashMap<String, u32> = HashMap::new();
    let mut names = Vec::new();
    let mut elements = Vec::new();
    queries.sql.stream(query, |batch| {
        for pair in Pair::read(&batch)? {
            let [row, column] = [pair.symbol_a, pair.symbol_b].map(|name| {
                indices.get(name).copied().unwrap_or_else(|| {
                    names.push(name.to_owned());
                    *indices.entry(name.to_owned()).or_insert(names.len() as u32 - 1)
                })
            });
            elements.push((row, column, pair.correlation));
        }
        Ok(())
    })?;
    let mut matrix = DMatrix::identity(names.len(), names.len());
    for (row, column, value) in elements.into_iter().filter(|element| element.2.is_finite()) {
        matrix[(row as usize, column as usize)] = value;
    }
    Ok((names, matrix))
}

/// The correlations of the residuals from a regression on an equal-weight index.
fn residual_correlations(matrix: &DMatrix<f64>) -> DMatrix<f64> {
    let with_index: DVector<f64> = matrix.column_sum();
    let mut residuals = matrix.clone();
    residuals.ger(-with_index.sum().recip(), &with_index, &with_index, 1.0);
    correlations(&residuals)
}

/// The mean off-diagonal element between two groups of symbols.
fn block_mean(matrix: &DMatrix<f64>, first: &[usize], second: &[usize]) -> f64 {
    let pairs = first.iter().flat_map(|row| second.iter().map(move |column| (*row, *column)));
    mean(&Vec::from_iter(pairs.filter(|(row, column)| row != column).map(|pair| matrix[pair])))
}

/// Adds the clusters' heat map and table. `queries` must cover one day.
pub fn add(section: &mut Section, queries: &Queries<'_>, fit: &str) -> Result<()> {
    let filter = queries.filter(&[&queries.of_fit(fit)]);
    let sql = format!("SELECT symbol_a, symbol_b, correlation\nFROM covariances\n{filter}");
    let (names, matrix) = read(queries, &sql)?;
    let residuals = residual_correlations(&matrix);
    let largest = (LARGEST_SHARE * names.len() as f64) as usize;
    let mut clusters = Tree::of(&residuals).branches(largest, LEAST_CORRELATION);
    clusters.retain(|cluster| cluster.len() > 1);
    clusters.sort_by_key(|cluster| std::cmp::Reverse(cluster.len()));
    clusters.truncate(MOST_CLUSTERS);
    let title = format!("Clusters ({fit})");
    if clusters.is_empty() {
        section.figure(title, "No symbols move together beyond the market.", sql);
        return Ok(());
    }
    for cluster in &mut clusters {
        let closeness = |symbol: usize| block_mean(&residuals, &[symbol], cluster);
        let mut members: Vec<_> =
            cluster.iter().map(|symbol| (closeness(*symbol), *symbol)).collect();
        members.sort_by(|first, second| second.0.total_cmp(&first.0));
        *cluster = members.into_iter().map(|member| member.1).collect();
    }
    let label =
        |(number, cluster): (usize, &Vec<usize>)| format!("{number:02} {}", names[cluster[0]]);
    let labels: Vec<String> = (1..).zip(&clusters).map(label).collect();
    let labelled = || labels.iter().map(String::as_str).zip(&clusters);
    let (matrix, residuals) = (&matrix, &residuals);
    let squares: Vec<_> = labelled()
        .flat_map(|(row, first)| {
            labelled().map(move |(column, second)| {
                (row, column, block_mean(residuals, first, second), "")
            })
        })
        .collect();
    let note = format!(
        "Groups that move together beyond the market, each with its most typical members first. They hold {} of the {} symbols.",
        clusters.iter().map(Vec::len).sum::<usize>(),
        names.len()
    );
    let figure = section.figure(title, note, sql);
    figure.add_chart(
        "",
        charts::heat_map(&squares, ["cluster", "cluster", "correlation beyond the market"])?,
        &[],
    );
    let members =
        |cluster: &Vec<usize>| listed(cluster.iter().map(|symbol| &names[*symbol]), MOST_NAMED);
    figure.set_columns([
        Column::text("cluster", &labels),
        Column::counts("symbols", clusters.iter().map(Vec::len)),
        Column::numbers(
            "correlation within",
            clusters.iter().map(|all| block_mean(matrix, all, all)),
            2,
        ),
        Column::text("members", clusters.iter().map(members)),
    ]);
    Ok(())
}
