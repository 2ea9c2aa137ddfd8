"""The files in deploy/, as far as they can be checked without being run."""

import yaml
from conftest import ROOT, run

DEPLOY = ROOT / "deploy"


def test_dockerfile_passes_hadolint():
    assert run("hadolint", DEPLOY / "Dockerfile") == ""


def test_alerts_fire_in_a_broken_cluster_and_not_in_a_sound_one():
    run("promtool", "check", "config", DEPLOY / "prometheus/prometheus.yml")
    assert "SUCCESS" in run(
        "promtool", "test", "rules", DEPLOY / "prometheus/alerts-test.yml"
    )


def test_kubernetes_objects_are_valid_and_the_scaler_reads_a_metric_that_exists(
    cluster,
):
    objects = list(
        yaml.safe_load_all(run("kubectl", "kustomize", DEPLOY / "kubernetes"))
    )
    (scaler,) = [one for one in objects if one["kind"] == "ScaledObject"]
    objects.remove(scaler)
    (cluster.folder / "all.yaml").write_text(yaml.safe_dump_all(objects))
    assert (
        run("kubernetes-validate", "--strict", cluster.folder / "all.yaml").count(
            "passed for resource"
        )
        == 6
    )
    cluster.serve()
    assert (
        cluster.metric(scaler["spec"]["triggers"][0]["metadata"]["valueLocation"]) == 0
    )
