"""The lake on a moto server of our own, on loopback."""

import pandas as pd
import pytest

from wind.config import Config
from wind.core.errors import LakeError
from wind.lake import Lake
from wind.operations import forecast, ingest, train

s3fs = pytest.importorskip("s3fs")
moto = pytest.importorskip("moto.server")
pytestmark = pytest.mark.xdist_group("s3")


@pytest.fixture(scope="module")
def bucket(tmp_path_factory):
    home = tmp_path_factory.mktemp("home")
    server = moto.ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    environment = {
        "AWS_ENDPOINT_URL": "http://{}:{}".format(*server.get_host_and_port()),
        "AWS_ACCESS_KEY_ID": "dummy",
        "AWS_SECRET_ACCESS_KEY": "dummy",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": str(home / "none"),
        "AWS_SHARED_CREDENTIALS_FILE": str(home / "none"),
        "HOME": str(home),
        "no_proxy": "127.0.0.1",
    }
    with pytest.MonkeyPatch.context() as patch:
        for name in ("AWS_PROFILE", "AWS_ENDPOINT_URL_S3", "AWS_SESSION_TOKEN"):
            patch.delenv(name, raising=False)
        for name, value in environment.items():
            patch.setenv(name, value)
        s3fs.S3FileSystem.clear_instance_cache()
        s3fs.S3FileSystem(endpoint_url=environment["AWS_ENDPOINT_URL"]).call_s3("create_bucket", Bucket="wind")
        yield "s3://wind"
        s3fs.S3FileSystem.clear_instance_cache()
    server.stop()


def test_s3_gives_the_same_forecast_as_a_disk(bucket, tmp_path, turbine):
    turbine[:1500].to_csv(tmp_path / "hill.csv", index=False)
    tables = []
    for lake in (Lake(f"{bucket}/lake"), Lake(tmp_path / "lake")):
        assert [ingest(lake, "hill", [tmp_path / "hill.csv"])[0].added for _ in range(2)] == [1500, 0]
        site, settings = lake.site("hill"), lake.settings("hill", model="linear", horizon="1h")
        train(lake, site, settings, Config(), as_of="2014-01-10")
        assert [forecast(lake, site, settings, as_of="2014-01-11").new for _ in range(2)] == [True, False]
        lake.cache.save_state("key", {"a": 1})
        assert (lake.cache.prune(pd.Timedelta(0), 0), lake.runs.prune(0), lake.store.entries("_staging")) == (1, 1, [])
        tables.append(lake.forecasts.read())
    pd.testing.assert_frame_equal(*tables)
    assert not tables[0]["fallback"].any()
    assert len(pd.read_parquet("wind/lake/forecasts", filesystem=Lake(f"{bucket}/lake").store.fs)) == 6


def test_a_missing_bucket_is_one_line(bucket, make_forecast):
    with pytest.raises(LakeError, match=r"s3://absent/lake.*Check the bucket"):
        Lake("s3://absent/lake").forecasts.publish(make_forecast())
