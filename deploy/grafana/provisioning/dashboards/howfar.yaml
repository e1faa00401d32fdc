apiVersion: 1
providers:
  - name: howfar
    type: file
    options:
      path: /etc/grafana/dashboards
