"""Input and output on a real S3 server, on loopback and with dummy keys."""

import itertools
import json
import random
import subprocess
import sys
import time
from urllib.parse import unquote

import pytest
from bucket import KEY, SECRET, Bucket, client, without_aws
from conftest import BINARY, Simulated, free_port, is_repeatable, leadlag, minio, serving, table_files, wait_for
from proxy import FAULTS, Proxy

TRADES = "s3://market/raw trades/"


@pytest.fixture(scope="module")
def days(s3, tmp_path_factory):
    days = Simulated(tmp_path_factory.mktemp("s3"), "days = 6\nsymbols = ['A', 'B']").run("")
    s3.upload(days.folder / "trades", "raw trades/")
    return days


@pytest.fixture
def proxy(s3):
    with Proxy(s3.port) as proxy:
        yield proxy


def tables(s3, prefix):
    return {path: data for path, data in s3.files(prefix).items() if is_repeatable(path)}


def run(output):
    return ["run", "--input", TRADES, "--output", f"s3://market/{output}"]


def test_s3_gives_the_tables_of_a_local_run(s3, days):
    env = s3.env
    first = leadlag(*run("out"), env=env)
    assert tables(s3, "out/") == table_files(days.warehouse)
    assert "0 days to run" in leadlag(*run("out"), env=env).stderr
    assert "6 days" in leadlag("status", "s3://market/out", env=env).stdout
    query = "SELECT * FROM leaders"
    assert leadlag("sql", "s3://market/out", query, env=env).stdout == leadlag("sql", days.warehouse, query).stdout
    for path in ("2014-01-03.parquet", "*-03.parquet"):
        assert "2014-01-03" in leadlag("inspect", TRADES + path, env=env).stdout
    # The archive has moved from a disk to S3.
    assert "0 days to run" in leadlag("run", "--input", TRADES, "--output", days.warehouse, env=env).stderr

    s3.put("out/fits/year=2014/2014-01-03.parquet", b"")
    assert "2014-01-03.parquet is damaged" in leadlag("verify", "s3://market/out", env=env, code=1).stdout
    leadlag(*run("out"), env=env)
    leadlag("verify", "s3://market/out", env=env)

    failures = [
        leadlag("run", "--input", "s3://no-such-bucket/x", "--output", days.folder / "none", env=env, code=2),
        leadlag("run", "--input", f"s3://{KEY}:{SECRET}@market/x", "--output", days.folder / "none", env=env, code=2),
        leadlag("run", "--input", days.folder / "trades", "--output", TRADES, env=env, code=2),
        leadlag(*run("out"), env={**env, "AWS_SECRET_ACCESS_KEY": SECRET + "!"}, code=2),
    ]
    assert "not a leadlag warehouse" in failures[2].stderr
    said = "".join(ended.stdout + ended.stderr for ended in [first, *failures])
    written = said.encode() + b"".join(s3.files("out/").values())
    assert KEY.encode() not in written and SECRET.encode() not in written


@pytest.mark.parametrize("machine", ["the same", "another"])
def test_runs_take_over_a_killed_runs_lock(s3, days, proxy, tmp_path, machine):
    prefix = f"killed on {machine}"
    (tmp_path / "other").mkdir()
    env = {**proxy.env, "TMPDIR": str(tmp_path)}
    proxy.choose = lambda method, path: "hang" if method == "PUT" and "/fits/" in path else None
    victim = subprocess.Popen([BINARY, *run(prefix), "--jobs", "1"], env=env, stderr=subprocess.DEVNULL)
    wait_for(lambda: any(fault for *_, fault in proxy.seen))
    victim.kill()
    victim.wait()
    [lock] = s3.keys(f"{prefix}/_state/locks/")
    proxy.choose, proxy.seen = lambda *_: None, []
    # The day is there for readers, although its last file has not been moved.
    assert not s3.keys(f"{prefix}/fits/") and s3.keys(f"{prefix}/_state/pending/")
    query = "SELECT * FROM fits WHERE date = '2014-01-02'"
    assert (
        leadlag("sql", f"s3://market/{prefix}", query, env=s3.env).stdout
        == leadlag("sql", days.warehouse, query).stdout
    )
    if machine == "another":
        env["TMPDIR"] = str(tmp_path / "other")
    streams = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True}
    rivals = [subprocess.Popen([BINARY, *run(prefix)], env=env, **streams) for _ in range(2)]
    logs = "".join(rival.communicate()[1] for rival in rivals)
    assert [rival.returncode for rival in rivals] == [0, 0]
    assert machine == "the same" or f"waiting for the lock s3://market/{lock}" in logs
    assert tables(s3, f"{prefix}/") == table_files(days.warehouse)
    assert not s3.keys(f"{prefix}/_state/locks/")
    # One who waits looks five times a second, for 25 seconds.
    looks = sum(method == "GET" and path.endswith(lock.split("/")[-1]) for method, path, _ in proxy.seen)
    assert (looks > 60) == (machine == "another")


def test_a_query_sees_each_day_in_one_version_after_every_request_of_a_refit(s3, days, proxy, tmp_path):
    def refit(symbols, env):
        pipeline = f"[input]\npaths = ['{TRADES}']\n[baskets]\nx = {symbols}\n[[fit]]\nmodel = 'realized'"
        (tmp_path / "p.toml").write_text(pipeline)
        leadlag("run", tmp_path / "p.toml", "--output", "s3://market/refit", "--to", "2014-01-02", env=env)

    def query(method, path):
        if method != "GET" and "2014-01-02" in path:
            both = "SELECT symbols, count(*) FROM fits JOIN covariances USING (date) GROUP BY 1"
            seen.append(leadlag("sql", "s3://market/refit", both, "--format", "csv", env=s3.env).stdout.split()[1:])

    refit(["A"], s3.env)
    seen, proxy.choose = [], query
    refit(["A", "B"], proxy.env)
    assert [rows for rows, _ in itertools.groupby(seen)] == [["1,1"], ["2,4"]]
    assert any(".covariances." in key for key in s3.keys("refit/_state/replaced/"))


def test_a_server_that_stays_away_is_waited_for_only_once(days, proxy):
    def choose(method, path):
        return "refuse" if method == "PUT" and "/staging/" in path or any(fault for *_, fault in proxy.seen) else None

    proxy.choose = choose
    ended = leadlag(*run("away"), "--jobs", "1", env={**proxy.env, "LEADLAG_S3_RETRY_SECONDS": "1"}, code=1)
    assert "was not written" in ended.stderr
    refused = [path for _, path, fault in proxy.seen if fault]
    assert refused.count(refused[0]) > 2 and refused.count("/market/away/_state/last_run.json") == 1


def test_an_outage_of_a_minute_costs_nothing_but_time(s3, days, proxy):
    began = []

    def choose(method, path):
        # It starts while a day is half moved into place, under its lock.
        if not began and method == "PUT" and "/fits/year=2014/2014-01-06" in unquote(path):
            began.append(time.monotonic())
        elapsed = time.monotonic() - began[0] if began else 60
        return {0: "refuse", 1: "drop", 2: "hang"}.get(min(elapsed // 15, 2)) if elapsed < 60 else None

    proxy.choose = choose
    ended = leadlag(*run("outage"), "--format", "json", env=proxy.env)
    assert {fault for *_, fault in proxy.seen} == {None, "refuse", "drop", "hang"}
    assert "is failing" in ended.stderr and json.loads(ended.stdout)["days_run"] == 6
    assert tables(s3, "outage/") == table_files(days.warehouse)


def test_one_request_in_six_can_fail_in_any_way(s3, days, proxy):
    generator = random.Random(1)
    proxy.choose = lambda *_: generator.choice(FAULTS) if generator.random() < 1 / 6 else None
    leadlag(*run("flaky"), env=proxy.env)
    leadlag("verify", "s3://market/flaky", env=proxy.env)
    assert {fault for *_, fault in proxy.seen} == {None, *FAULTS}
    assert tables(s3, "flaky/") == table_files(days.warehouse)


@pytest.mark.parametrize("fault", ["refuse", "forbid", "cut"])
def test_input_that_stays_away_costs_no_results(days, proxy, tmp_path, fault):
    words = ["run", "--input", TRADES, "--output", tmp_path]
    env = {**proxy.env, "LEADLAG_S3_RETRY_SECONDS": "1"}
    leadlag(*words, env=env)
    proxy.choose = lambda _, path: fault if "2014-01-06" in path else None
    ended = leadlag(*words, "--force", env=env, code=1)
    assert "2014-01-06 keeps its earlier results" in ended.stderr and "damaged" not in ended.stderr
    assert table_files(tmp_path) == table_files(days.warehouse)
    assert "failed: 2014-01-06" in leadlag("status", tmp_path).stdout
    proxy.choose = lambda *_: None
    assert "1 day to run" in leadlag(*words, env=env).stderr
    assert "failed:" not in leadlag("status", tmp_path).stdout


def test_large_files_go_up_in_parts_and_none_is_deleted_in_bulk(s3, proxy, tmp_path):
    days = Simulated(tmp_path, "days = 1\nsymbols = ['A', 'B', 'C', 'D', 'E', 'F', 'G', 'H', 'I', 'J']")
    days.run("[[fit]]\nmodel = 'mla'", ["prices"])
    faults = {"partNumber=2": "drop", "prices?uploadId": "lose"}
    proxy.choose = lambda _, path: next((faults.pop(part) for part in list(faults) if part in path), None)
    leadlag("run", days.pipeline, "--output", "s3://market/large", env=proxy.env)
    assert not faults and not any("?delete" in path for _, path, _ in proxy.seen)
    assert tables(s3, "large/") == table_files(days.warehouse)


def test_profiles_and_the_shared_files_are_used(s3, days, tmp_path):
    endpoint = f"http://127.0.0.1:{s3.port}"
    (tmp_path / "keys.json").write_text(json.dumps({"Version": 1, "AccessKeyId": KEY, "SecretAccessKey": SECRET}))
    keys = f"aws_access_key_id = {KEY}\naws_secret_access_key = {SECRET}\n"
    (tmp_path / "credentials").write_text(f"[default]\n{keys}[desk]\n{keys}[wrong]\n{keys.strip()}!\n")
    (tmp_path / "config").write_text(
        f"[profile desk]\nregion = us-east-1\nservices = local\n[services local]\ns3 =\n  endpoint_url = {endpoint}\n"
        f"[profile vault]\nendpoint_url = {endpoint}\ncredential_process = cat {tmp_path}/keys.json\n"
        "[profile sso]\nsso_start_url = http://127.0.0.1:1\nsso_region = us-east-1\nsso_account_id = 1\nsso_role_name = r\n"
    )
    files = {"AWS_CONFIG_FILE": f"{tmp_path}/config", "AWS_SHARED_CREDENTIALS_FILE": f"{tmp_path}/credentials"}

    def inspect(code=0, **more):
        env = {**without_aws(), **files, "HOME": str(tmp_path), "LEADLAG_S3_RETRY_SECONDS": "1", **more}
        return leadlag("inspect", f"{TRADES}2014-01-03.parquet", env=env, code=code).stderr

    inspect(AWS_ENDPOINT_URL_S3=endpoint)
    inspect(AWS_PROFILE="desk")
    inspect(AWS_PROFILE="vault")
    inspect(AWS_PROFILE="wrong", AWS_ENDPOINT_URL=endpoint, AWS_ACCESS_KEY_ID=KEY, AWS_SECRET_ACCESS_KEY=SECRET)
    assert KEY not in inspect(2, AWS_PROFILE="wrong", AWS_ENDPOINT_URL=endpoint)
    assert "no such profile" in inspect(2, AWS_PROFILE="typo", AWS_ENDPOINT_URL=endpoint)
    assert "no credentials" in inspect(2, AWS_SHARED_CREDENTIALS_FILE=f"{tmp_path}/none", AWS_ENDPOINT_URL=endpoint)
    # Nobody has logged in, so there is no token to send anywhere.
    assert "aws sso login" in inspect(2, AWS_PROFILE="sso", AWS_ENDPOINT_URL=endpoint)


def test_input_can_be_on_another_server_with_its_own_keys_and_authority(s3, days, tmp_path):
    port, certificate = free_port(), tmp_path / "public.crt"
    subprocess.run(
        ["openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", "/CN=vendor"]
        + ["-addext", "subjectAltName=IP:127.0.0.1", "-addext", "basicConstraints=critical,CA:FALSE"]
        + ["-keyout", tmp_path / "private.key", "-out", certificate],
        check=True,
        capture_output=True,
    )
    endpoint, key, secret = f"https://127.0.0.1:{port}", "DUMMYVENDORKEY", "dummy-secret-of-the-vendor"
    profile = f"endpoint_url = {endpoint}\nregion = us-east-1\n"
    keys = f"aws_access_key_id = {key}\naws_secret_access_key = {secret}\n"
    trust = f"ca_bundle = {certificate}\n"
    (tmp_path / "config").write_text(
        f"[profile vendor]\n{profile}{keys}{trust}[profile untrusted]\n{profile}{keys}[profile keyless]\n{profile}{trust}"
        f"[profile login]\n{profile}login_session = arn:aws:iam::0:user/dummy\n"
    )

    def across(profile, code=0, **more):
        env = {**s3.env, "AWS_CONFIG_FILE": f"{tmp_path}/config", "LEADLAG_S3_PROFILES": f"flatfiles={profile}"}
        env |= {"NO_PROXY": "127.0.0.1", "LEADLAG_S3_RETRY_SECONDS": "0", **more}
        return leadlag("run", "--input", "s3://flatfiles/", "--output", "s3://market/across", env=env, code=code).stderr

    with minio(tmp_path / "data", port, key, secret, "--certs-dir", tmp_path):
        vendor = client(endpoint, key, secret, verify=str(certificate))
        vendor.create_bucket(Bucket="flatfiles")
        for path in (days.folder / "trades").iterdir():
            vendor.put_object(Bucket="flatfiles", Key=path.name, Body=path.read_bytes())
        across("vendor")
        assert tables(s3, "across/") == table_files(days.warehouse)
        across("untrusted", 2)
        assert "0 days to run" in across("untrusted", AWS_CA_BUNDLE=str(certificate))
        # The keys of the variables belong to the other server.
        assert "no credentials" in across("keyless", 2)
        assert "export-credentials" in across("login", 2)
        assert "LEADLAG_S3_PROFILES names `typo`" in across("typo", 2)


def test_odd_keys_and_empty_objects_are_named_and_block_nothing(days, tmp_path):
    # MinIO refuses such keys, where AWS and moto take them.
    port = free_port()
    with serving([sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", port], port):
        bucket = Bucket(port)
        bucket.upload(days.folder / "trades", "raw trades/part/")
        # The trades come on the second page of the listing.
        for number in range(1001):
            bucket.put(f"raw trades/.marker-{number}", b"x")
        for marker in ("", "part", "part/", "part_$folder$", "empty/"):
            bucket.put(f"raw trades/{marker}", b"")
        bucket.put("raw trades/2014-02-03.csv", b"")
        bucket.put("raw trades/part//2014-02-04.csv", b"timestamp,symbol,price\n")
        words = ["run", "--input", TRADES, "--output", tmp_path, "--format", "json"]
        [empty, odd] = json.loads(leadlag(*words, env=bucket.env, code=1).stdout)["errors"]
        assert "2014-02-03.csv: the file is empty" in empty and "part//2014-02-04.csv: a key with `//`" in odd
        leadlag(*words, "--acknowledge", "2014-02-03.csv", "--acknowledge", "2014-02-04.csv", env=bucket.env)
    assert table_files(tmp_path) == table_files(days.warehouse)
