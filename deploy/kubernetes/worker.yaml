# It has no `replicas`, which are KEDA's to set.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: worker
spec:
  selector:
    matchLabels:
      app.kubernetes.io/name: reelmill
      app.kubernetes.io/component: worker
  template:
    metadata:
      labels:
        app.kubernetes.io/name: reelmill
        app.kubernetes.io/component: worker
    spec:
      # Longer than the drain, after which a worker hands back what it has not finished.
      terminationGracePeriodSeconds: 100
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: worker
          image: reelmill
          args: [worker]
          envFrom:
            - configMapRef:
                name: reelmill
          env:
            - name: REELMILL_COORDINATOR
              value: http://coordinator:8080
            - name: REELMILL_DRAIN_SECONDS
              value: "90"
            # Of all the secrets, workers get only this.
            - name: REELMILL_WORKER_TOKEN
              valueFrom:
                secretKeyRef:
                  name: reelmill
                  key: REELMILL_WORKER_TOKEN
          readinessProbe:
            exec:
              command: [reelmill, health]
            timeoutSeconds: 5
          livenessProbe:
            exec:
              command: [reelmill, health]
            initialDelaySeconds: 10
            periodSeconds: 20
            timeoutSeconds: 10
          # A worker takes its slots and threads from the limits. These make one slot, with room for 4K.
          resources:
            requests:
              cpu: "4"
              memory: 4Gi
              ephemeral-storage: 20Gi
            limits:
              cpu: "4"
              memory: 4Gi
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - name: scratch
              mountPath: /tmp
      volumes:
        - name: scratch
          emptyDir: {}
