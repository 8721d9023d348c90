<?xml version="1.0" encoding="UTF-8"?>
<!-- Names the jars that StreamsJob.java needs. The benchmark fetches them, and compiles it. -->
<project xmlns="http://maven.apache.org/POM/4.0.0">
  <modelVersion>4.0.0</modelVersion>
  <groupId>sigmawatch</groupId>
  <artifactId>streams-contender</artifactId>
  <version>1</version>
  <dependencies>
    <!-- It brings Jackson and RocksDB. -->
    <dependency>
      <groupId>org.apache.kafka</groupId>
      <artifactId>kafka-streams</artifactId>
      <version>4.4.0</version>
    </dependency>
    <dependency>
      <groupId>org.slf4j</groupId>
      <artifactId>slf4j-simple</artifactId>
      <version>1.7.36</version>
    </dependency>
  </dependencies>
</project>
