apiVersion: 1
providers:
  - name: Pulsewarden
    type: file
    options:
      path: /etc/grafana/dashboards
