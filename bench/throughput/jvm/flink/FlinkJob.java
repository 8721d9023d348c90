import java.nio.charset.StandardCharsets;
import org.apache.flink.api.common.eventtime.WatermarkStrategy;
import org.apache.flink.api.common.functions.OpenContext;
import org.apache.flink.api.common.functions.RichFlatMapFunction;
import org.apache.flink.api.common.serialization.AbstractDeserializationSchema;
import org.apache.flink.api.common.state.ValueState;
import org.apache.flink.api.common.state.ValueStateDescriptor;
import org.apache.flink.api.common.typeinfo.Types;
import org.apache.flink.configuration.Configuration;
import org.apache.flink.configuration.ConfigurationUtils;
import org.apache.flink.connector.base.DeliveryGuarantee;
import org.apache.flink.connector.kafka.sink.KafkaRecordSerializationSchema.KafkaSinkContext;
import org.apache.flink.connector.kafka.sink.KafkaSink;
import org.apache.flink.connector.kafka.source.KafkaSource;
import org.apache.flink.connector.kafka.source.enumerator.initializer.OffsetsInitializer;
import org.apache.flink.core.execution.JobClient;
import org.apache.flink.core.execution.SavepointFormatType;
import org.apache.flink.streaming.api.environment.StreamExecutionEnvironment;
import org.apache.flink.util.Collector;
import org.apache.kafka.clients.producer.ProducerRecord;

/**
 * The Welford job in Flink's DataStream API, on an embedded cluster. System properties that start with
 * "flink." configure it, and those that start with "kafka." its clients.
 */
public final class FlinkJob {
    static final class Parser extends AbstractDeserializationSchema<Welford.Reading> {
        @Override
        public Welford.Reading deserialize(byte[] bytes) {
            return Welford.parse(bytes);
        }
    }

    static final class Judge extends RichFlatMapFunction<Welford.Reading, Welford.Anomaly> {
        private transient ValueState<Welford.Stats> state;

        @Override
        public void open(OpenContext context) {
            state = getRuntimeContext().getState(new ValueStateDescriptor<>("stats", Welford.Stats.class));
        }

        @Override
        public void flatMap(Welford.Reading r, Collector<Welford.Anomaly> out) throws Exception {
            Welford.Stats s = state.value();
            if (s == null) {
                s = new Welford.Stats();
            }
            Welford.Anomaly found = s.observe(r);
            if (found != null) {
                out.collect(found);
            }
            state.update(s);
        }
    }

    static KafkaSource<Welford.Reading> source(String id) {
        return KafkaSource.<Welford.Reading>builder()
            .setProperties(Welford.settings("kafka."))
            .setTopics(Welford.INPUT)
            .setGroupId(id)
            .setStartingOffsets(OffsetsInitializer.earliest())
            .setValueOnlyDeserializer(new Parser())
            .build();
    }

    static KafkaSink<Welford.Anomaly> sink(String output) {
        return KafkaSink.<Welford.Anomaly>builder()
            .setKafkaProducerConfig(Welford.settings("kafka."))
            .setDeliveryGuarantee(DeliveryGuarantee.AT_LEAST_ONCE)
            .setRecordSerializer((Welford.Anomaly a, KafkaSinkContext context, Long time) ->
                new ProducerRecord<>(output, a.key().getBytes(StandardCharsets.UTF_8), Welford.print(a)))
            .build();
    }

    static Welford.Running start(String id, String output) throws Exception {
        String state = "file://" + System.getProperty("job.state");
        Configuration config = ConfigurationUtils.createConfiguration(Welford.settings("flink."));
        config.setString("pipeline.object-reuse", "true");
        config.setString("pipeline.generic-types", "false"); // fail rather than fall back on Kryo, which is slow
        config.setString("state.backend.type", "hashmap");
        config.setString("execution.checkpointing.interval", "10s");
        config.setString("execution.checkpointing.dir", state);
        config.setString("restart-strategy.type", "none");
        config.setString("io.tmp.dirs", System.getProperty("job.state"));
        for (String host : new String[] {"rest.address", "rest.bind-address", "jobmanager.bind-host", "taskmanager.bind-host"}) {
            config.setString(host, "127.0.0.1");
        }
        var env = StreamExecutionEnvironment.createLocalEnvironment(Integer.getInteger("job.threads"), config);
        env.fromSource(source(id), WatermarkStrategy.noWatermarks(), "input")
            .keyBy(r -> r.key, Types.STRING)
            .flatMap(new Judge())
            .sinkTo(sink(output));
        JobClient job = env.executeAsync(id);
        var result = job.getJobExecutionResult();
        return new Welford.Running(result::isDone, () -> job.stopWithSavepoint(false, state, SavepointFormatType.NATIVE).get());
    }

    public static void main(String[] args) throws Exception {
        Welford.run(FlinkJob::start);
    }
}
