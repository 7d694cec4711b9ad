"""Writes an exchange's sessions, with their breaks and half days, as a calendar file for leadlag.

    pip install exchange_calendars
    python recipes/write_calendar.py XHKG 2019-01-01 2019-12-31 hong_kong.csv

It prints the `[market]` section that goes with the file.
"""

import argparse
import json

import exchange_calendars  # type: ignore[import-untyped, import-not-found, unused-ignore]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("exchange", help="its ISO 10383 code, such as XHKG or XTKS")
    parser.add_argument("start", help="the first date, as YYYY-MM-DD")
    parser.add_argument("end", help="the last date")
    parser.add_argument("output", help="the CSV file to write")
    arguments = parser.parse_args()
    try:
        calendar = exchange_calendars.get_calendar(arguments.exchange, start=arguments.start, end=arguments.end)
    except (exchange_calendars.errors.CalendarError, ValueError) as error:
        parser.error(str(error))

    # The package gives instants in UTC, and a calendar file has the exchange's clock.
    schedule = calendar.schedule[["open", "close", "break_start", "break_end"]]
    clocks = schedule.apply(lambda instants: instants.dt.tz_convert(calendar.tz).dt.strftime("%H:%M"))
    clocks.to_csv(arguments.output, index_label="date")
    print(f'[market]\ncalendar = {json.dumps(arguments.output, ensure_ascii=False)}\ntimezone = "{calendar.tz}"')


if __name__ == "__main__":
    main()
