# Values that chart 0.1.0 takes.
replicaCount: 2
minReadySeconds: 0
config:
  kafka:
    session_timeout: 10s
    sasl: {mechanism: plain}
existingSecrets:
  kafka:
    username: {name: login}
    password: {name: login}
  redis:
    username: {name: login}
    password: {name: login}
networkPolicy: {enabled: true}
serviceMonitor: {enabled: true}
prometheusRule: {enabled: true}
grafanaDashboard: {enabled: true}
