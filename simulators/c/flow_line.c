/* The throughput of three stations in series, with exponential service at rates r1, r2 and r3.
 * The first is never short of jobs. The others hold b2 and b3 jobs, counting the one in service.
 * A finished job stays where it is, and blocks its station, until the next has room. */
#include <math.h>
#include <stdint.h>

#include "nestopt.h"

enum { WARM_UP = 200, JOBS = 2000 };

/* SplitMix64, whose streams are unrelated even for neighbouring seeds. */
static double exponential(uint64_t *state) {
    uint64_t bits = *state += 0x9e3779b97f4a7c15u;
    bits = (bits ^ (bits >> 30)) * 0xbf58476d1ce4e5b9u;
    bits = (bits ^ (bits >> 27)) * 0x94d049bb133111ebu;
    bits ^= bits >> 31;
    return -log((double)(int64_t)((bits >> 11) + 1) * 0x1p-53);
}

static double later(double a, double b) { return a > b ? a : b; }

static double flow_line(nestopt_run *run) {
    double r1 = nestopt_real(nestopt_get(run, "r1"));
    double r2 = nestopt_real(nestopt_get(run, "r2"));
    double r3 = nestopt_real(nestopt_get(run, "r3"));
    long long b2 = nestopt_integer(nestopt_get(run, "b2"));
    long long b3 = nestopt_integer(nestopt_get(run, "b3"));
    if (nestopt_failed(run)) return 0;
    if (!(r1 > 0 && r2 > 0 && r3 > 0)) return nestopt_error(run, "every rate must be above 0");
    if (b2 < 1 || b3 < 1) return nestopt_infeasible(run, "every buffer must hold a job");

    /* When job n leaves stations 2 and 3. It can enter a station that holds b jobs only once
     * job n - b has left it, so these times are the line's whole state. */
    double left2[WARM_UP + JOBS + 1], left3[WARM_UP + JOBS + 1];
    double left1 = left2[0] = left3[0] = 0, blocked = 0;
    uint64_t state = (uint64_t)run->seed;
    for (int n = 1; n <= WARM_UP + JOBS; n++) {
        double done1 = left1 + exponential(&state) / r1;
        left1 = later(done1, left2[n > b2 ? n - b2 : 0]);
        double done2 = later(left1, left2[n - 1]) + exponential(&state) / r2;
        left2[n] = later(done2, left3[n > b3 ? n - b3 : 0]);
        left3[n] = later(left2[n], left3[n - 1]) + exponential(&state) / r3;
        if (n > WARM_UP) blocked += left1 - done1;
    }
    nestopt_output(run, "time_blocked", blocked / JOBS);
    return JOBS / (left3[WARM_UP + JOBS] - left3[WARM_UP]);
}

int main(void) { nestopt_serve(flow_line, "flow-line"); }
