# One worker for every two tasks that are queued or running, and none while there are none.
apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata:
  name: worker
spec:
  scaleTargetRef:
    name: worker
  minReplicaCount: 0
  maxReplicaCount: 50
  pollingInterval: 10
  cooldownPeriod: 300
  triggers:
    - type: metrics-api
      metadata:
        url: http://coordinator.reelmill.svc:8080/metrics
        format: prometheus
        valueLocation: reelmill_slots_wanted
        targetValue: "2"
        activationTargetValue: "0"
