apiVersion: v1
kind: Namespace
metadata:
  name: reelmill
  labels:
    pod-security.kubernetes.io/enforce: restricted
