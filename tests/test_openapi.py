"""The API against its own description."""

import os
import shutil

from conftest import ROOT, TOKEN, run, stop


def test_schemathesis_finds_no_fault(cluster):
    cluster.serve()
    worker = cluster.worker("one")
    job = cluster.wait(
        cluster.submit(cluster.video(), container="hls", ladder=[96, 48])
    )
    stop(worker)
    config = shutil.copy(ROOT / "tests/schemathesis.toml", cluster.folder)
    env = os.environ | {
        "SOURCE": job["source"],
        "PYTHONPATH": str(ROOT / "tests"),
        "NO_PROXY": "*",
    }
    options = f"run {cluster.url}/openapi.json --checks all --seed 1 --max-examples {os.environ.get('EXAMPLES', '10')}"
    command = [
        "schemathesis",
        "--config-file",
        config,
        *options.split(),
        "--header",
        f"Authorization: Bearer {TOKEN}",
    ]
    # The events of a job that no worker takes never end.
    run(*command, "--exclude-operation-id", "follow_job", cwd=cluster.folder, env=env)

    # Made-up ids name nothing, so once more with that of a job that has succeeded.
    with open(config, "a") as file:
        file.write(
            f'[parameters]\nid = "{job["id"]}"\nname = "master.m3u8"\nnumber = 0\n'
        )
    run(
        *command,
        "--include-path-regex",
        "jobs/",
        "--include-method",
        "GET",
        "--phases",
        "fuzzing",
        cwd=cluster.folder,
        env=env,
    )
