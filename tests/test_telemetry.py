"""Traces against a real collector, metrics against a real Prometheus, and the log."""

import gzip
import json
import shutil
import socket
import threading
import urllib.parse
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from importlib.util import find_spec
from pathlib import Path

import pytest
from conftest import HTTP, ROOT, eventually, free_port, run, stop
from opentelemetry.proto.collector.trace.v1.trace_service_pb2 import (
    ExportTraceServiceRequest,
)

TRACE, CALLER = "0af7651916cd43dd8448eb211c80319c", "b7ad6b7169203331"


def plain(attributes):
    return {
        pair.key: getattr(pair.value, pair.value.WhichOneof("value"))
        for pair in attributes
    }


@pytest.fixture
def found(cluster):
    """Starts rotel as the cluster's collector, and is the list of the spans that it passes on."""
    spans = []

    class Store(BaseHTTPRequestHandler):
        def do_POST(self):
            body = gzip.decompress(self.rfile.read(int(self.headers["content-length"])))
            spans.extend(
                {
                    "name": span.name,
                    "trace": span.trace_id.hex(),
                    "id": span.span_id.hex(),
                    "parent": span.parent_span_id.hex(),
                }
                | plain(span.attributes)
                | plain(batch.resource.attributes)
                for batch in ExportTraceServiceRequest.FromString(body).resource_spans
                for scope in batch.scope_spans
                for span in scope.spans
            )
            self.send_response(200)
            self.send_header("content-length", "0")
            self.end_headers()

    with ThreadingHTTPServer(("127.0.0.1", 0), Store) as store:
        threading.Thread(target=store.serve_forever, daemon=True).start()
        port = free_port()
        flags = f"""start --otlp-http-endpoint 127.0.0.1:{port} --otlp-grpc-endpoint 127.0.0.1:{free_port()}
            --otlp-exporter-endpoint http://127.0.0.1:{store.server_port} --otlp-exporter-protocol http
            --batch-timeout 10ms"""
        cluster.start(
            Path(find_spec("rotel").origin).with_name("rotel-agent"), *flags.split()
        )
        eventually(
            lambda: socket.create_connection(("127.0.0.1", port)).close() is None
        )
        cluster.env |= {
            "OTEL_EXPORTER_OTLP_ENDPOINT": f"http://127.0.0.1:{port}",
            "OTEL_BSP_SCHEDULE_DELAY": "1",
        }
        yield spans
        store.shutdown()


def test_one_trace_covers_a_job_across_processes_and_a_restart(cluster, found):
    first = cluster.serve()
    job = cluster.submit(
        cluster.video(seconds=8), {"traceparent": f"00-{TRACE}-{CALLER}-01"}
    )
    stop(first)
    server = cluster.serve("--lease-seconds 2 --log-format json")
    doomed = cluster.worker("doomed")
    # The spans that it has not sent would die with it.
    lost = cluster.freeze_in_a_chunk(
        doomed, "doomed", job, lambda: any(span["name"] == "audio" for span in found)
    )
    doomed.kill()
    eventually(lambda: cluster.attempts(job, outcome="failed"))
    worker = cluster.worker("steady", "--log-format json")
    assert cluster.wait(job)["trace_id"] == TRACE
    eventually(
        lambda: (
            [span["name"] for span in found].count("verify") == 9
            and "job" in [span["name"] for span in found]
        )
    )

    assert {span["trace"] for span in found} == {TRACE}
    assert {span["service.name"] for span in found} == {"reelmill", "reelmill-worker"}

    def named(name, **wanted):
        return [
            span
            for span in found
            if span["name"] == name
            and all(str(span.get(key)) == str(value) for key, value in wanted.items())
        ]

    (root,) = named("submit", parent=CALLER)
    for name in ("probe", "plan", "encode", "audio", "stitch", "verify", "wait", "job"):
        assert named(name, job=job, parent=root["id"]), name
    assert named(
        "encode",
        chunk=lost["position"],
        attempt=1,
        worker="doomed",
        **{"error.type": "worker_lost"},
    )
    (again,) = named(
        "encode", chunk=lost["position"], attempt=2, worker="steady", frames=25
    )
    assert (
        int(again["bytes"])
        == cluster.call(f"/v1/jobs/{job}/report")["chunks"][lost["position"]]["bytes"]
    )
    within = {span["name"] for span in found if span.get("parent") == again["id"]}
    assert within == {"download", "decoding", "encoding", "upload"}

    for process, message in ((server, "job succeeded"), (worker, "done")):
        lines = [json.loads(line) for line in process.log().splitlines()]
        assert {
            (line["job"], line["trace_id"], line["level"])
            for line in lines
            if line["message"] == message
        } == {(job, TRACE, "INFO")}
    assert f'trace_id="{TRACE}"' in first.log()


def test_collector_that_never_answers_holds_up_nothing(cluster):
    with socket.create_server(("127.0.0.1", 0)) as deaf:
        # A job or a process that waited for one export would wait for a day.
        cluster.env |= {
            "OTEL_EXPORTER_OTLP_ENDPOINT": f"http://127.0.0.1:{deaf.getsockname()[1]}",
            "OTEL_EXPORTER_OTLP_TIMEOUT": "86400000",
            "OTEL_BSP_SCHEDULE_DELAY": "10",
            "OTEL_BSP_MAX_QUEUE_SIZE": "4",
        }
        server, worker = cluster.serve(), cluster.worker("one")
        assert cluster.wait(cluster.submit(cluster.video()))["state"] == "succeeded"
        deaf.settimeout(60)
        with deaf.accept()[0] as call:
            assert call.recv(15) == b"POST /v1/traces"
            assert (stop(worker), stop(server)) == (0, 0)


def test_worker_that_is_told_to_drain_finishes_its_chunk_and_takes_no_other(cluster):
    cluster.serve()
    job = cluster.submit(cluster.video(seconds=8))
    worker = cluster.worker("leaving", "--drain-seconds 600")
    held = cluster.freeze_in_a_chunk(worker, "leaving", job)
    assert stop(worker) == 0
    assert cluster.attempts(
        job, kind="encode", position=held["position"], outcome="done"
    )
    assert cluster.metric('reelmill_queue_depth{kind="encode"}') >= 6 - held["position"]


def test_prometheus_answers_every_query_of_the_grafana_dashboard(cluster):
    cluster.serve("--lease-seconds 2")
    config = (
        shutil.copytree(ROOT / "deploy/prometheus", cluster.folder / "prometheus")
        / "prometheus.yml"
    )
    config.write_text(
        config.read_text()
        .replace("coordinator:8080", cluster.url.removeprefix("http://"))
        .replace("15s", "200ms")
    )
    address = f"127.0.0.1:{free_port()}"
    cluster.start(
        "prometheus",
        f"--config.file={config}",
        "--storage.tsdb.path=series",
        f"--web.listen-address={address}",
    )

    def ask(path, **query):
        with HTTP.open(
            f"http://{address}/api/v1/{path}?{urllib.parse.urlencode(query)}"
        ) as answer:
            return json.load(answer)["data"]

    def values(query):
        return [
            float(series["value"][1]) for series in ask("query", query=query)["result"]
        ]

    job = cluster.submit(cluster.video(seconds=8))
    eventually(lambda: values("reelmill_slots_wanted") == [1])
    assert values('reelmill_queue_oldest_seconds{kind="probe"}')[0] > 0
    doomed = cluster.worker("doomed")
    cluster.freeze_in_a_chunk(doomed, "doomed", job)
    doomed.kill()
    eventually(lambda: cluster.metric("reelmill_leases_expired_total") == 1)
    cluster.worker("steady")
    cluster.wait(job)
    eventually(lambda: values('reelmill_jobs_ended_total{state="succeeded"}') == [1])

    assert values("reelmill_frames_encoded_total") == [200]
    assert values('reelmill_task_duration_seconds_count{kind="encode"}') == [8]
    assert values("sum(reelmill_task_retries_total)") == [1]
    assert values("reelmill_slots_wanted") == [0]
    assert set(ask("labels", **{"match[]": '{__name__=~"reelmill_.*"}'})) <= {
        "__name__",
        "instance",
        "job",
        "kind",
        "le",
        "state",
    }
    run("promtool", "check", "metrics", input=cluster.call("/metrics").decode())

    panels = json.loads((ROOT / "deploy/grafana/dashboards/reelmill.json").read_text())[
        "panels"
    ]
    queries = [
        target["expr"]
        for panel in panels
        if panel["datasource"]["type"] == "prometheus"
        for target in panel["targets"]
    ]
    assert len(queries) == 19
    for query in queries:
        assert any(
            value >= 0
            for value in values(
                query.replace("$__rate_interval", "5m").replace("$__range", "5m")
            )
        ), query
    assert {
        rule["health"] for group in ask("rules")["groups"] for rule in group["rules"]
    } == {"ok"}
