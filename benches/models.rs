//! Times one task on a simulated day and prints JSON. `benches/compare` runs it beside the peers.
//!
//! ```text
//! models prices SYMBOLS SEED
//! models fit|pairs SYMBOLS SEED MODEL [KEYS]
//! models frame PARQUET PIPELINE
//! ```

use std::error::Error;
use std::time::Instant;

use leadlag::arrow::array::RecordBatchReader;
use leadlag::models::AnyModel;
use leadlag::{Fit, Grid, Trades};
use parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;
use serde_json::{Value, json};

type Result<T> = std::result::Result<T, Box<dyn Error>>;

/// A day with 86% missing and the usual intraday pattern, in which the first symbol leads.
fn day(size: usize, seed: u64) -> Result<Grid> {
    let symbols: Vec<_> = (1..=size).map(|number| format!("S{number:02}")).collect();
    let row = |row| {
        (0..size)
            .map(|column| 0.1 * f64::from(row == column) + 0.1 * f64::from(column == 0))
            .collect()
    };
    let lead_lag: Vec<Vec<f64>> = (0..size).map(row).collect();
    let scenario =
        format!("pattern = 'trading_day'\nsymbols = {symbols:?}\nlead_lag = {lead_lag:?}");
    Ok(Grid::simulated(&scenario, seed)?)
}

fn pairs(grid: &Grid) -> Result<Vec<Grid>> {
    let mut columns = Vec::new();
    for (name, rows, log_prices) in grid.log_prices() {
        let mut prices = vec![None; 23_400];
        rows.iter().zip(log_prices).for_each(|(row, log)| prices[*row as usize] = Some(log.exp()));
        columns.push((name, prices));
    }
    let mut grids = Vec::new();
    for (index, first) in columns.iter().enumerate() {
        for second in &columns[index + 1..] {
            grids.push(Grid::from_prices(
                [first, second].map(|(name, prices)| (*name, &prices[..])),
            )?);
        }
    }
    Ok(grids)
}

fn time_fits(grids: &[Grid], model: &str, keys: &str) -> Result<Value> {
    let model = AnyModel::read(model, keys.parse::<toml::Table>()?).ok_or("unknown model")??;
    let start = Instant::now();
    let fits = grids.iter().map(|grid| Fit::new(model.clone(), grid));
    let fits: Vec<Fit> = fits.collect::<leadlag::Result<_>>()?;
    Ok(json!({
        "seconds": start.elapsed().as_secs_f64(),
        "converged": fits.iter().all(Fit::converged),
        "passes": fits.iter().filter_map(Fit::passes).sum::<usize>(),
    }))
}

/// What Python's `leadlag.fit` does, from batches that are already in memory.
fn time_frame(path: &str, pipeline: &str) -> Result<Value> {
    let file = std::fs::File::open(path)?;
    let reader =
        ParquetRecordBatchReaderBuilder::try_new(file)?.with_batch_size(1 << 20).build()?;
    let trades = Trades::new(reader.schema(), reader.collect::<std::result::Result<_, _>>()?)?;
    let start = Instant::now();
    trades.fit(pipeline)?;
    Ok(json!({ "seconds": start.elapsed().as_secs_f64() }))
}

fn main() -> Result<()> {
    let words: Vec<String> = std::env::args().skip(1).filter(|word| word != "--bench").collect();
    let word =
        |index: usize, default: &'static str| words.get(index).map_or(default, String::as_str);
    let grid = || day(word(1, "10").parse()?, word(2, "1").parse()?);
    let result = match word(0, "fit") {
        "frame" => time_frame(word(1, ""), word(2, ""))?,
        "prices" => {
            json!(grid()?.log_prices().map(|(_, rows, logs)| (rows, logs)).collect::<Vec<_>>())
        }
        "pairs" => time_fits(&pairs(&grid()?)?, word(3, "mla"), word(4, ""))?,
        _ => time_fits(&[grid()?], word(3, "mla"), word(4, ""))?,
    };
    println!("{result}");
    Ok(())
}
