import java.nio.ByteBuffer;
import java.util.Properties;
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
 * that start with "streams." configure it, and those that start with "kafka." its clients.
 */
public final class StreamsJob {
    static final String STORE = "stats";

    static final Serde<Welford.Stats> STATS = Serdes.serdeFrom(
        (topic, s) -> ByteBuffer.allocate(24).putLong(s.n).putDouble(s.mean).putDouble(s.m2).array(),
        (topic, bytes) -> {
            if (bytes == null) {
                return null;
            }
            ByteBuffer in = ByteBuffer.wrap(bytes);
            Welford.Stats s = new Welford.Stats();
            s.n = in.getLong();
            s.mean = in.getDouble();
            s.m2 = in.getDouble();
            return s;
        });

    static final class Judge extends ContextualProcessor<byte[], Welford.Reading, String, Welford.Anomaly> {
        private KeyValueStore<String, Welford.Stats> store;

        @Override
        public void init(ProcessorContext<String, Welford.Anomaly> context) {
            super.init(context);
            store = context.getStateStore(STORE);
        }

        @Override
        public void process(Record<byte[], Welford.Reading> record) {
            Welford.Reading r = record.value();
            Welford.Stats s = store.get(r.key);
            if (s == null) {
                s = new Welford.Stats();
            }
            Welford.Anomaly found = s.observe(r);
            if (found != null) {
                context().forward(new Record<>(r.key, found, record.timestamp()));
            }
            store.put(r.key, s);
        }
    }

    static Topology topology(String output) {
        var store = Boolean.getBoolean("job.rocksdb") ? Stores.persistentKeyValueStore(STORE) : Stores.inMemoryKeyValueStore(STORE);
        return new Topology()
            .addSource("input", Serdes.ByteArray().deserializer(), (String topic, byte[] bytes) -> Welford.parse(bytes), Welford.INPUT)
            .addProcessor("judge", Judge::new, "input")
            .addStateStore(Stores.keyValueStoreBuilder(store, Serdes.String(), STATS).withCachingEnabled(), "judge")
            .addSink("output", output, Serdes.String().serializer(), (String topic, Welford.Anomaly a) -> Welford.print(a), "judge");
    }

    static Welford.Running start(String id, String output) {
        Properties config = Welford.settings("streams.");
        config.putAll(Welford.settings("kafka."));
        config.put("application.id", id);
        config.put("state.dir", System.getProperty("job.state"));
        config.put("num.stream.threads", System.getProperty("job.threads"));
        KafkaStreams streams = new KafkaStreams(topology(output), config);
        streams.start();
        return new Welford.Running(() -> streams.state().hasStartedOrFinishedShuttingDown(), streams);
    }

    public static void main(String[] args) throws Exception {
        Welford.run(StreamsJob::start);
    }
}
