/* Does what the variable "do" says with "x", so that a test sees what a model sees. */
#include <math.h>

#include "nestopt.h"

static double probe(nestopt_run *run) {
    const char *action = nestopt_text(nestopt_get(run, "do"));
    nestopt_value x = nestopt_get(run, "x");
    if (!strcmp(action, "error")) return nestopt_error(run, nestopt_text(x));
    if (!strcmp(action, "infeasible")) return nestopt_infeasible(run, nestopt_text(x));
    if (!strcmp(action, "plain")) return nestopt_real(x);
    if (!strcmp(action, "nan")) return NAN;
    if (!strcmp(action, "empty")) return nestopt_no_value(run);
    if (!strncmp(action, "output", 6)) {
        nestopt_output(run, "x", nestopt_real(x));
        if (!strcmp(action, "outputs")) nestopt_output(run, "seed", (double)run->seed);
        return nestopt_no_value(run);
    }
    if (!strcmp(action, "real")) nestopt_output(run, "x", nestopt_real(x));
    if (!strcmp(action, "integer")) nestopt_output(run, "x", (double)nestopt_integer(x));
    if (!strcmp(action, "boolean")) nestopt_output(run, "x", nestopt_boolean(x));
    if (!strcmp(action, "nil")) nestopt_output(run, "x", nestopt_is_nil(x));
    if (!strcmp(action, "text")) nestopt_output_text(run, "x", nestopt_text(x));
    if (!strcmp(action, "second")) nestopt_output_text(run, "x", nestopt_text(nestopt_item(x, 1)));
    if (!strcmp(action, "long")) {
        static char text[50001];
        nestopt_output_text(run, "x", (char *)memset(text, 'y', 50000));
    }
    if (!strcmp(action, "list")) {
        size_t count = (size_t)nestopt_integer(x);
        double *numbers = (double *)malloc((count + 1) * sizeof *numbers);
        for (size_t i = 0; i < count; i++) numbers[i] = ((double)i - 3) / 7;
        nestopt_output_list(run, "x", numbers, count);
        free(numbers);
    }
    if (!strcmp(action, "weigh")) {
        double total = 0;
        for (size_t i = 0; i < nestopt_length(x); i++)
            total += (double)(i + 1) * nestopt_real(nestopt_item(x, i));
        nestopt_output(run, "x", total);
    }
    return (double)run->seed;
}

int main(void) { nestopt_serve(probe, "probe"); }
