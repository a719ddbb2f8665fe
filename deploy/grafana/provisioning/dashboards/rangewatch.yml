apiVersion: 1
providers:
  - name: Rangewatch
    type: file
    options: {path: /etc/grafana/dashboards}
