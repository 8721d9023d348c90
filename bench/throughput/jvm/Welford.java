import com.fasterxml.jackson.annotation.JsonProperty;
import com.fasterxml.jackson.core.StreamReadFeature;
import com.fasterxml.jackson.databind.DeserializationFeature;
import com.fasterxml.jackson.databind.ObjectMapper;
import com.fasterxml.jackson.databind.ObjectReader;
import com.fasterxml.jackson.databind.json.JsonMapper;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.util.Properties;
import java.util.concurrent.atomic.LongAdder;
import java.util.function.BooleanSupplier;

/** What the JVM contenders share: the job, as the system properties "job.*" describe it, and the course of a run. */
public final class Welford {
    static final String INPUT = System.getProperty("job.input");
    static final double THRESHOLD = Double.parseDouble(System.getProperty("job.threshold"));
    static final long WARMUP = Long.getLong("job.warmup");
    static final LongAdder PROCESSED = new LongAdder();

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

    public static final class Stats {
        public long n;
        public double mean, m2;

        /** Learns the reading, and returns its anomaly or null. */
        Anomaly observe(Reading r) {
            Anomaly found = null;
            double d = r.value - mean;
            if (n >= WARMUP) {
                double z = d / Math.sqrt(m2 / (n - 1));
                if (Math.abs(z) > THRESHOLD) {
                    found = new Anomaly(r.key, r.ts, r.value, z, n);
                }
            }
            mean += d / ++n;
            m2 += d * (r.value - mean);
            PROCESSED.increment();
            return found;
        }
    }

    static Reading parse(byte[] bytes) {
        try {
            return READINGS.readValue(bytes);
        } catch (IOException e) {
            throw new UncheckedIOException(e);
        }
    }

    static byte[] print(Anomaly anomaly) {
        try {
            return JSON.writeValueAsBytes(anomaly);
        } catch (IOException e) {
            throw new UncheckedIOException(e);
        }
    }

    /** The system properties that start with the prefix, without it. */
    static Properties settings(String prefix) {
        Properties found = new Properties();
        for (String name : System.getProperties().stringPropertyNames()) {
            if (name.startsWith(prefix)) {
                found.put(name.substring(prefix.length()), System.getProperty(name));
            }
        }
        return found;
    }

    /** An application that has been started. Closing it saves its state. */
    record Running(BooleanSupplier stopped, AutoCloseable closer) {}

    interface Framework {
        Running start(String id, String output) throws Exception;
    }

    /** Rehearses, and then reads job.records. Under job.follow it goes on until it is killed. */
    static void run(Framework framework) throws Exception {
        String id = System.getProperty("job.id");
        long records = Long.getLong("job.records");
        // The second rehearsal lets the JIT compile again what starting and closing have made it discard.
        for (int i = 0; i < Integer.getInteger("job.rehearsals"); i++) {
            Running rehearsal = framework.start(id + "-rehearsal" + i, id + "-rehearsal");
            await(rehearsal, Math.min(records, 1_500_000));
            rehearsal.closer.close();
            PROCESSED.reset();
        }
        Running measured = framework.start(id, System.getProperty("job.output"));
        await(measured, 1);
        System.out.println("begun");
        await(measured, records);
        System.out.println("caught up");
        if (Boolean.getBoolean("job.follow")) {
            Thread.currentThread().join();
        }
        measured.closer.close();
        System.exit(0);
    }

    static void await(Running application, long records) throws InterruptedException {
        while (PROCESSED.sum() < records) {
            if (application.stopped.getAsBoolean()) {
                System.err.println("the application has stopped");
                System.exit(1);
            }
            Thread.sleep(20);
        }
    }
}
