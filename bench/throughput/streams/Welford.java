import com.fasterxml.jackson.annotation.JsonProperty;
import com.fasterxml.jackson.core.StreamReadFeature;
import com.fasterxml.jackson.databind.DeserializationFeature;
import com.fasterxml.jackson.databind.ObjectMapper;
import com.fasterxml.jackson.databind.ObjectReader;
import com.fasterxml.jackson.databind.json.JsonMapper;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.ByteBuffer;
import java.util.Properties;
import java.util.concurrent.atomic.LongAdder;
import org.apache.kafka.common.serialization.Serde;
import org.apache.kafka.common.serialization.Serdes;
import org.apache.kafka.streams.KafkaStreams;
import org.apache.kafka.streams.Topology;
import org.apache.kafka.streams.processor.api.ContextualProcessor;
import org.apache.kafka.streams.processor.api.ProcessorContext;
import org.apache.kafka.streams.processor.api.Record;
import org.apache.kafka.streams.state.KeyValueStore;
import org.apache.kafka.streams.state.Stores;

/**
 * The Welford job in Kafka Streams. The Processor API spares it a repartition topic. System properties
 * that start with "job." describe the job, and those that start with "streams." configure Streams.
 */
public final class Welford {
    static final double THRESHOLD = Double.parseDouble(System.getProperty("job.threshold"));
    static final long WARMUP = Long.getLong("job.warmup");
    static final String STORE = "stats";

    static final ObjectMapper JSON = JsonMapper.builder()
        .enable(StreamReadFeature.USE_FAST_DOUBLE_PARSER)
        .disable(DeserializationFeature.FAIL_ON_UNKNOWN_PROPERTIES)
        .build();
    static final ObjectReader READINGS = JSON.readerFor(Reading.class);

    public static final class Reading {
        @JsonProperty("sensor_id") public String key;
        public double value;
        public long ts;
    }

    public record Anomaly(String key, long time, double value, double z, long n) {}

    record Stats(long n, double mean, double m2) {
        static final Stats EMPTY = new Stats(0, 0, 0);
        static final Serde<Stats> SERDE = Serdes.serdeFrom(
            (topic, s) -> ByteBuffer.allocate(24).putLong(s.n).putDouble(s.mean).putDouble(s.m2).array(),
            (topic, bytes) -> {
                if (bytes == null) {
                    return null;
                }
                ByteBuffer in = ByteBuffer.wrap(bytes);
                return new Stats(in.getLong(), in.getDouble(), in.getDouble());
            });

        Stats add(double x) {
            double d = x - mean, next = mean + d / (n + 1);
            return new Stats(n + 1, next, m2 + d * (x - next));
        }
    }

    static final class Judge extends ContextualProcessor<byte[], Reading, String, Anomaly> {
        private final LongAdder processed;
        private KeyValueStore<String, Stats> store;

        Judge(LongAdder processed) {
            this.processed = processed;
        }

        @Override
        public void init(ProcessorContext<String, Anomaly> context) {
            super.init(context);
            store = context.getStateStore(STORE);
        }

        @Override
        public void process(Record<byte[], Reading> record) {
            Reading r = record.value();
            Stats s = store.get(r.key);
            if (s == null) {
                s = Stats.EMPTY;
            }
            if (s.n >= WARMUP) {
                double z = (r.value - s.mean) / Math.sqrt(s.m2 / (s.n - 1));
                if (Math.abs(z) > THRESHOLD) {
                    context().forward(new Record<>(r.key, new Anomaly(r.key, r.ts, r.value, z, s.n), record.timestamp()));
                }
            }
            store.put(r.key, s.add(r.value));
            processed.increment();
        }
    }

    static Reading parse(String topic, byte[] bytes) {
        try {
            return READINGS.readValue(bytes);
        } catch (IOException e) {
            throw new UncheckedIOException(e);
        }
    }

    static byte[] print(String topic, Anomaly anomaly) {
        try {
            return JSON.writeValueAsBytes(anomaly);
        } catch (IOException e) {
            throw new UncheckedIOException(e);
        }
    }

    static Topology topology(String output, LongAdder processed) {
        var store = System.getProperty("job.store").equals("rocksdb")
            ? Stores.persistentKeyValueStore(STORE) : Stores.inMemoryKeyValueStore(STORE);
        return new Topology()
            .addSource("input", Serdes.ByteArray().deserializer(), Welford::parse, System.getProperty("job.input"))
            .addProcessor("judge", () -> new Judge(processed), "input")
            .addStateStore(Stores.keyValueStoreBuilder(store, Serdes.String(), Stats.SERDE).withCachingEnabled(), "judge")
            .addSink("output", output, Serdes.String().serializer(), Welford::print, "judge");
    }

    /** Runs a new application until it has processed that many records, and closes it, which commits. */
    static void run(String id, String output, long records, boolean measured) throws InterruptedException {
        Properties config = new Properties();
        for (String name : System.getProperties().stringPropertyNames()) {
            if (name.startsWith("streams.")) {
                config.put(name.substring("streams.".length()), System.getProperty(name));
            }
        }
        config.put("application.id", id);
        LongAdder processed = new LongAdder();
        try (KafkaStreams streams = new KafkaStreams(topology(output, processed), config)) {
            streams.start();
            await(streams, processed, 1);
            if (measured) {
                System.out.println("begun");
            }
            await(streams, processed, records);
            if (measured) {
                System.out.println("caught up");
            }
        }
    }

    static void await(KafkaStreams streams, LongAdder processed, long records) throws InterruptedException {
        while (processed.sum() < records) {
            if (streams.state().hasStartedOrFinishedShuttingDown()) {
                throw new IllegalStateException("Streams has stopped");
            }
            Thread.sleep(20);
        }
    }

    public static void main(String[] args) throws InterruptedException {
        String id = System.getProperty("job.id");
        long records = Long.getLong("job.records");
        // The second rehearsal lets the JIT compile again what starting and closing have made it discard.
        for (int i = 0; i < 2; i++) {
            run(id + "-rehearsal" + i, id + "-rehearsal", Math.min(records, 1_500_000), false);
        }
        run(id, System.getProperty("job.output"), records, true);
    }
}
