kafka:
  brokers: ["kafka:19092"]
redis:
  url: redis://redis:6379/0
output:
  alertmanager:
    urls: ["http://alertmanager:9093"]
    external_url: http://127.0.0.1:9464
http:
  listen: ":9464"
  ui: true
rules:
  - name: temperature
    topic: sensors
