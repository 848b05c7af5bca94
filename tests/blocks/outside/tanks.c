/* Two tanks in a row, with square-root outflows, as a co-simulation FMU. FMI is 2 or 3. */
#include <math.h>
#include <stdlib.h>

enum { PUMP_1, PUMP_2, LEVEL_1, LEVEL_2, OUTLET, COUNT };

static void *create(void) {
    double *v = calloc(COUNT, sizeof *v);
    v[LEVEL_1] = 4, v[LEVEL_2] = 1, v[OUTLET] = 0.2;
    return v;
}

static int get(double *v, const unsigned *names, size_t count, double *values) {
    for (size_t k = 0; k < count; k++) values[k] = v[names[k]];
    return 0;
}

static int set(double *v, const unsigned *names, size_t count, const double *values) {
    for (size_t k = 0; k < count; k++) v[names[k]] = values[k];
    return 0;
}

static int advance(double *v, double seconds) {
    for (int k = 0; k < 10; k++) {
        double first = v[OUTLET] * sqrt(fmax(v[LEVEL_1], 0)), second = v[OUTLET] * sqrt(fmax(v[LEVEL_2], 0));
        v[LEVEL_1] += seconds / 10 * (v[PUMP_1] - first);
        v[LEVEL_2] += seconds / 10 * (v[PUMP_2] + first - second);
    }
    return v[LEVEL_1] > 100 ? 3 : 0; /* an overflow is an error */
}

#if FMI == 2
void *fmi2Instantiate() { return create(); }
void fmi2FreeInstance(void *v) { free(v); }
int fmi2GetReal(double *v, const unsigned *names, size_t count, double *values) { return get(v, names, count, values); }
int fmi2SetReal(double *v, const unsigned *names, size_t count, double *values) { return set(v, names, count, values); }
int fmi2DoStep(double *v, double now, double seconds, int keep) { return advance(v, seconds); }
#else
void *fmi3InstantiateCoSimulation() { return create(); }
void fmi3FreeInstance(void *v) { free(v); }
int fmi3GetFloat64(double *v, const unsigned *names, size_t count, double *values) { return get(v, names, count, values); }
int fmi3SetFloat64(double *v, const unsigned *names, size_t count, double *values) { return set(v, names, count, values); }
int fmi3DoStep(double *v, double now, double seconds, char keep, char *event, char *end, char *early, double *last) {
    *event = *end = *early = 0, *last = now + seconds;
    return advance(v, seconds);
}
#endif
