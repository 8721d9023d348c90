# A daemon config whose values a template could spoil.
kafka:
  brokers: a:9092, b:9092
  group: "plant: north"
redis:
  url: redis://redis:6379/1
rules:
  - name: "007"
    topic: sensors
    where: {site: 12345678, ratio: 0.5, open: true, state: ["on", "1.10", null], 'PM2\.5': "{{ x }}"}
    key: ["@key", "$.line"]
    value: température
    time_format: "2006-01-02 15:04:05"
    max_keys: 20000000
    alpha: 0.000001
    silence: 0
    ttl: 7d
