"""Input and output on a real S3 server, on loopback and with dummy keys."""

import os
import subprocess
import sys
from pathlib import Path

import boto3
import pytest
from conftest import BINARY, Simulated, free_port, is_listening, leadlag, table_files, wait_for

KEY, SECRET = "DUMMYACCESSKEYID", "dummy-secret-that-must-not-show"


@pytest.fixture(scope="module")
def s3():
    port = free_port()
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    server = subprocess.Popen([sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", str(port)], **quiet)
    try:
        wait_for(lambda: is_listening(port))
        endpoint = f"http://127.0.0.1:{port}"
        client = boto3.client(
            "s3", endpoint_url=endpoint, aws_access_key_id=KEY, aws_secret_access_key=SECRET, region_name="us-east-1"
        )
        client.create_bucket(Bucket="market")
        others = {
            name: value
            for name, value in os.environ.items()
            if not name.startswith("AWS_") and "proxy" not in name.lower()
        }
        yield (
            client,
            {
                **others,
                "AWS_ENDPOINT_URL": endpoint,
                "AWS_ACCESS_KEY_ID": KEY,
                "AWS_SECRET_ACCESS_KEY": SECRET,
                "AWS_REGION": "us-east-1",
            },
        )
    finally:
        server.kill()
        server.wait()


@pytest.fixture(scope="module")
def days(s3, tmp_path_factory):
    days = Simulated(tmp_path_factory.mktemp("s3"), "days = 6\nsymbols = ['A', 'B']").run("")
    for path in (days.folder / "trades").iterdir():
        s3[0].upload_file(path, "market", f"raw trades/{path.name}")
    return days


def keys(client, prefix):
    pages = client.get_paginator("list_objects_v2").paginate(Bucket="market", Prefix=prefix)
    return [item["Key"] for page in pages for item in page.get("Contents", [])]


def files(client, prefix):
    return {
        Path(key.removeprefix(prefix)): client.get_object(Bucket="market", Key=key)["Body"].read()
        for key in keys(client, prefix)
    }


def tables(client, prefix):
    return {path: data for path, data in files(client, prefix).items() if path.parts[0] != "_state"}


def test_s3_gives_the_tables_of_a_local_run(s3, days):
    client, env = s3
    # The trades come on the second page of the listing.
    for number in range(1001):
        client.put_object(Bucket="market", Key=f"raw trades/.marker-{number}", Body=b"x")
    run = ["run", "--input", "s3://market/raw trades/", "--output", "s3://market/out"]
    first = leadlag(*run, env=env)
    assert tables(client, "out/") == table_files(days.warehouse)
    assert "0 days to run" in leadlag(*run, env=env).stderr
    assert "6 days" in leadlag("status", "s3://market/out", env=env).stdout
    query = "SELECT * FROM leaders"
    assert leadlag("sql", "s3://market/out", query, env=env).stdout == leadlag("sql", days.warehouse, query).stdout
    for path in ("2014-01-03.parquet", "*-03.parquet"):
        assert "2014-01-03" in leadlag("inspect", f"s3://market/raw trades/{path}", env=env).stdout

    failures = [
        leadlag("run", "--input", "s3://no-such-bucket/x", "--output", days.folder / "none", env=env, code=2),
        leadlag("run", "--input", f"s3://{KEY}:{SECRET}@market/x", "--output", days.folder / "none", env=env, code=2),
        leadlag("run", "--input", days.folder / "trades", "--output", "s3://market/raw trades", env=env, code=2),
    ]
    assert "not a leadlag warehouse" in failures[2].stderr
    written = "".join(ended.stdout + ended.stderr for ended in [first, *failures]).encode() + b"".join(
        files(client, "out/").values()
    )
    assert KEY.encode() not in written and SECRET.encode() not in written


def test_runs_at_once_take_over_a_killed_runs_lock(s3, days):
    client, env = s3
    run = [BINARY, "run", "--input", str(days.folder / "trades"), "--output", "s3://market/killed"]
    while not keys(client, "killed/_state/locks/"):
        victim = subprocess.Popen([*run, "--force"], env=env, stderr=subprocess.DEVNULL)
        wait_for(lambda: keys(client, "killed/_state/pending/"))
        victim.kill()
        victim.wait()
    rivals = [subprocess.Popen(run, env=env, stdout=subprocess.DEVNULL) for _ in range(2)]
    assert [rival.wait() for rival in rivals] == [0, 0]
    assert tables(client, "killed/") == table_files(days.warehouse)
    assert not keys(client, "killed/_state/locks/")
