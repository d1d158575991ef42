import java.io.IOException;
import java.io.PrintWriter;
import java.io.StringWriter;
import java.lang.reflect.Array;
import java.net.Inet4Address;
import java.net.InetAddress;
import java.net.UnknownHostException;
import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import java.util.ArrayList;
import java.util.Collection;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.UUID;
import java.util.stream.Stream;
import org.msgpack.core.MessageBufferPacker;
import org.msgpack.core.MessagePack;
import org.msgpack.core.MessagePacker;
import org.msgpack.value.Value;
import org.zeromq.ZMQ;

/**
 * A nestopt worker in one class. It needs msgpack-core and jzmq (Debian: libzmq-java).
 *
 * <p>jzmq has no CURVE options, so reach a pool on another machine through a tunnel. Debian's
 * JeroMQ also works, with transport="tcp", but it has neither heartbeats nor CURVE.
 */
public final class Nestopt {
    /** One replication. */
    public interface Model {
        /**
         * Returns a Number, or a Map of named outputs, with or without "value". A value in theta is
         * a Long, Double, String, Boolean, null or List; read numbers as Number, since either kind
         * may come. An output may be an array or a Collection of numbers.
         */
        Object simulate(Map<String, Object> theta, int seed) throws Exception;
    }

    /** Throw this to say that a design is not allowed. Any other exception is an error. */
    public static final class Infeasible extends RuntimeException {
        private static final long serialVersionUID = 1;

        public Infeasible(String why) {
            super(why);
        }
    }

    /** A longer list of numbers is sent packed, as doubles. */
    private static final int MOST_UNPACKED = 1000;

    private Nestopt() {}

    /** Runs replications of the model for ever. Change the name when its results change. */
    public static void serve(Model model, String name) throws IOException {
        boolean server = !setting("NESTOPT_BIND").isEmpty();
        String address = checked(setting(server ? "NESTOPT_BIND" : "NESTOPT_ENDPOINT"));
        byte[] greeting = pack(Map.of("nestopt", 1, "worker", setting("NESTOPT_WORKER"),
                "model", name, "revision", setting("NESTOPT_REVISION"),
                "instance", UUID.randomUUID().toString()));
        try (ZMQ.Context context = ZMQ.context(1);
                ZMQ.Socket socket = context.socket(server ? ZMQ.REP : ZMQ.DEALER)) {
            socket.setLinger(0);
            // So that an idle worker notices within a minute that the optimizer's machine has gone.
            socket.setTCPKeepAlive(1);
            socket.setTCPKeepAliveIdle(10);
            socket.setTCPKeepAliveInterval(10);
            socket.setTCPKeepAliveCount(5);
            socket.setIPv4Only(!address.contains("[") && (server || !lacksIpv4(address)));
            if (server) {
                socket.bind(address);
            } else {
                socket.connect(address);
            }
            while (true) {
                byte[] message = socket.recv(0);
                socket.send(message.length == 0 ? greeting : reply(model, message), 0);
            }
        }
    }

    // With IPv6 on, ZeroMQ would never try the IPv4 address of a host that has both.
    private static boolean lacksIpv4(String address) {
        if (!address.matches("tcp://[^:;]+:\\d+")) {
            return false;
        }
        String host = address.substring("tcp://".length(), address.lastIndexOf(':'));
        try {
            return Stream.of(InetAddress.getAllByName(host)).noneMatch(Inet4Address.class::isInstance);
        } catch (UnknownHostException unknown) {
            return true;
        }
    }

    private static String setting(String name) {
        return System.getenv().getOrDefault(name, "");
    }

    private static String checked(String address) {
        require(!address.isEmpty(),
                "Set NESTOPT_ENDPOINT to the pool's address, or let nestopt launch this program.");
        require(setting("NESTOPT_POOL_KEY").isEmpty(),
                "NESTOPT_POOL_KEY is set, but jzmq cannot encrypt. Use a tunnel to the pool.");
        require(address.matches("ipc://.+|tcp://(127\\.0\\.0\\.1|localhost|\\[::1\\]):[^;]+")
                        || setting("NESTOPT_INSECURE").equals("1"),
                address + " is not ipc or loopback. Use a tunnel, or set NESTOPT_INSECURE=1.");
        return address;
    }

    private static void require(boolean holds, String complaint) {
        if (!holds) {
            System.err.println(complaint);
            System.exit(1);
        }
    }

    @SuppressWarnings("unchecked")
    private static byte[] reply(Model model, byte[] message) throws IOException {
        var job = (Map<String, Object>) plain(MessagePack.newDefaultUnpacker(message).unpackValue());
        Object id = job.get("id");
        try {
            int seed = ((Number) job.get("seed")).intValue();
            Object answer = model.simulate((Map<String, Object>) job.get("theta"), seed);
            Map<Object, Object> outputs = new LinkedHashMap<>();
            if (answer instanceof Map) {
                outputs.putAll((Map<?, ?>) answer);
                if (!outputs.isEmpty() && !outputs.containsKey("value")) {
                    return pack(Map.of("id", id, "outputs", outputs));
                }
                answer = outputs.remove("value");
            }
            Object value = answer == null ? Double.NaN : answer;
            return pack(Map.of("id", id, "value", value, "outputs", outputs));
        } catch (Infeasible verdict) {
            return pack(Map.of("id", id, "infeasible", String.valueOf(verdict.getMessage())));
        } catch (Exception | AssertionError | StackOverflowError error) {
            StringWriter trace = new StringWriter();
            error.printStackTrace(new PrintWriter(trace));
            String start = trace.toString().substring(0, Math.min(2000, trace.getBuffer().length()));
            return pack(Map.of("id", id, "error", start));
        }
    }

    private static Object plain(Value value) {
        switch (value.getValueType()) {
            case BOOLEAN:
                return value.asBooleanValue().getBoolean();
            case INTEGER:
                if (value.asIntegerValue().isInLongRange()) {
                    return value.asIntegerValue().asLong();
                }
                return value.asIntegerValue().asBigInteger();
            case FLOAT:
                return value.asFloatValue().toDouble();
            case STRING:
                return value.asStringValue().asString();
            case ARRAY:
                List<Object> items = new ArrayList<>();
                value.asArrayValue().forEach(item -> items.add(plain(item)));
                return items;
            case MAP:
                Map<Object, Object> entries = new LinkedHashMap<>();
                for (var entry : value.asMapValue().entrySet()) {
                    entries.put(plain(entry.getKey()), plain(entry.getValue()));
                }
                return entries;
            default:
                return null;
        }
    }

    private static byte[] pack(Object value) throws IOException {
        MessageBufferPacker packer = MessagePack.newDefaultBufferPacker();
        pack(packer, value);
        return packer.toByteArray();
    }

    private static void pack(MessagePacker packer, Object value) throws IOException {
        if (value == null) {
            packer.packNil();
        } else if (value instanceof Boolean) {
            packer.packBoolean((Boolean) value);
        } else if (value instanceof Long || value instanceof Integer) {
            packer.packLong(((Number) value).longValue());
        } else if (value instanceof Number) {
            packer.packDouble(((Number) value).doubleValue());
        } else if (value instanceof Map) {
            packer.packMapHeader(((Map<?, ?>) value).size());
            for (var entry : ((Map<?, ?>) value).entrySet()) {
                pack(packer.packString(String.valueOf(entry.getKey())), entry.getValue());
            }
        } else if (value instanceof Collection) {
            pack(packer, ((Collection<?>) value).toArray());
        } else if (isLongListOfNumbers(value)) {
            packNumbers(packer, value);
        } else if (value.getClass().isArray()) {
            packer.packArrayHeader(Array.getLength(value));
            for (int i = 0; i < Array.getLength(value); i++) {
                pack(packer, Array.get(value, i));
            }
        } else {
            packer.packString(value.toString());
        }
    }

    private static boolean isLongListOfNumbers(Object value) {
        if (!value.getClass().isArray() || Array.getLength(value) <= MOST_UNPACKED) {
            return false;
        }
        for (int i = 0; i < Array.getLength(value); i++) {
            if (!(Array.get(value, i) instanceof Number)) {
                return false;
            }
        }
        return true;
    }

    /** Writes a packed list: extension type 1, with little-endian doubles. */
    private static void packNumbers(MessagePacker packer, Object numbers) throws IOException {
        int count = Array.getLength(numbers);
        ByteBuffer bytes = ByteBuffer.allocate(Double.BYTES * count).order(ByteOrder.LITTLE_ENDIAN);
        for (int i = 0; i < count; i++) {
            bytes.putDouble(((Number) Array.get(numbers, i)).doubleValue());
        }
        packer.packExtensionTypeHeader((byte) 1, bytes.capacity()).writePayload(bytes.array());
    }
}
