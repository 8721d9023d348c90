kafka:
  brokers: ["kafka:19092"]
redis:
  url: redis://redis:6379/0
http:
  listen: ":9464"
  ui: true
rules:
  - name: temperature
    topic: sensors
