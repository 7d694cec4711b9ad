"""A bucket on a loopback server, with dummy keys."""

import os
from pathlib import Path

import boto3
from botocore.config import Config

KEY, SECRET = "DUMMYACCESSKEYID", "dummy-secret-that-must-not-show"
# Nothing listens here.
NOWHERE = "http://127.0.0.1:1"


def without_aws():
    """This process's variables, with none of AWS's. Whatever a test gets wrong, no request leaves loopback."""
    others = {
        name: value for name, value in os.environ.items() if not name.startswith("AWS_") and "proxy" not in name.lower()
    }
    return {
        **others,
        "HTTPS_PROXY": NOWHERE,
        "AWS_METADATA_ENDPOINT": NOWHERE,
        "AWS_EC2_METADATA_SERVICE_ENDPOINT": NOWHERE,
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
    }


def variables(port):
    return {
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{port}",
        "AWS_ACCESS_KEY_ID": KEY,
        "AWS_SECRET_ACCESS_KEY": SECRET,
        "AWS_REGION": "us-east-1",
    }


def client(endpoint, key, secret, **options):
    return boto3.client(
        "s3",
        endpoint_url=endpoint,
        aws_access_key_id=key,
        aws_secret_access_key=secret,
        region_name="us-east-1",
        config=Config(retries={"max_attempts": 10}, proxies={}),
        **options,
    )


class Bucket:
    def __init__(self, port):
        self.port = port
        self.env = {**without_aws(), **variables(port)}
        self.client = client(f"http://127.0.0.1:{port}", KEY, SECRET)
        self.client.create_bucket(Bucket="market")

    def put(self, key, body):
        self.client.put_object(Bucket="market", Key=key, Body=body)

    def upload(self, folder, prefix):
        for path in folder.iterdir():
            self.put(prefix + path.name, path.read_bytes())

    def keys(self, prefix):
        pages = self.client.get_paginator("list_objects_v2").paginate(Bucket="market", Prefix=prefix)
        return [item["Key"] for page in pages for item in page.get("Contents", [])]

    def files(self, prefix):
        return {
            Path(key.removeprefix(prefix)): self.client.get_object(Bucket="market", Key=key)["Body"].read()
            for key in self.keys(prefix)
        }
