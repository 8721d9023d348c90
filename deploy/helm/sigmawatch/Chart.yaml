apiVersion: v2
name: sigmawatch
description: Learns what is normal for every key of a Kafka topic, and publishes an event when a reading is not
type: application
version: 0.2.0
appVersion: "0.2.0"
keywords: [kafka, redis, anomaly-detection]
