import java.util.List;
import java.util.Map;
import java.util.SplittableRandom;

/** Jobs of random length on one machine: the weighted sum of their completion times. */
public final class Sequencing {
    private static final List<String> JOBS = List.of("A", "B", "C", "D", "E", "F");
    private static final double[] MEAN_HOURS = {4, 2, 7, 1, 5, 3};
    private static final double[] WEIGHTS = {3, 1, 9, 2, 2, 5};

    static Object simulate(Map<String, Object> theta, int seed) {
        List<?> order = (List<?>) theta.get("order");
        if (order.indexOf("D") < order.indexOf("B")) {
            throw new Nestopt.Infeasible("D needs the parts that B makes");
        }
        // Drawn by job and not by place, so that one seed gives every order the same jobs.
        double[] uniforms = new SplittableRandom(seed).doubles(JOBS.size()).toArray();
        double now = 0;
        double cost = 0;
        for (Object name : order) {
            int job = JOBS.indexOf(name);
            if (job < 0) {
                throw new IllegalArgumentException("there is no job " + name);
            }
            now -= MEAN_HOURS[job] * StrictMath.log1p(-uniforms[job]);
            cost += WEIGHTS[job] * now;
        }
        return Map.of("value", cost, "makespan", now);
    }

    public static void main(String[] arguments) throws Exception {
        Nestopt.serve(Sequencing::simulate, "sequencing");
    }
}
