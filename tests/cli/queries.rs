//! What `leadlag sql` takes, and what it refuses.

use crate::support::{DATES, Sandbox, csv, short_day, trades, with_days};

#[test]
fn a_number_is_never_taken_for_a_date() {
    let sandbox = with_days(&DATES[..3]);
    sandbox
        .run(&short_day("[[fit]]\nmodel = 'previous_tick'\n[output]\nextra = ['grid']"))
        .expect(0, &[]);
    for rest in [
        "fits WHERE date >= 20240109",
        "fits WHERE 20240109 <> date",
        "fits WHERE date = 2024-01-09",
        "fits WHERE date BETWEEN '2024-01-09' AND 20240110",
        "fits WHERE date IN (20240109, 20240110)",
        "fits WHERE date IN (SELECT 20240109)",
        "fits WHERE date > (SELECT 20240109)",
        "fits WHERE date >= CAST(20240109 AS DATE)",
        "fits WHERE date >= to_date(20240109)",
        "fits WHERE CASE date WHEN 20240109 THEN true END",
        "fits JOIN (SELECT 20240109 AS day) ON date = day",
        "fits JOIN (SELECT 20240109 AS date) AS days USING (date)",
        "(SELECT fit FROM fits GROUP BY fit HAVING max(date) > 20240109)",
        "fits WHERE EXISTS (SELECT 1 FROM coverage WHERE fits.date < 20240109)",
        "usable_covariances WHERE date >= 20240109",
        "grid WHERE timestamp > 1704810600",
    ] {
        sandbox
            .call(&["sql", "w", &format!("SELECT count(*) FROM {rest}")])
            .expect(2, &["in quotes, as in '2014-01-06'"]);
    }
    for condition in [
        "date >= '2024-01-09'",
        "date >= '20240109'",
        "date + 1 > DATE '2024-01-09'",
        "date - DATE '2024-01-08' >= 1",
        "extract(day FROM date) >= 9",
    ] {
        assert_eq!(
            sandbox.sql(&format!("SELECT count(*) FROM fits WHERE {condition}")),
            "2",
            "{condition}"
        );
    }
}

#[test]
fn arrays_hashes_and_settings_are_there() {
    let sandbox = with_days(&DATES[..1]);
    sandbox
        .run(&short_day("[[fit]]\nmodel = 'previous_tick'\n[output]\nextra = ['grid']"))
        .expect(0, &[]);
    assert_eq!(
        sandbox
            .sql("SELECT array_to_string(array_sort(array_agg(symbol), 'DESC'), '') FROM coverage"),
        "CBA"
    );
    assert_eq!(sandbox.sql("SELECT md5('abc'), [4, 5][2]"), "900150983cd24fb0d6963f7d28e17f72,5");
    let first = "SELECT date_trunc('minute', min(timestamp)), count(*) > 0 FROM grid WHERE timestamp < '2024-01-08 09:31:00'";
    assert_eq!(
        sandbox.sql(&format!("SET TIME ZONE 'America/New_York'; {first};")),
        "2024-01-08T09:30:00-05:00,true"
    );
    assert_eq!(sandbox.sql(first), ",false");
    sandbox.call(&["sql", "w", "SET TIME ZONE 'Mars'; SELECT 1"]).expect(2, &["Mars"]);
    sandbox.call(&["sql", "w", "SELECT 1; SELECT 2"]).expect(2, &["one query"]);
    sandbox.call(&["sql", "w", "CREATE TABLE t (a INT); SELECT 2"]).expect(2, &["DDL"]);
}

#[test]
fn a_subquery_of_dates_skips_the_files_of_other_days() {
    let sandbox = with_days(&DATES[..3]);
    sandbox.run(&short_day("[[fit]]\nmodel = 'previous_tick'")).expect(0, &[]);
    let days = |condition: &str| {
        format!("SELECT DISTINCT date FROM coverage WHERE {condition} ORDER BY 1")
    };
    // A cast to text keeps a subquery from being inlined.
    for (test, subquery) in [
        ("=", "SELECT max(date) AS day FROM fits WHERE date < '2024-01-10'"),
        ("=", "SELECT max(date) AS day FROM fits WHERE fit = 'none'"),
        (">=", "SELECT max(date - 30) AS day FROM fits"),
        (">", "SELECT date AS day FROM fits WHERE false"),
        ("NOT IN", "SELECT date AS day FROM fits WHERE false"),
        ("NOT IN", "SELECT nullif(date, '2024-01-09') AS day FROM fits WHERE date < '2024-01-10'"),
        ("IN", "SELECT nullif(date, '2024-01-09') AS day FROM fits"),
    ] {
        let plain = format!("date::TEXT {test} (SELECT day::TEXT FROM ({subquery}))");
        let inlined = format!("date {test} ({subquery})");
        assert_eq!(sandbox.sql(&days(&inlined)), sandbox.sql(&days(&plain)), "{inlined}");
    }
    let correlated = "date = (SELECT max(date) FROM fits WHERE fits.date = coverage.date)";
    assert_eq!(sandbox.sql(&days(correlated)), DATES[..3].join("; "));
    let shared = "WITH early AS MATERIALIZED (SELECT date FROM fits WHERE date < '2024-01-10')";
    let last_early = days("date = (SELECT max(date) FROM early)");
    assert_eq!(sandbox.sql(&format!("{shared} {last_early}")), DATES[1]);
    sandbox.call(&["sql", "w", &days("date = (SELECT date FROM fits)")]).expect(2, &["one row"]);

    // A query that opens this file fails.
    sandbox.write("w/coverage/year=2024/2024-01-08.parquet", "damaged");
    for (condition, dates) in [
        ("date = (SELECT max(date) FROM fits)", &DATES[2..3]),
        ("date = (SELECT max(date) FROM coverage WHERE symbol = 'A')", &DATES[2..3]),
        ("date >= (SELECT max(date) FROM fits) - 1", &DATES[1..3]),
        ("date IN (SELECT date FROM fits ORDER BY date DESC LIMIT 2)", &DATES[1..3]),
    ] {
        assert_eq!(sandbox.sql(&days(condition)), dates.join("; "));
    }
    sandbox
        .call(&["sql", "w", &days("date = (SELECT min(date) FROM fits)")])
        .expect(2, &["damaged"]);
}

#[test]
fn integers_do_not_wrap_around() {
    let sandbox = with_days(&DATES[..1]);
    sandbox.run(&short_day("[[fit]]\nmodel = 'previous_tick'")).expect(0, &[]);
    let large = "(VALUES (1, 9223372036854775807), (2, 1), (3, -5)) AS t(i, n)";
    for (columns, rest) in [
        ("sum(n)", "WHERE i < 3"),
        ("sum(DISTINCT n)", "WHERE i < 3"),
        ("sum(n)", "GROUP BY i < 3"),
        ("sum(n) OVER (ORDER BY i)", ""),
        ("n + 1", ""),
        ("-2 - n", ""),
        ("n - i + i + i - i", ""),
        ("i", "WHERE n * 2 < 0"),
        ("9223372036854775807 + 1", ""),
    ] {
        let query = format!("SELECT {columns} FROM {large} {rest}");
        let phrase = if columns.starts_with("sum") { "out of range" } else { "overflow" };
        assert_eq!(sandbox.call(&["sql", "w", &query]).expect(2, &[phrase]).out, "", "{query}");
    }
    for (query, result) in [
        (format!("SELECT sum(n), arrow_typeof(sum(i)) FROM {large}"), "9223372036854775803,Int64"),
        (format!("SELECT sum(i) OVER (ORDER BY i ROWS 1 PRECEDING) * 2 FROM {large}"), "2; 6; 10"),
        (
            format!(
                "SELECT i / 2 + 1, sum(i) FROM {large} GROUP BY ROLLUP (i / 2 + 1) HAVING sum(i) > 1 ORDER BY 2"
            ),
            "2,5; ,6",
        ),
        (
            format!(
                "SELECT (SELECT sum(u) FROM (VALUES (1), (1), (3)) AS v(u) WHERE u = i) + 1 FROM {large} ORDER BY i"
            ),
            "3; \"\"; 4",
        ),
        (
            format!(
                "SELECT i || '' || concat('-', i), lpad('x', i, '0'), [i, 2][1] FROM {large} LIMIT 1 + 1"
            ),
            "1-1,x,1; 2-2,0x,2",
        ),
    ] {
        assert_eq!(sandbox.sql(&query), result, "{query}");
    }
}

#[test]
fn a_matrix_that_is_not_positive_semi_definite_is_named_and_not_usable() {
    // B repeats A's smooth path every seventh second, so Hayashi and Yoshida's correlation is √7.
    let sandbox = Sandbox::new();
    let mut rows = "timestamp,symbol,price\n".to_owned();
    for (symbol, step) in [("A", 1), ("B", 7)] {
        for second in (0..1200).step_by(step) {
            let price = 50.0 + (f64::from(second) / 50.0).sin();
            let time = format!("09:{}:{:02}", 30 + second / 60, second % 60);
            rows += &format!("{} {time},{symbol},{price}\n", DATES[0]);
        }
    }
    sandbox.write("trades/day.csv", rows);
    let fits = "[[fit]]\nmodel = 'mla'\nmax_passes = 1\n[[fit]]\nmodel = 'hayashi_yoshida'\n[[fit]]\nmodel = 'risk'";
    sandbox.run(&short_day(fits)).expect(0, &["not_converged", "not positive semi-definite"]);
    assert_eq!(sandbox.sql("SELECT count(DISTINCT fit) FROM covariances"), "3");
    let all = |table: &str, rest: &str| {
        sandbox.call(&["sql", "w", &format!("SELECT * FROM {table} {rest}")]).out
    };
    assert_eq!(all("usable_covariances", ""), all("covariances", "WHERE fit = 'risk'"));
    assert!(sandbox.sql("SHOW TABLES").contains("usable_covariances,VIEW"));
}

#[test]
fn large_days_among_small_ones_come_whole_and_in_order() {
    let sandbox = Sandbox::new();
    let symbols = ["A", "B", "C", "D", "E", "F", "G", "H"];
    for (date, seconds) in DATES.iter().zip([300, 20_000, 300, 9_000]) {
        sandbox.write(&format!("trades/{date}.csv"), csv(&trades(date, &symbols, seconds)));
    }
    let pipeline =
        "[input]\npaths = ['trades']\n[[fit]]\nmodel = 'previous_tick'\n[output]\nextra = ['grid']";
    // Days of such different lengths look cut off, and are written all the same.
    sandbox.run(pipeline).expect(1, &["cut_off"]);
    assert!(
        sandbox.numbers(&format!("SELECT count(*) FROM grid WHERE date = '{}'", DATES[1]))[0]
            > 70_000.0
    );
    for rest in
        ["GROUP BY 1, 2 ORDER BY 1, 2", "WHERE symbol IN ('A', 'H') GROUP BY 1, 2 ORDER BY 1, 2"]
    {
        assert_eq!(
            sandbox
                .sql(&format!("SELECT date, symbol, count(DISTINCT timestamp) FROM grid {rest}")),
            sandbox
                .sql(&format!("SELECT date, symbol, sum(seconds_observed) FROM coverage {rest}"))
        );
    }
    let changes = "SELECT count(*) FROM (SELECT date, lag(date) OVER () AS last FROM grid) WHERE date <> last";
    assert_eq!(sandbox.sql(changes), "3");
}
