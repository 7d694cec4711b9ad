use leadlag_core::error::Error;
use leadlag_core::models::AnyModel;
use leadlag_core::models::model::Topic;
use leadlag_core::stop::Stop;
use leadlag_warehouse::records::values;

use super::{Run, Warehouse};

/// A run of one `[[fit]]` on two short days, and the folder that holds them.
fn run_of(fit: &str) -> (Run, tempfile::TempDir) {
    let folder = tempfile::tempdir().unwrap();
    let mut trades = "time,symbol,price\n".to_owned();
    let mut random = leadlag_numerics::Random::new(1, 0);
    for day in [16, 17] {
        // Each second, B closes half of its gap to where A was.
        let (mut a, mut b) = (100.0, 100.0);
        for second in 0..1800 {
            b += 0.5 * (a - b) + 0.005 * random.normal();
            a += 0.01 * random.normal();
            for (symbol, price) in [("A", a), ("B", b)] {
                let price = price + 0.002 * random.normal();
                let time = format!("10:{:02}:{:02}", second / 60, second % 60);
                trades += &format!("2024-01-{day} {time},{symbol},{price}\n");
            }
        }
    }
    let pipeline = folder.path().join("p.toml");
    std::fs::write(folder.path().join("trades.csv"), trades).unwrap();
    std::fs::write(
        &pipeline,
        format!("input.paths = 'trades.csv'\noutput.path = 'w'\nmarket = {{ open = '10:00', close = '10:30' }}\n[[fit]]\n{fit}"),
    )
    .unwrap();
    (Run { pipeline: Some(pipeline), ..Run::default() }, folder)
}

/// The engine is told of a model by its line in `models!` alone.
#[test]
fn every_model_of_leads_reaches_the_tables_the_summaries_and_the_report() {
    let tells_leads =
        |model: &AnyModel| model.get().capabilities().topics.contains(&Topic::NetLead);
    let models: Vec<_> = AnyModel::all().into_iter().filter(tells_leads).collect();
    assert!(models.len() >= 3);
    for name in models.iter().map(AnyModel::name) {
        let (run, _folder) = run_of(&format!("model = '{name}'"));
        let outcome = run.run().unwrap();
        assert_eq!(outcome.fits["converged"], 2, "{name}");
        let warehouse = Warehouse::open(&outcome.warehouse).unwrap();
        assert_eq!(warehouse.sql("SELECT * FROM covariances").unwrap().num_rows(), 8);
        let leaders =
            warehouse.sql("SELECT * FROM leaders WHERE period = 'all' ORDER BY rank").unwrap();
        assert_eq!(values::<&str>(&leaders, "symbol").unwrap(), ["A", "B"], "{name}");
        let page = warehouse.report(&Default::default()).unwrap();
        assert!(page.contains(&format!("Ranking ({name})")), "{name}");
    }
}

#[test]
fn a_stopped_run_replaces_nothing() {
    let (mut run, _folder) = run_of("model = 'local_level'");
    let warehouse = Warehouse::open(&run.run().unwrap().warehouse).unwrap();
    let before = warehouse.0.snapshot().unwrap();
    run.force = true;
    let stop = Stop::default();
    stop.request();
    assert!(matches!(stop.run(Some(2), || run.run()), Err(Error::Stopped)));
    assert!(before.days.len() == 2 && before == warehouse.0.snapshot().unwrap());
}
