use super::Run;
use crate::engine::warehouse::Warehouse;
use crate::engine::warehouse::records::values;
use crate::error::Error;
use crate::stop::Stop;

/// A run of one `[[fit]]` on two short days, and the folder that holds them.
fn run_of(fit: &str) -> (Run, tempfile::TempDir) {
    let folder = tempfile::tempdir().unwrap();
    let mut trades = "time,symbol,price\n".to_owned();
    for day in [16, 17] {
        for second in 0..600 {
            for (symbol, stride) in [("A", 3), ("B", 7)] {
                let price = 100 + second * second * stride % (day + 14);
                trades += &format!(
                    "2024-01-{day} 10:{:02}:{:02},{symbol},{price}\n",
                    second / 60,
                    second % 60
                );
            }
        }
    }
    let pipeline = folder.path().join("p.toml");
    std::fs::write(folder.path().join("trades.csv"), trades).unwrap();
    std::fs::write(
        &pipeline,
        format!("input.paths = 'trades.csv'\noutput.path = 'w'\n[[fit]]\n{fit}"),
    )
    .unwrap();
    (Run { pipeline: Some(pipeline), ..Run::default() }, folder)
}

#[test]
fn a_new_model_reaches_the_tables_the_summaries_and_the_report() {
    let (run, _folder) = run_of("model = 'example'\nlead = 0.25");
    let outcome = run.run().unwrap();
    assert_eq!(outcome.fits["converged"], 2);
    let warehouse = Warehouse::open(&outcome.warehouse).unwrap();
    assert_eq!(warehouse.sql("SELECT * FROM covariances").unwrap().num_rows(), 8);
    let leaders =
        warehouse.sql("SELECT * FROM leaders WHERE period = 'all' ORDER BY rank").unwrap();
    assert_eq!(values::<&str>(&leaders, "symbol").unwrap(), ["A", "B"]);
    assert_eq!(values::<f64>(&leaders, "mean").unwrap(), [0.25, -0.25]);
    let page = warehouse.report(&Default::default()).unwrap();
    for title in ["Ranking (example)", "Correlations (example)", "Volatilities (example)"] {
        assert!(page.contains(title), "{title}");
    }
}

#[test]
fn a_stopped_run_replaces_nothing() {
    let (mut run, _folder) = run_of("model = 'local_level'");
    let warehouse = Warehouse::open(&run.run().unwrap().warehouse).unwrap();
    let before = warehouse.snapshot().unwrap();
    run.force = true;
    let stop = Stop::default();
    stop.request();
    assert!(matches!(stop.run(Some(2), || run.run()), Err(Error::Stopped)));
    assert!(before.days.len() == 2 && before.holds_in(&warehouse.snapshot().unwrap()));
}
