# It needs KEDA 2.14 or later, a Postgres database, a bucket, and the Secret of docs/deployment.md.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: reelmill

resources:
  - namespace.yaml
  - coordinator.yaml
  - worker.yaml
  - scaling.yaml

images:
  - name: reelmill
    newTag: 0.1.0

# For all processes. Add OTEL_EXPORTER_OTLP_ENDPOINT here for traces.
configMapGenerator:
  - name: reelmill
    literals:
      - REELMILL_LOG_FORMAT=json
