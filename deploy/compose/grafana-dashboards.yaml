apiVersion: 1
providers:
  - name: sigmawatch
    options:
      path: /etc/dashboards
