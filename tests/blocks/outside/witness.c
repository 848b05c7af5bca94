/* A co-simulation FMU that adds up its input, and writes each call of its life cycle to the file $WITNESS.
   Its parameters make it misbehave. FMI is 2 or 3. */
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

enum { U, TOTAL, CLOCK, NEEDS_STOP, ENDS_AT, FAILS_AT, STATUS, SWITCH, LEVEL, GEAR, BYTE, LONG, STOP, HAS_STOP, COUNT };

#define SAY(...) { FILE *file = fopen(getenv("WITNESS"), "a"); fprintf(file, __VA_ARGS__); fclose(file); }
#define ACCESS(getter, setter, type) \
    int getter(double *v, unsigned *names, size_t count, type *values) { \
        for (size_t k = 0; k < count; k++) values[k] = v[names[k]]; \
        return 0; \
    } \
    int setter(double *v, unsigned *names, size_t count, type *values) { \
        for (size_t k = 0; k < count; k++) v[names[k]] = values[k]; \
        return 0; \
    }

static void *create(void) {
    double *v = calloc(COUNT, sizeof *v);
    v[ENDS_AT] = v[FAILS_AT] = 1e9;
    SAY("instantiate\n");
    return v;
}

static int set_up(double *v, int has_tolerance, double tolerance, double start, int has_stop, double stop) {
    SAY("experiment %d %g %.17g %d %.17g\n", has_tolerance, tolerance, start, has_stop, stop);
    v[CLOCK] = start, v[HAS_STOP] = has_stop, v[STOP] = stop;
    return 0;
}

static int initialised(double *v) {
    SAY("initialised\n");
    return v[NEEDS_STOP] && !v[HAS_STOP] ? 3 : 0;
}

static int advance(double *v, double now, double seconds) {
    SAY("step %.17g %.17g\n", now, seconds);
    if (v[HAS_STOP] && now + seconds > v[STOP]) return 3;
    if (now + seconds > v[FAILS_AT]) return v[STATUS];
    v[CLOCK] = now + seconds < v[ENDS_AT] ? now + seconds : v[ENDS_AT];
    v[TOTAL] += (v[CLOCK] - now) * v[U];
    return 0;
}

#if FMI == 2
void *fmi2Instantiate() { return create(); }
int fmi2SetupExperiment(double *v, int a, double b, double c, int d, double e) { return set_up(v, a, b, c, d, e); }
int fmi2ExitInitializationMode(double *v) { return initialised(v); }
int fmi2Terminate() { SAY("terminate\n"); return 0; }
void fmi2FreeInstance(void *v) { SAY("free\n"); free(v); }
int fmi2DoStep(double *v, double now, double seconds, int keep) {
    int status = advance(v, now, seconds);
    return v[CLOCK] >= v[ENDS_AT] ? 2 : status;
}
int fmi2GetBooleanStatus(double *v, int kind, int *value) { *value = kind == 3 && v[CLOCK] >= v[ENDS_AT]; return 0; }
int fmi2GetRealStatus(double *v, int kind, double *value) { *value = kind == 2 ? v[CLOCK] : -1; return 0; }
ACCESS(fmi2GetReal, fmi2SetReal, double)
ACCESS(fmi2GetInteger, fmi2SetInteger, int)
ACCESS(fmi2GetBoolean, fmi2SetBoolean, int)
#else
void *fmi3InstantiateCoSimulation() { return create(); }
int fmi3EnterInitializationMode(double *v, _Bool a, double b, double c, _Bool d, double e) { return set_up(v, a, b, c, d, e); }
int fmi3ExitInitializationMode(double *v) { return initialised(v); }
int fmi3Terminate() { SAY("terminate\n"); return 0; }
void fmi3FreeInstance(void *v) { SAY("free\n"); free(v); }
int fmi3DoStep(double *v, double now, double seconds, char keep, char *event, char *end, char *early, double *last) {
    int status = advance(v, now, seconds);
    *event = *early = 0, *end = v[CLOCK] >= v[ENDS_AT], *last = v[CLOCK];
    return status;
}
ACCESS(fmi3GetFloat64, fmi3SetFloat64, double)
ACCESS(fmi3GetInt32, fmi3SetInt32, int32_t)
ACCESS(fmi3GetInt64, fmi3SetInt64, int64_t)
ACCESS(fmi3GetUInt8, fmi3SetUInt8, uint8_t)
ACCESS(fmi3GetBoolean, fmi3SetBoolean, _Bool)
#endif
