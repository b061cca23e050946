"""S3 servers of our own, on loopback: moto's mock, and SeaweedFS."""

import shutil
import socket
import subprocess
import time
from contextlib import ExitStack, contextmanager

import pytest

START_S = 180
PORTS = [f"-{part}.port{kind}" for part in ("s3", "master", "volume", "filer") for kind in ("", ".grpc")]


@contextmanager
def moto(folder):
    server = pytest.importorskip("moto.server").ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    try:
        yield server.get_host_and_port()[1]
    finally:
        server.stop()


@contextmanager
def seaweed(folder):
    if shutil.which("weed") is None:
        pytest.skip("SeaweedFS's weed is not on the PATH")
    with ExitStack() as held:
        ports = [held.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1] for _ in PORTS]
    command = ["weed", "server", "-s3", "-ip=127.0.0.1", f"-dir={folder}", "-s3.port.iceberg=0"]
    command += ["-master.telemetry=false", "-master.volumeSizeLimitMB=64", "-volume.max=30"]
    command += [f"-{part}.localSocket={folder}/{part}.sock" for part in ("s3", "filer")]
    command += [f"{flag}={port}" for flag, port in zip(PORTS, ports, strict=True)]
    with (
        (folder / "log").open("w") as log,
        subprocess.Popen(command, cwd=folder, stdout=log, stderr=log) as process,
    ):
        try:
            deadline = time.monotonic() + START_S
            while True:
                with socket.socket() as probe:
                    if probe.connect_ex(("127.0.0.1", ports[0])) == 0:
                        break
                assert process.poll() is None and time.monotonic() < deadline, (folder / "log").read_text()[-2000:]
                time.sleep(0.2)
            yield ports[0]
        finally:
            process.kill()


@contextmanager
def bucket_on(server, folder):
    """Start a server with the bucket ``s3://wind``, and point this process and its children at it and nowhere else."""
    s3fs = pytest.importorskip("s3fs")
    environment = {
        "AWS_ACCESS_KEY_ID": "dummy",
        "AWS_SECRET_ACCESS_KEY": "dummy",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": str(folder / "none"),
        "AWS_SHARED_CREDENTIALS_FILE": str(folder / "none"),
        "HOME": str(folder),
        "no_proxy": "127.0.0.1",
    }
    with pytest.MonkeyPatch.context() as patch:
        for name in ("AWS_PROFILE", "AWS_ENDPOINT_URL_S3", "AWS_SESSION_TOKEN"):
            patch.delenv(name, raising=False)
        for name, value in environment.items():
            patch.setenv(name, value)
        with server(folder) as port:
            patch.setenv("AWS_ENDPOINT_URL", url := f"http://127.0.0.1:{port}")
            s3fs.S3FileSystem.clear_instance_cache()
            s3fs.S3FileSystem(endpoint_url=url).call_s3("create_bucket", Bucket="wind")
            yield "s3://wind"
            s3fs.S3FileSystem.clear_instance_cache()
