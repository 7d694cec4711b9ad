"""Reading, sharding, nightly runs and queries, beside DuckDB and beside smaller inputs."""

import shutil
from pathlib import Path

import duckdb
from timing import Ended, leadlag, line, measure, medians, seconds


def connect() -> duckdb.DuckDBPyConnection:
    return duckdb.connect(config={"threads": 2}).execute("SET enable_progress_bar = false")


def write_trades(path: Path, rows: int, symbols: int, days: int = 1, options: str = "") -> None:
    """Trades in time order within each day, of which a few symbols take many."""
    step = 23_400_000_000 * days / rows
    connect().sql(f"""
        COPY (SELECT TIMESTAMP '2014-01-02 09:30:00' + to_days((row % {days})::INT) + to_microseconds((row // {days} * {step})::BIGINT) AS timestamp,
            'S' || floor({symbols} * pow(hash(row) % 1000003 / 1000003, 1.5))::INT AS symbol,
            round(50 + sin(row / {rows} * 20) + hash(row + 1) % 3 / 100, 2)::DOUBLE AS price, 100 AS size,
            CASE hash(row + 2) % 50 WHEN 0 THEN 'Z' WHEN 1 THEN '@F' ELSE '@' END AS condition
            {", timestamp::DATE AS day" if options else ""}
        FROM range({rows}) AS rows(row)) TO '{path}' (FORMAT parquet{options})""")


def clean(folder: Path, paths: str, baskets: list[list[str]], price: str = "trade") -> Ended:
    """Reads, cleans and grids into a new warehouse. No series has enough prices to be fitted."""
    shutil.rmtree(folder / "out", ignore_errors=True)
    listed = "\n".join(f"basket_{number} = {basket}" for number, basket in enumerate(baskets))
    fit = f"[[fit]]\nmodel = 'local_level'\nprice = '{price}'\nmin_observations = 100000"
    (folder / "clean.toml").write_text(
        f"[input]\npaths = '{paths}'\n[market]\ncalendar = 'none'\n[baskets]\n{listed}\n{fit}\n[output]\npath = 'out'"
    )
    return leadlag("run", folder / "clean.toml", "--jobs", 2, "--shard", "1/1")


def baskets(count: int, size: int, spacing: int = 1) -> list[list[str]]:
    return [[f"S{(basket * size + member) * spacing}" for member in range(size)] for basket in range(count)]


def reading(folder: Path) -> None:
    write_trades(folder / "small.parquet", 7_000_000, 500)
    query = f"CREATE TABLE medians AS SELECT symbol, date_trunc('second', timestamp), median(price) FROM '{folder}/small.parquet' GROUP BY ALL"
    theirs, ours = medians(
        lambda: seconds(lambda: connect().sql(query)), lambda: clean(folder, "small.parquet", baskets(10, 50)).seconds
    )
    line(
        "read, clean and grid 7 million trades of 500 symbols",
        f"{theirs / ours:.1f}× faster ({ours:.2f} s)",
        "DuckDB's bare median",
        ours < theirs,
    )

    write_trades(folder / "large.parquet", 70_000_000, 500)
    small, large = (clean(folder, name, baskets(10, 10, 5)) for name in ("small.parquet", "large.parquet"))
    time, memory = large.seconds / small.seconds, large.megabytes / small.megabytes
    measured = f"{large.seconds:.1f} s, {large.megabytes:.0f} MB: {time:.1f}× and {memory:.1f}× those of 7 million"
    line(
        "ten baskets of ten from 70 million trades",
        measured,
        "1 GB, 10×",
        large.megabytes < 1000 and max(time, memory) <= 10,
    )

    write_trades(folder / "year.parquet", 25_200_000, 50, days=252)
    write_trades(folder / "daily", 25_200_000, 50, days=252, options=", PARTITION_BY day")
    whole, daily = medians(
        *(lambda name=name: clean(folder, name, baskets(5, 10)).seconds for name in ("year.parquet", "daily"))
    )
    line(
        "a year of 25 million trades in one unsorted file",
        f"{whole / daily:.2f}× daily files",
        "2×",
        whole <= 2 * daily,
    )


def write_quotes(path: Path, rows: int, symbols: int, venues: int) -> None:
    """One day in time order. With venues, each quotes up to three cents behind the best."""
    venue = f", chr(65 + (hash(row + 3) % {venues})::INT) AS venue" if venues else ""
    connect().sql(f"""
        COPY (SELECT TIMESTAMP '2014-01-02 09:30:00' + to_microseconds((row * {23_400_000_000 / rows})::BIGINT) AS timestamp,
            'S' || floor({symbols} * pow(hash(row) % 1000003 / 1000003, 1.5))::INT AS symbol,
            round(50 + sin(row / {rows} * 20) - hash(row + 1) % 3 / 100, 2)::DOUBLE AS bid,
            round(50.01 + sin(row / {rows} * 20) + hash(row + 2) % 3 / 100, 2)::DOUBLE AS ask {venue}
        FROM range({rows}) AS rows(row)) TO '{path}'""")


def quotes(folder: Path) -> None:
    query = f"CREATE TABLE lasts AS SELECT symbol, date_trunc('second', timestamp), arg_max((bid + ask) / 2, timestamp) FROM '{folder}/small.parquet' GROUP BY ALL"
    for venues, kind in ((8, " on 8 venues"), (0, "")):
        write_quotes(folder / "small.parquet", 20_000_000, 100, venues)
        theirs, ours = medians(
            lambda: seconds(lambda: connect().sql(query)),
            lambda: clean(folder, "small.parquet", baskets(10, 10), "mid").seconds,
        )
        line(
            f"20 million quotes of 100 symbols{kind} to mid-quote grids",
            f"{theirs / ours:.1f}× faster ({ours:.2f} s)",
            "DuckDB's bare last quote",
            ours < theirs,
        )

    write_quotes(folder / "large.parquet", 200_000_000, 100, 0)
    large = clean(folder, "large.parquet", baskets(10, 10), "mid")
    line(
        "the same from 200 million",
        f"{large.seconds:.1f} s, {large.megabytes:.0f} MB: {large.seconds / ours:.1f}× as long",
        "1 GB, 12×",
        large.megabytes < 1000 and large.seconds <= 12 * ours,
    )


def sharding(folder: Path) -> None:
    (folder / "banks.toml").write_text("days = 40")
    leadlag("simulate", folder / "banks.toml", "--output", folder)
    one, two = medians(
        *(
            lambda jobs=jobs: leadlag("run", folder / "pipeline.toml", "--force", "--jobs", jobs).seconds
            for jobs in (1, 2)
        ),
        rounds=5,
    )
    line("40 days with `--jobs 2`", f"{one / two:.2f}× faster ({two:.1f} s)", "1.8× `--jobs 1`", one / two >= 1.8)


def decade(folder: Path, size: int, fits: str) -> tuple[Path, list[Ended]]:
    """Runs 252 days, then 2,519. The sessions are short and the tolerance loose, which leaves the tables' size alone."""
    (folder / "days").mkdir()
    connect().sql(f"""
        COPY (SELECT DATE '2014-01-01' + day::INT AS date, date + TIME '09:30:00' + to_seconds(second) AS timestamp, 'S' || symbol AS symbol,
            round(50 + (hash(day, second // 8) % 9 + hash(day, second // 8, symbol) % 5 + hash(day, second, symbol) % 3) / 100, 2)::DOUBLE AS price
        FROM range(2520) AS days(day), range(120) AS seconds(second), range({size}) AS symbols(symbol))
        TO '{folder}/days' (FORMAT parquet, PARTITION_BY date)""")
    pipeline = folder / "pipeline.toml"
    pipeline.write_text(
        f"[input]\npaths = 'days'\n[market]\ncalendar = 'none'\nclose = '09:32'\n[baskets]\nx = {baskets(1, size)[0]}\n{fits}\n[output]\npath = 'out'"
    )
    return pipeline, [leadlag("run", pipeline, "--to", last, "--jobs", 2) for last in ("2014-09-09", "2020-11-23")]


def nightly(folder: Path) -> None:
    fits = "[[fit]]\nmodel = 'mla'\ntolerance = 1e9\n[[fit]]\nmodel = 'local_level'\ntolerance = 1e9"
    pipeline, (year, years) = decade(folder, 10, fits)
    new, nothing = (leadlag("run", pipeline, "--jobs", 2) for _ in range(2))
    line("ten years of 10 symbols: nothing new", f"{nothing.seconds:.2f} s", "2 s", nothing.seconds < 2)
    line("the same: one new day", f"{new.seconds:.2f} s", "its fit and 5 s", new.seconds < 5 and "Ran 1 day" in new.out)
    line(
        "the same: memory to make it",
        f"{years.megabytes:.0f} MB, and {year.megabytes:.0f} MB for one year",
        "flat",
        years.megabytes < 1.5 * year.megabytes,
    )

    checksums = ["/bin/sh", "-c", f"find {folder}/out -name '*.parquet' -print0 | xargs -0 sha256sum"]
    theirs, ours = medians(
        lambda: measure(*checksums).seconds, lambda: leadlag("verify", folder / "out", "--jobs", 2).seconds
    )
    line("the same: `verify`", f"{theirs / ours:.1f}× `sha256sum`'s speed ({ours:.2f} s)", "0.5×", ours <= 2 * theirs)

    query = "SELECT row_symbol, column_symbol, avg(estimate) FROM {} WHERE fit = 'mla' AND parameter = 'lead_lag' GROUP BY 1, 2"
    theirs, ours = medians(
        lambda: seconds(lambda: connect().sql(query.format(f"'{folder}/out/parameters/**/*.parquet'")).fetchall()),
        lambda: leadlag("sql", folder / "out", query.format("parameters"), "--jobs", 2).seconds,
    )
    line(
        "a filtered GROUP BY over its `parameters`",
        f"{ours / theirs:.2f}× DuckDB's time ({ours:.2f} s)",
        "2×",
        ours <= 2 * theirs,
    )


def report(folder: Path) -> None:
    # Fitting `mla` to 2,520 days of 50 symbols would take weeks; this writes as many correlograms.
    decade(folder, 50, "[[fit]]\nmodel = 'previous_tick'")
    ended = leadlag("report", folder / "out", "--output", folder / "report.html", "--jobs", 2)
    size = (folder / "report.html").stat().st_size / 1e6
    line(
        "the report on ten years of 50 symbols",
        f"{ended.seconds:.1f} s, {size:.1f} MB",
        "30 s, 10 MB",
        ended.seconds < 30 and size < 10,
    )
