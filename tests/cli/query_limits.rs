//! A query that is too large ends: with its result, or with the limit and the way round it.

use std::io::{BufRead, BufReader};
use std::process::Stdio;

use crate::support::{DATES, Sandbox, csv, short_day, trades, with_days};

fn fitted() -> Sandbox {
    let sandbox = with_days(&DATES[..1]);
    sandbox.run(&short_day("[[fit]]\nmodel = 'previous_tick'")).expect(0, &[]);
    sandbox
}

/// Forty CTEs, each of which is `step` on the one before, `LAST`.
fn chain(first: &str, keyword: &str, step: &str) -> String {
    let step =
        |n| format!(", t{n} AS {keyword} ({})", step.replace("LAST", &format!("t{}", n - 1)));
    format!("WITH t0 AS ({first}){} SELECT max(x) FROM t40", (1..=40).map(step).collect::<String>())
}

#[test]
fn a_query_that_is_too_large_to_plan_is_refused() {
    let sandbox = fitted();
    let doubling = "SELECT max(x) + 1 AS x FROM (SELECT x FROM LAST UNION ALL SELECT x FROM LAST)";
    let query = chain("SELECT 0 AS x", "", doubling);
    sandbox.call(&["sql", "w", &query]).expect(2, &["limit of 1000", "AS MATERIALIZED"]);
    sandbox.call(&["sql", "w", &format!("EXPLAIN {query}")]).expect(2, &["limit of 1000"]);
    assert_eq!(sandbox.sql(&chain("SELECT 0 AS x", "MATERIALIZED", doubling)), "40");

    let others: String = (0..8000).map(|number| format!("x='{number}' OR ")).collect();
    let query = format!("SELECT x FROM (SELECT symbol AS x FROM coverage) WHERE {others} x = 'B'");
    assert_eq!(sandbox.sql(&query), "B");
    let large: String = (0..3000).map(|number| format!("symbols>{} OR ", number + 3)).collect();
    for (last, value) in [("symbols = 3", "true"), ("false", "false"), ("NULL", "")] {
        let query = format!("SELECT 1, ({large} {last}) AS x FROM fits");
        assert_eq!(sandbox.sql(&query), format!("1,{value}"));
    }
    assert_eq!(sandbox.sql(&format!("SELECT {}0 AS x FROM fits", "symbols+".repeat(500))), "1500");
    let deepest = format!("SELECT {}1", "1+".repeat(20_000));
    sandbox.call(&["sql", "w", &deepest]).expect(2, &["limit of", "parentheses"]);

    let query = "SET datafusion.execution.target_partitions = 100000; SELECT 1";
    sandbox.call(&["sql", "w", query]).expect(2, &["at most 64"]);
}

#[test]
fn a_value_that_is_too_large_is_refused_before_it_is_made() {
    let sandbox = fitted();
    for query in [
        "SELECT repeat('x', 2000000000)",
        "SELECT repeat(symbol, 2000000000) FROM coverage",
        "SELECT repeat('x', 10000000) FROM generate_series(1, 10000)",
        "SELECT lpad('x', 2000000000)",
        "SELECT array_repeat(1, 2000000000)",
        "SELECT array_resize([1], 2000000000, 0)",
        "SELECT range(1, 2000000000)",
        "SELECT replace(repeat('x', 100000), 'x', repeat('y', 100000))",
        &format!(
            "SET memory_limit = '32M'; {}",
            chain("SELECT 'x' AS x", "", "SELECT x || x AS x FROM LAST")
        ),
    ] {
        sandbox.call(&["sql", "w", query]).expect(2, &["MB allows", "SET memory_limit"]);
    }
    let query = "SELECT length(repeat('x', 10000000))";
    sandbox
        .call(&["sql", "w", &format!("SET memory_limit = '32M'; {query}")])
        .expect(2, &["32 MB"]);
    assert_eq!(sandbox.sql(query), "10000000");
}

#[test]
fn recursion_has_a_limit_that_can_be_set() {
    let sandbox = fitted();
    let count_to = |end: &str| {
        format!(
            "WITH RECURSIVE t(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM t {end}) SELECT max(n) FROM t"
        )
    };
    assert_eq!(sandbox.sql(&count_to("WHERE n < 500")), "500");
    let limited = format!("SET max_recursion = 100; {}", count_to("WHERE n < 500"));
    sandbox.call(&["sql", "w", &limited]).expect(2, &["limit of 100 steps"]);
    sandbox.call(&["sql", "w", &count_to("")]).expect(2, &["has not ended", "SET max_recursion"]);
}

#[test]
fn sorts_and_groups_spill_and_what_cannot_spill_is_refused() {
    let sandbox = fitted();
    let rows = "(SELECT value * 7919 % 3000017 AS x, repeat('.', 20) || value AS y FROM generate_series(1, 1500000))";
    let within = |query: &str| format!("SET memory_limit = '32M'; {query}");
    for query in [
        format!("SELECT * FROM {rows} ORDER BY x OFFSET 1499998"),
        format!("SELECT count(*), sum(x) FROM (SELECT y, max(x) AS x FROM {rows} GROUP BY y)"),
    ] {
        assert_eq!(sandbox.sql(&within(&query)), sandbox.sql(&query));
        let plan = sandbox.sql(&within(&format!("EXPLAIN ANALYZE {query}")));
        assert!(plan.split("spill_count=").skip(1).any(|rest| !rest.starts_with('0')), "{plan}");
    }
    let join = within(&format!("SELECT count(*) FROM {rows} a JOIN {rows} b USING (y)"));
    sandbox.call(&["sql", "w", &join]).expect(2, &["limit of 32 MB", "SET memory_limit"]);
}

#[test]
fn a_join_streams_its_larger_side() {
    let sandbox = Sandbox::new();
    let symbols: Vec<_> =
        (0..400).map(|number| format!("A_SYMBOL_WITH_A_LONG_NAME_{number}")).collect();
    let symbols: Vec<_> = symbols.iter().map(String::as_str).collect();
    for date in &DATES[..3] {
        sandbox.write(&format!("trades/{date}.csv"), csv(&trades(date, &symbols, 120)));
    }
    let pipeline =
        short_day("[baskets]\nall = ['*']\n[[fit]]\nmodel = 'risk'\nmin_observations = 20");
    sandbox.run(&pipeline.replace("09:50", "09:32")).expect(0, &[]);
    let rows = sandbox.sql("SELECT count(*), max(symbol_a), max(symbol_b) FROM covariances");
    assert!(rows.starts_with("480000,"), "{rows}");
    for from in [
        "usable_covariances",
        "covariances JOIN fits USING (date, basket, fit)",
        "covariances c LEFT JOIN day_flags f ON f.symbol = c.symbol_a",
        "covariances WHERE symbol_a IN (SELECT symbol FROM coverage)",
        "covariances WHERE NOT EXISTS (SELECT 1 FROM day_flags WHERE symbol = symbol_b)",
    ] {
        let query = format!(
            "SET memory_limit = '32M'; SELECT count(*), max(symbol_a), max(symbol_b) FROM {from}"
        );
        assert_eq!(sandbox.sql(&query), rows, "{from}");
    }
    // A query that opens this file fails.
    sandbox.write("w/covariances/year=2024/2024-01-08.parquet", "damaged");
    for table in ["fits", "usable_covariances"] {
        let query = format!(
            "SELECT count(*) FROM usable_covariances WHERE date = (SELECT max(date) FROM {table})"
        );
        assert_eq!(sandbox.sql(&query), "160000");
    }
}

#[test]
#[cfg(target_os = "linux")]
fn memory_that_no_operator_accounts_for_is_limited_too() {
    let sandbox = fitted();
    let query = "SET memory_limit = '32M'; \
        SELECT cardinality(range(TIMESTAMP '2000-01-01', TIMESTAMP '2006-01-01', INTERVAL '1 second'))";
    sandbox.call(&["sql", "w", query, "-o", "out/rows.csv"]).expect(2, &["limit of 32 MB"]);
    assert!(sandbox.files("out").is_empty());
}

#[test]
fn an_endless_result_streams_until_its_reader_goes() {
    let sandbox = fitted();
    for format in ["table", "csv"] {
        let query = "SELECT * FROM generate_series(1, 1000000000000)";
        let mut command = sandbox.command(&["sql", "w", query, "--format", format]);
        let mut child = command.stdout(Stdio::piped()).spawn().unwrap();
        let line =
            BufReader::new(child.stdout.take().unwrap()).lines().nth(50_000).unwrap().unwrap();
        assert!(["| 49998 |", "50000"].contains(&line.as_str()), "{line}");
        assert!(child.wait().unwrap().success());
    }
}
