apiVersion: 1

providers:
  - name: Reelmill
    type: file
    options:
      path: /etc/grafana/dashboards
