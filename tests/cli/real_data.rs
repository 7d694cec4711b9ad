//! Real trades, against values from other tools. `LEADLAG_DATA` names their folder.

use crate::support::{Sandbox, assert_holds, assert_near};

fn run(file: &str, input: &str, rest: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    let folder = std::env::var("LEADLAG_DATA").unwrap();
    let path = std::path::absolute(folder).unwrap().join(file);
    sandbox.run(&format!("[input]\npaths = [{path:?}]\n{input}\n{rest}")).expect(0, &[]);
    sandbox
}

const UNFILTERED: &str = "[clean]\nspike_threshold = 0";

#[test]
#[cfg_attr(not(real_data), ignore = "needs LEADLAG_DATA")]
fn cleaning_counts_match_duckdb_and_highfrequency() {
    let sandbox = run("nyse_2018_raw.parquet", UNFILTERED, "");
    let query = "SELECT trades_read, trades_read - dropped, trades_kept, seconds_observed FROM coverage JOIN cleaning USING (date) WHERE rule = 'hours' ORDER BY date";
    assert_eq!(sandbox.sql(query), "39470,39195,38858,9944; 37793,37617,37457,9414");

    let on_nyse = run(
        "nyse_2018_raw.parquet",
        UNFILTERED,
        "venues = ['N']\n[[fit]]\nmodel = 'hayashi_yoshida'",
    );
    assert_eq!(
        on_nyse.sql("SELECT trades_kept, seconds_observed FROM coverage"),
        "5761,2680; 5424,2571"
    );
    assert_eq!(on_nyse.sql("SELECT sum(observations) FROM fits"), "7168");
    assert_eq!(
        run("nyse_2018_clean.parquet", UNFILTERED, "")
            .sql("SELECT sum(seconds_observed) FROM coverage"),
        "5251"
    );
}

#[test]
#[cfg_attr(not(real_data), ignore = "needs LEADLAG_DATA")]
fn the_etf_day_matches_an_independent_prototype() {
    let fits = "[[fit]]\nmodel = 'local_level'\n[[fit]]\nmodel = 'mla'\n[[fit]]\nmodel = 'mla'\nname = 'diagonal'\nstructure = 'diagonal'\n[[fit]]\nmodel = 'hayashi_yoshida'";
    let sandbox = run("etf_2014.parquet", UNFILTERED, fits);
    assert_eq!(sandbox.sql("SELECT seconds_observed FROM coverage"), "4883; 9839; 5177");
    let of = |fit: &str, value: &str, relation: &str| {
        sandbox.numbers(&format!(
            "SELECT {value} FROM covariances WHERE fit = '{fit}' AND symbol_a {relation} symbol_b"
        ))
    };
    for (fit, log_likelihood, variances, correlations) in [
        ("local_level", 140_725.5, [4.946, 3.383, 2.660], [0.730, 0.800, 0.928]),
        ("diagonal", 140_860.3, [5.725, 3.837, 3.195], [0.777, 0.830, 0.944]),
        ("mla", 140_880.9, [5.43, 3.65, 2.96], [0.767, 0.820, 0.941]),
    ] {
        assert_near(
            &sandbox.numbers(&format!(
                "SELECT log_likelihood FROM fits WHERE fit = '{fit}' AND status = 'converged'"
            )),
            &[log_likelihood],
            0.1,
        );
        assert_near(&of(fit, "covariance * 1e4", "="), &variances, 0.01);
        assert_near(&of(fit, "correlation", "<"), &correlations, 0.001);
    }
    assert_near(
        &of("hayashi_yoshida", "covariance * 1e4", "<"),
        &[2.9970856615, 2.9194354217, 2.4415987802],
        1e-9,
    );
    assert_near(
        &of("hayashi_yoshida", "covariance * 1e4", "="),
        &[9.977156157, 3.291614091, 2.830421970],
        1e-8,
    );
}

#[test]
#[cfg_attr(not(real_data), ignore = "needs LEADLAG_DATA")]
fn the_etf_day_has_two_spikes_and_is_most_volatile_at_the_open() {
    let sandbox = run(
        "etf_2014.parquet",
        "",
        "[[fit]]\nmodel = 'local_level'\n[[fit]]\nmodel = 'score_driven'",
    );
    assert_eq!(sandbox.sql("SELECT symbol, spikes FROM coverage"), "AAA,0; BBB,2; ETF,0");
    assert_eq!(
        sandbox.sql("SELECT fit, status FROM fits ORDER BY aic"),
        "score_driven,converged; local_level,converged"
    );
    let by_half_hour = "SELECT floor(seconds_after_open / 1800) AS half_hour FROM intraday_patterns
        WHERE quantity = 'volatility' GROUP BY half_hour ORDER BY avg(mean) DESC LIMIT 1";
    assert_eq!(sandbox.numbers(by_half_hour), [0.0]);
}

#[test]
#[cfg_attr(not(real_data), ignore = "needs LEADLAG_DATA")]
fn bitflyer_leads_btcbox_by_15_seconds() {
    let rest = "[market]\ncalendar = 'none'\ntimezone = 'UTC'\nopen = '00:00'\nclose = '24:00'\n[[fit]]\nmodel = 'hayashi_yoshida'\nmax_lag = 120";
    // The expected value is of all trades. The spike filter drops 103, and then 18 s is 1% higher.
    let sandbox =
        run("btc_*.csv", "symbol = '{file}'", &format!("[clean]\nspike_threshold = 0\n{rest}"));
    let lead = "SELECT column_symbol, estimate FROM parameters WHERE parameter = 'lead_seconds' AND estimate > 0";
    assert_eq!(sandbox.sql(lead), "btc_bitflyer_2018-08-12,15.0");
}

#[test]
#[cfg_attr(not(real_data), ignore = "needs LEADLAG_DATA")]
fn exchanges_that_overshoot_rank_ahead_of_slower_off_exchange_trades() {
    let sandbox = run(
        "nyse_2018_raw.parquet",
        UNFILTERED,
        "[baskets]\nthree = ['XXX@N', 'XXX@T', 'XXX@D']\nevery = ['XXX@*']\n[[fit]]\nmodel = 'price_discovery'",
    );
    let speeds = sandbox.numbers("SELECT estimate FROM parameters WHERE basket = 'three' AND parameter = 'adjustment' AND row_symbol = column_symbol");
    assert_near(&speeds, &[0.94, 1.45, 1.51, 0.70, 1.37, 1.48], 0.02);
    assert_eq!(
        sandbox.sql(
            "SELECT symbol FROM leaders WHERE basket = 'three' AND period = 'all' ORDER BY rank"
        ),
        "XXX@N; XXX@T; XXX@D"
    );
    assert_eq!(sandbox.sql("SELECT DISTINCT symbol_a, symbol_b FROM covariances"), "XXX,XXX");
    assert_eq!(sandbox.sql("SELECT DISTINCT status FROM fits"), "converged");
    assert!(sandbox.numbers("SELECT max(passes) FROM fits WHERE basket = 'every'")[0] < 60.0);
    let messages = sandbox.sql("SELECT message FROM fits WHERE basket = 'every'");
    assert_holds(&messages, &["XXX@M left out"]);
    assert!(!messages.contains("drift"));
}

const SECTORS: [&str; 10] = [
    "C JPM BAC GS MS USB MER STI WFC WB",
    "XOM CVX COP OXY MRO VLO HES DVN APA APC",
    "SLB HAL BHI RIG NE NBR WFT BJS NOV ESV",
    "INTC TXN AMAT ADI LLTC BRCM KLAC XLNX ALTR NSM",
    "PFE MRK JNJ LLY ABT BMY WYE SGP AMGN GILD",
    "WMT TGT HD LOW COST KSS JCP BBY SPLS TJX",
    "EXC SO D DUK FPL AEP ETR FE PCG ED",
    "AIG MET PRU ALL TRV HIG CB AFL LNC PGR",
    "GE UTX BA CAT DE HON MMM EMR ITW LMT",
    "PG KO PEP MO CL KMB GIS K HNZ SYY",
];

/// The median over symbols and days of a fit's variance over that of the fit `realized`.
fn variance_ratio(sandbox: &Sandbox, fit: &str) -> Vec<f64> {
    sandbox.numbers(&format!(
        "SELECT median(covariance / value) FROM covariances JOIN measures USING (date, basket)
        WHERE covariances.fit = '{fit}' AND symbol_a = symbol AND symbol_b = symbol AND measure = 'realized_variance'"
    ))
}

fn sector_baskets() -> String {
    let basket = |(number, symbols): (usize, &&str)| {
        format!("sector_{number} = {:?}\n", symbols.split(' ').collect::<Vec<_>>())
    };
    SECTORS.iter().enumerate().map(basket).collect()
}

#[test]
#[cfg_attr(not(real_data), ignore = "needs LEADLAG_DATA")]
fn mla_reaches_the_first_releases_maxima_in_ten_sectors() {
    // Its own search and kernels, on these grids.
    const MAXIMA: [f64; 10] = [
        567_554.961,
        725_677.214,
        612_457.323,
        458_148.192,
        624_235.819,
        607_869.546,
        381_456.333,
        386_762.084,
        527_162.425,
        454_407.257,
    ];
    let fits = "[[fit]]\nmodel = 'mla'\n[[fit]]\nmodel = 'mla'\nname = 'exact'\nmax_passes = 5000";
    let sandbox = run("sp500_2007.parquet", "", &format!("[baskets]\n{}{fits}", sector_baskets()));
    let maxima = |fit: &str| {
        sandbox.numbers(&format!("SELECT log_likelihood FROM fits WHERE status = 'converged' AND fit = '{fit}' ORDER BY basket"))
    };
    assert_near(&maxima("exact"), &MAXIMA, 0.01);
    // The default search stops sooner, and leaves out the column of the bank that hardly trades.
    assert_near(&maxima("mla")[1..], &MAXIMA[1..], 0.05);
    let thin = sandbox.sql("SELECT message FROM fits WHERE basket = 'sector_0' AND fit = 'mla'");
    assert_holds(&thin, &["MS has too few prices"]);
}

#[test]
#[cfg_attr(not(real_data), ignore = "needs LEADLAG_DATA")]
fn one_thin_stock_does_not_stall_a_fit_of_twenty() {
    // With all of F free, this takes about 200 passes.
    let symbols: Vec<&str> = SECTORS[0].split(' ').chain(SECTORS[7].split(' ')).collect();
    let rest = format!("[baskets]\ntwenty = {symbols:?}\n[[fit]]\nmodel = 'mla'");
    let sandbox = run("sp500_2007.parquet", "", &rest);
    assert_eq!(sandbox.sql("SELECT status, symbols, passes < 80 FROM fits"), "converged,20,true");
}

#[test]
#[cfg_attr(not(real_data), ignore = "needs LEADLAG_DATA")]
fn rounding_does_not_choose_the_maximum_of_a_score_driven_model() {
    // Each has a stock that hardly trades, so the opening is long and the likelihood is not smooth.
    let baskets = "a = ['MS', 'C', 'JPM']\nb = ['LNX', 'PPL', 'AXP', 'KIM']\nc = ['KHD', 'MDP']";
    let fits = "[[fit]]\nmodel = 'score_driven'\n[[fit]]\nmodel = 't_gas'";
    let sandbox = run("sp500_2007.parquet", "", &format!("[baskets]\n{baskets}\n{fits}"));
    let query = "SELECT log_likelihood FROM fits WHERE status = 'converged' ORDER BY basket, fit";
    let on_best_path = sandbox.numbers(query);
    assert_eq!(on_best_path.len(), 6);
    // The portable path has no fused multiply-add, and so rounds otherwise.
    let mut again = sandbox.command(&["run", "p.toml", "--output", "w", "--force"]);
    assert!(again.env("LEADLAG_SIMD", "portable").output().unwrap().status.success());
    assert_near(&sandbox.numbers(query), &on_best_path, 1e-4);
}

#[test]
#[cfg_attr(not(real_data), ignore = "needs LEADLAG_DATA")]
fn risk_agrees_with_15_minute_returns_in_ten_sectors() {
    let baskets = sector_baskets();
    let fits = "[[fit]]\nmodel = 'risk'\n[[fit]]\nmodel = 'realized'\nhorizon = '15m'\n[[fit]]\nmodel = 'local_level'\n[[fit]]\nmodel = 'de_jong_nijman'";
    let sandbox = run("sp500_2007.parquet", "", &format!("[baskets]\n{baskets}{fits}"));
    let mean = |fit: &str, diagnostic: &str| {
        sandbox.numbers(&format!(
            "SELECT avg(value) FROM diagnostics WHERE fit = '{fit}' AND diagnostic = '{diagnostic}' HAVING count(value) = 10"
        ))
    };
    assert_near(&mean("risk", "correlation_gap"), &[0.0], 0.04);
    assert_near(&mean("risk", "portfolio_ratio"), &[1.0], 0.1);
    assert_near(&variance_ratio(&sandbox, "risk"), &[1.0], 0.15);
    assert_near(&mean("local_level", "correlation_gap"), &[-0.27], 0.01);
    assert_near(&mean("realized", "correlation_gap"), &[0.0], 1e-9);
    assert_near(&variance_ratio(&sandbox, "de_jong_nijman"), &[1.0], 0.25);
}

#[test]
#[cfg_attr(not(real_data), ignore = "needs LEADLAG_DATA")]
fn risk_is_level_and_well_conditioned_in_a_thin_market() {
    let rest =
        "[market]\ncalendar = 'none'\ntimezone = 'Asia/Dubai'\nopen = '10:00'\nclose = '14:45'
        [[fit]]\nmodel = 'risk'\n[[fit]]\nmodel = 'realized'\nhorizon = '30m'";
    let sandbox = run("gulf_2025.parquet", "", rest);
    assert!((0.85..1.2).contains(&variance_ratio(&sandbox, "risk")[0]));
    let conditioned = "SELECT count(*) FROM diagnostics WHERE fit = 'risk' AND diagnostic = 'smallest_eigenvalue' AND value > 0.1";
    assert_eq!(sandbox.sql(conditioned), "76");
}

#[test]
#[cfg_attr(not(real_data), ignore = "needs LEADLAG_DATA")]
fn risk_finds_no_riskless_spread_among_close_sectors() {
    let symbols: Vec<&str> = SECTORS[..3].iter().flat_map(|sector| sector.split(' ')).collect();
    let fit = "[[fit]]\nmodel = 'risk'\nwindow = ['12:45', '16:00']";
    let sandbox = run("sp500_2007.parquet", "", &format!("[baskets]\nthree = {symbols:?}\n{fit}"));
    let smallest =
        sandbox.numbers("SELECT value FROM diagnostics WHERE diagnostic = 'smallest_eigenvalue'");
    assert!(smallest[0] > 0.03, "{smallest:?}");
}

#[test]
#[cfg_attr(not(real_data), ignore = "needs LEADLAG_DATA")]
fn one_venues_quotes_are_those_of_highfrequency() {
    let fit = "[[fit]]\nmodel = 'hayashi_yoshida'\nprice = 'mid'\n[output]\nextra = ['grid']";
    let ours = run("nyse_2018_quotes_raw.parquet", "[baskets]\nx = ['XXX@N']", fit);
    assert_eq!(
        ours.sql("SELECT quotes_kept, observations, seconds_observed FROM quote_coverage JOIN fits USING (date) ORDER BY date"),
        "49535,24477,10314; 44885,22087,9754"
    );
    // Its column of mid-quotes, read as if they were trades.
    let theirs = run(
        "nyse_2018_quotes_clean.parquet",
        &format!("columns = {{ price = 'MIDQUOTE' }}\n{UNFILTERED}"),
        &fit.replace("price = 'mid'", ""),
    );
    for query in ["SELECT price FROM grid", "SELECT covariance FROM covariances"] {
        assert_near(&ours.numbers(query), &theirs.numbers(query), 1e-11);
    }
}

#[test]
#[cfg_attr(not(real_data), ignore = "needs LEADLAG_DATA")]
fn a_bloomberg_export_gives_its_trades_and_its_quotes() {
    let market = "symbol = 'FAB'\n[market]\ncalendar = 'none'\ntimezone = 'Asia/Dubai'\nopen = '10:00'\nclose = '14:45'";
    let sandbox =
        run("gulf_2025_events_FAB.csv.gz", market, "[[fit]]\nmodel = 'local_level'\nprice = 'mid'");
    assert_eq!(sandbox.sql("SELECT sum(trades_read) FROM coverage"), "3578");
    assert_eq!(
        sandbox.sql("SELECT sum(quotes_read), max(median_spread) <= 0.04 FROM quote_coverage"),
        "8333,true"
    );
}

#[test]
#[cfg_attr(not(real_data), ignore = "needs LEADLAG_DATA")]
fn thin_days_converge_at_an_automatic_step() {
    let market =
        "[market]\ncalendar = 'none'\ntimezone = 'Asia/Dubai'\nopen = '10:00'\nclose = '14:45'";
    let sandbox = run("gulf_2025.parquet", market, "[[fit]]\nmodel = 'mla'\nstep = 'auto'");
    let found = sandbox.numbers(
        "SELECT count(*), median(passes), median(symbols) FROM fits WHERE status = 'converged'",
    );
    assert!(found[0] >= 75.0 && found[1] <= 200.0 && found[2] >= 8.0, "{found:?}");
}

#[test]
#[cfg_attr(not(real_data), ignore = "needs LEADLAG_DATA")]
fn cross_effects_converge_among_a_few_venues_and_are_refused_among_many() {
    let baskets = "[baskets]\nfew = ['XXX@N', 'XXX@T', 'XXX@D']\nmany = ['XXX@*']";
    let sandbox = run(
        "nyse_2018_raw.parquet",
        baskets,
        "[[fit]]\nmodel = 'price_discovery'\ncross_effects = 'venues'",
    );
    assert_eq!(
        sandbox.sql("SELECT DISTINCT basket, status, coalesce(message LIKE '%cannot identify%', false) FROM fits ORDER BY 1"),
        "few,converged,false; many,skipped,true"
    );
}

#[test]
#[cfg_attr(not(real_data), ignore = "needs LEADLAG_DATA")]
fn an_index_lags_its_members_and_one_bitcoin_exchange_the_other() {
    let leads = "[[fit]]\nmodel = 'leads'";
    let india = "[market]\ncalendar = 'none'\ntimezone = 'Asia/Kolkata'\nopen = '09:15'\nclose = '15:30'\n\
        [clean]\nignore_flags = ['cut_off', 'late_start', 'outage', 'frozen']\n\
        [baskets]\nbanks = ['NIFTY_BANK', 'AXISBANK', 'HDFCBANK', 'ICICIBANK', 'INDUSINDBK', 'KOTAKBANK', 'SBIN']";
    let laggards = "SELECT symbol FROM verdicts WHERE period = 'all' AND verdict = 'lags'";
    assert_eq!(run("nse_2021.parquet", india, leads).sql(laggards), "NIFTY_BANK");

    let all_day = "name_pattern = 'btc_{symbol}_{*}'\n[market]\ncalendar = 'none'\ntimezone = 'UTC'\nopen = '00:00'\nclose = '24:00'";
    let slow = "SELECT seconds_ahead FROM lead_curves WHERE symbol = 'bitflyer' AND horizon_seconds BETWEEN 10 AND 100";
    // Hoffmann, Rosenbaum and Yoshida's estimator gives 15 s, and the standard errors are up to 1.6 s.
    assert_near(&run("btc_*.csv", all_day, leads).numbers(slow), &[15.0; 3], 3.2);
}
