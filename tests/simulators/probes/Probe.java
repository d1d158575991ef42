import java.util.HashMap;
import java.util.Map;
import java.util.stream.IntStream;

/** Does what theta's "do" says with its "x", so that a test sees what a model sees. */
public final class Probe {
    static Object simulate(Map<String, Object> theta, int seed) {
        Object x = theta.get("x");
        switch ((String) theta.get("do")) {
            case "error": throw new IllegalStateException((String) x);
            case "infeasible": throw new Nestopt.Infeasible((String) x);
            case "plain": return x;
            case "nan": return Double.NaN;
            case "outputs": return Map.of("x", x, "seed", seed);
            case "output": return Map.of("x", x);
            case "empty": return Map.of();
            case "nothing": return null;
            case "unsendable": return new Object();
            case "native": return Map.of("value", x, "x", new int[] {0, 1, 2});
            case "list":
                IntStream places = IntStream.range(0, ((Number) x).intValue());
                return Map.of("value", seed, "x", places.mapToDouble(i -> (i - 3) / 7.0).toArray());
            default:
                Map<String, Object> answer = new HashMap<>(Map.of("value", seed));
                answer.put("x", x);
                return answer;
        }
    }

    public static void main(String[] arguments) throws Exception {
        Nestopt.serve(Probe::simulate, "probe");
    }
}
