/* A user's program for the C interface of commit 6a51d4d. It calls every function, and uses every field and constant.
 *
 * Its argument is the folder of the recordings. What it prints must be `c.txt` there, and it writes scratch files to the
 * current folder. With WARPLINE_RECORD set, it saves the checkpoints that do not exist yet. */

#ifdef WITH_CURRENT_HEADER
#include <warpline.h>
#else
#include "warpline.h" // the released one, beside this file
#endif

#include <inttypes.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define COUNT(array) (sizeof(array) / sizeof *(array))
#define CHECK(condition) check(condition, #condition, __LINE__)
#define OK(call) CHECK((call) == WARPLINE_OK)

static void check(bool holds, const char *condition, int line) {
    if (holds) return;
    fprintf(stderr, "line %d: %s\nthe last message: %s\n", line, condition, warpline_message());
    exit(1);
}

/* Each struct that has a size is followed by bytes that are not zero. A library whose struct has grown must neither take
 * them for fields nor write to them. */
enum { GUARD_BYTE = 0xA5, GUARD_SIZE = 64 };
#define GUARDED(Type) struct { Type value; unsigned char guard[GUARD_SIZE]; }
#define SET_GUARD(guarded) memset((guarded).guard, GUARD_BYTE, GUARD_SIZE)

static bool is_untouched(const unsigned char *guard) {
    for (size_t at = 0; at < GUARD_SIZE; at++) {
        if (guard[at] != GUARD_BYTE) return false;
    }
    return true;
}

// The model. Its times are multiples of a quarter and no draw calls the maths library, so every platform agrees.

enum { LPS = 6, LARGEST_STATE = 300, LARGEST_EVENT = 65, LARGEST_OUTPUT = 48, SEED = 11 };
static const double LOOKAHEAD = 0.5, SAVED_AT = 8.0, END = 20.0;

// The first byte of an event. The others are filled from the sender's hash.
enum Kind { BATON, NOTE, TIMEOUT, STOP, FAIL, DRAW };

typedef struct {
    const char *name;
    size_t state_size, event_size, output_size;
    bool random_ties;
} Shape;

// Each way to store states and events, with structs that fill it and with ones that do not.
static const Shape SHAPES[] = {
    {"small", 24, 8, 8, false},
    {"small-unfilled", 13, 3, 12, true},
    {"medium", 128, 32, 32, false},
    {"medium-unfilled", 72, 9, 8, true},
    {"heap-states", 129, 64, LARGEST_OUTPUT, false},
    {"heap-states-and-events", LARGEST_STATE, LARGEST_EVENT, 33, true},
};

// A state is a hash of all its events, a timer if there is room, bytes that the events change, and a byte that counts them.
typedef struct {
    uint64_t hash;
    WarplineTimer timer;
} StateStart;

static bool has_timer(const Shape *shape) { return shape->state_size > sizeof(StateStart); }
static size_t first_free_byte(const Shape *shape) { return has_timer(shape) ? sizeof(StateStart) : sizeof(uint64_t); }

static uint64_t fold(uint64_t hash, uint64_t word) {
    uint64_t mixed = ((hash ^ word) + 1) * UINT64_C(0x9E3779B97F4A7C15);
    return mixed ^ (mixed >> 29);
}

static uint64_t fold_bytes(uint64_t hash, const void *bytes, size_t count) {
    for (size_t at = 0; at < count; at++) hash = fold(hash, ((const unsigned char *)bytes)[at]);
    return hash;
}

static uint64_t fold_time(uint64_t hash, double time) { return fold(hash, (uint64_t)(4 * time)); }

// It leaves out the timer, whose bytes are Warpline's.
static uint64_t fold_state(uint64_t hash, const Shape *shape, const unsigned char *state) {
    size_t first = first_free_byte(shape);
    return fold_bytes(fold_bytes(hash, state, sizeof(uint64_t)), state + first, shape->state_size - first);
}

typedef struct { unsigned char bytes[LARGEST_EVENT]; } Event;

static Event event_of(enum Kind kind, uint64_t hash) {
    Event event = {{(unsigned char)kind}};
    for (size_t at = 1; at < LARGEST_EVENT; at++) event.bytes[at] = (unsigned char)(hash >> at % 57);
    return event;
}

static void init(WarplineContext *cx, void *state) {
    CHECK(cx->now == 0.0 && cx->sender == UINT32_MAX);
    uint64_t *hash = state;
    *hash = (uint64_t)(warpline_uniform(cx) * 1e15);
    Event baton = event_of(BATON, *hash);
    warpline_send(cx, cx->lp, 0.25 * (cx->lp % 2), &baton);
}

static void pass_baton(WarplineContext *cx, uint64_t hash, WarplineTimer *timer) {
    Event baton = event_of(BATON, hash), note = event_of(NOTE, hash), timeout = event_of(TIMEOUT, hash);
    uint32_t to = (uint32_t)warpline_integer(cx, LPS);
    double delay = LOOKAHEAD + 0.25 * (double)warpline_integer(cx, 3);
    warpline_send_with_priority(cx, to, delay, warpline_integer(cx, 3) - 1, &baton);
    switch (warpline_integer(cx, 6)) {
    case 0: warpline_send(cx, cx->lp, 0.0, &note); break;
    case 1: warpline_emit(cx, &note); break;
    case 2:
        if (timer) warpline_cancel(cx, timer);
        break;
    default:
        if (timer) warpline_set_timer(cx, timer, 0.25 * (double)warpline_integer(cx, 16), &timeout);
    }
}

static void handle(WarplineContext *cx, void *state, const void *event) {
    const Shape *shape = cx->data;
    unsigned char *bytes = state;
    uint64_t *hash = state;
    if (warpline_is_doomed(cx)) return;
    *hash = fold_bytes(fold(fold_time(*hash, cx->now), cx->sender), event, shape->event_size);
    size_t first = first_free_byte(shape);
    bytes[first + *hash % (shape->state_size - 1 - first)] ^= (unsigned char)*hash;
    bytes[shape->state_size - 1]++;
    switch (*(const unsigned char *)event) {
    case BATON: pass_baton(cx, *hash, has_timer(shape) ? &((StateStart *)state)->timer : NULL); break;
    case STOP: warpline_stop(cx); break;
    case FAIL: warpline_fail(cx, "dropped the baton"); break;
    // These two call the maths library, so only their first six decimals count.
    case DRAW:
        *hash = fold(*hash, (uint64_t)(1e6 * warpline_exponential(cx, 2.0)));
        *hash = fold(*hash, (uint64_t)(1e6 * warpline_normal(cx, 100.0, 3.0)));
    }
}

static WarplineModel model_of(const Shape *shape) {
    return (WarplineModel){
        .size = sizeof(WarplineModel), .lps = LPS, .lookahead = LOOKAHEAD, .state_size = shape->state_size,
        .event_size = shape->event_size, .output_size = shape->output_size, .data = shape, .init = init,
        .handle = handle, .name = "relay", .parameters = shape->name};
}

// The host.

typedef struct {
    const char *mode;
    uint32_t threads;
} Way;

static const Way WAYS[] = {
    {"sequential", 1}, {NULL, 1}, {"auto", 2}, {"time-warp", 1}, {"time-warp", 2}, {"breathing-time-warp", 2},
    {"breathing-time-buckets", 2}, {"fixed-time-buckets", 2},
};
static const Way *const SEQUENTIAL = &WAYS[0], *const TIME_WARP = &WAYS[4];

typedef struct {
    const Shape *shape;
    WarplineSimulation *simulation;
    // Of the output from SAVED_AT on, which a resumed run gives too.
    uint64_t output_hash;
} Run;

static void on_output(void *data, double time, uint32_t lp, const void *output) {
    Run *run = data;
    if (time < SAVED_AT) return;
    run->output_hash = fold_bytes(fold(fold_time(run->output_hash, time), lp), output, run->shape->output_size);
}

static void start(Run *run, const Shape *shape, const Way *way) {
    *run = (Run){.shape = shape};
    GUARDED(WarplineModel) model = {.value = model_of(shape)};
    GUARDED(WarplineSettings) settings = {.value = {
        .size = sizeof(WarplineSettings), .seed = SEED, .threads = way->threads, .depth_limit = 100, .memory = 1 << 30,
        .mode = way->mode, .random_ties = shape->random_ties, .profile = way == TIME_WARP, .keep_output = true,
        .on_output = on_output, .output_data = run}};
    SET_GUARD(model);
    SET_GUARD(settings);
    OK(warpline_new(&model.value, &settings.value, &run->simulation));
}

static WarplineStatistics statistics_of(WarplineSimulation *simulation) {
    GUARDED(WarplineStatistics) statistics = {.value = {.size = sizeof(WarplineStatistics)}};
    SET_GUARD(statistics);
    OK(warpline_statistics(simulation, &statistics.value));
    CHECK(statistics.value.size == sizeof(WarplineStatistics) && is_untouched(statistics.guard));
    return statistics.value;
}

typedef struct { char text[200]; } Line;

// Describes the result, and frees the simulation.
static Line finish(Run *run) {
    const Shape *shape = run->shape;
    WarplineStatistics statistics = statistics_of(run->simulation);
    unsigned char states[LPS * LARGEST_STATE];
    OK(warpline_copy_states(run->simulation, states, LPS * shape->state_size));
    uint64_t hash = 0;
    for (size_t lp = 0; lp < LPS; lp++) hash = fold_state(hash, shape, states + lp * shape->state_size);
    OK(warpline_free(run->simulation));
    Line line;
    snprintf(line.text, sizeof line.text,
             "ending %d at %.2f, %" PRIu64 " events, states %016" PRIx64 ", %" PRIu64 " outputs, %016" PRIx64,
             (int)statistics.ending, statistics.time, statistics.committed, hash, statistics.outputs, run->output_hash);
    return line;
}

static bool exists(const char *path) {
    FILE *file = fopen(path, "rb");
    return file && fclose(file) == 0;
}

static void a_checkpoint_resumes_with_the_uninterrupted_result(const char *folder, const Shape *shape) {
    char path[4096];
    CHECK(snprintf(path, sizeof path, "%s/c-%s-1.ckpt", folder, shape->name) < (int)sizeof path);
    Run run;
    if (getenv("WARPLINE_RECORD") && !exists(path)) {
        start(&run, shape, TIME_WARP);
        OK(warpline_run(run.simulation, SAVED_AT));
        OK(warpline_save(run.simulation, path));
        finish(&run);
    }
    start(&run, shape, SEQUENTIAL);
    OK(warpline_run(run.simulation, END));
    Line whole = finish(&run);
    printf("%s: %s\n", shape->name, whole.text);

    for (const Way *way = WAYS; way < WAYS + COUNT(WAYS); way++) {
        start(&run, shape, way);
        OK(warpline_load(run.simulation, path));
        if (way == SEQUENTIAL) {
            // What was read from the released format must survive this build's format too.
            OK(warpline_save(run.simulation, "released.ckpt"));
            OK(warpline_load(run.simulation, "released.ckpt"));
        }
        OK(warpline_run(run.simulation, END));
        Line resumed = finish(&run);
        // Any line here is one that the recording lacks.
        if (strcmp(resumed.text, whole.text) != 0) printf("resumed in way %d: %s\n", (int)(way - WAYS), resumed.text);
    }
}

static void inject(Run *run, double time, uint32_t lp, enum Kind kind) {
    Event event = event_of(kind, 12345);
    OK(warpline_inject(run->simulation, time, lp, &event));
}

static void a_run_is_stepped_and_stopped(const Shape *shape) {
    Run run;
    double reached;
    const void *state;
    start(&run, shape, TIME_WARP);
    OK(warpline_step(run.simulation, 5.0, &reached));
    inject(&run, 5.0, 2, DRAW);
    inject(&run, 12.0, 0, STOP);
    OK(warpline_step(run.simulation, 6.0, NULL));
    OK(warpline_state(run.simulation, 2, &state));
    printf("stepped to %.2f, and LP 2 then had %016" PRIx64 "\n", reached, fold_state(0, shape, state));
    OK(warpline_step(run.simulation, END, &reached));
    printf("stopped at %.2f: %s\n", reached, finish(&run).text);
}

static void kept_output_is_that_of_the_callback(const Shape *shape) {
    Run run, taken = {.shape = shape};
    const void *records;
    size_t count, record_size = 16 + (shape->output_size + 7) / 8 * 8;
    start(&run, shape, TIME_WARP);
    OK(warpline_run(run.simulation, END));
    OK(warpline_take_output(run.simulation, &records, &count));
    for (size_t at = 0; at < count; at++) {
        const struct { double time; uint64_t lp; } *record = (const void *)((const char *)records + at * record_size);
        on_output(&taken, record->time, (uint32_t)record->lp, record + 1);
    }
    CHECK(taken.output_hash == run.output_hash);
    printf("%zu outputs kept: %s\n", count, finish(&run).text);
}

static void a_run_tells_its_cost_and_heeds_interrupts(const Shape *shape) {
    Run run;
    double time;
    uint64_t events;
    const char *html;
    start(&run, shape, TIME_WARP);
    OK(warpline_interrupt(run.simulation));
    OK(warpline_run(run.simulation, INFINITY));
    WarplineStatistics statistics = statistics_of(run.simulation);
    CHECK(statistics.ending == WARPLINE_INTERRUPTED);

    double until = statistics.time + END;
    OK(warpline_interrupt(run.simulation));
    OK(warpline_withdraw_interrupt(run.simulation));
    OK(warpline_run(run.simulation, until));
    statistics = statistics_of(run.simulation);
    CHECK(statistics.ending == WARPLINE_END_TIME && statistics.time == until && statistics.threads == 2);
    CHECK(statistics.least_delay == LOOKAHEAD && statistics.seconds > 0.0 && statistics.seconds < 1e4);
    CHECK(statistics.peak_memory > 0 && statistics.rolled_back < UINT32_MAX);
    OK(warpline_progress(run.simulation, &time, &events));
    CHECK(time <= until && events <= statistics.committed);
    OK(warpline_report(run.simulation, "released.html", &html));
    CHECK(strstr(html, "relay") && exists("released.html"));
    finish(&run);
}

static void mistakes_keep_their_statuses(const Shape *shape) {
    Run run;
    WarplineSimulation *simulation;
    WarplineModel model = model_of(shape);
    model.size = sizeof model.size;
    CHECK(warpline_new(&model, NULL, &simulation) == WARPLINE_INVALID);
    start(&run, shape, SEQUENTIAL);
    CHECK(warpline_load(run.simulation, "nowhere.ckpt") == WARPLINE_FILE);
    inject(&run, 3.0, 1, FAIL);
    CHECK(warpline_run(run.simulation, END) == WARPLINE_FAULT && strstr(warpline_message(), "dropped the baton"));
    CHECK(warpline_run(run.simulation, END) == WARPLINE_UNAVAILABLE);
    OK(warpline_free(run.simulation));
    OK(warpline_free(NULL));
}

// A model whose state is a pointer to a count of its own. Each LP counts to ten, and then no event is left.

static void init_owner(WarplineContext *cx, void *state) {
    *(uint32_t **)state = calloc(1, sizeof(uint32_t));
    warpline_send(cx, cx->lp, 1.0, NULL);
}

static void handle_owner(WarplineContext *cx, void *state, const void *event) {
    (void)event;
    if (++**(uint32_t **)state < 10) warpline_send(cx, 1 - cx->lp, 1.0, NULL);
}

static void copy_owner(void *to, const void *from) {
    *(uint32_t **)to = memcpy(malloc(sizeof(uint32_t)), *(uint32_t *const *)from, sizeof(uint32_t));
}

static void free_owner(void *state) { free(*(uint32_t **)state); }

static void states_may_own_memory(void) {
    WarplineModel model = {.size = sizeof model, .lps = 2, .state_size = sizeof(uint32_t *), .init = init_owner,
                           .handle = handle_owner, .copy_state = copy_owner, .free_state = free_owner};
    WarplineSettings settings = {.size = sizeof settings, .mode = "time-warp", .threads = 2};
    WarplineSimulation *simulation;
    const void *state;
    OK(warpline_new(&model, &settings, &simulation));
    OK(warpline_run(simulation, INFINITY));
    WarplineStatistics statistics = statistics_of(simulation);
    OK(warpline_state(simulation, 1, &state));
    printf("owners: ending %d, %" PRIu64 " events, LP 1 counted %" PRIu32 "\n", (int)statistics.ending,
           statistics.committed, **(uint32_t *const *)state);
    OK(warpline_free(simulation));
}

// Studies.

static void init_failing(WarplineContext *cx, void *state) {
    (void)state;
    warpline_fail(cx, "no baton");
}

static void measure(void *data, size_t scenario, const void *states, double time, WarplineResults *results) {
    const Shape *shape = (const Shape *)data + scenario;
    const unsigned char *bytes = states;
    OK(warpline_result(results, "events of LP 0", bytes[shape->state_size - 1]));
    OK(warpline_result(results, "rate of LP 1", bytes[2 * shape->state_size - 1] / time));
}

static WarplineFindings run_study(WarplineStudy *study, WarplinePlan given) {
    GUARDED(WarplinePlan) plan = {.value = given};
    GUARDED(WarplineFindings) findings = {.value = {.size = sizeof(WarplineFindings)}};
    SET_GUARD(plan);
    SET_GUARD(findings);
    OK(warpline_study_run(study, &plan.value, &findings.value));
    CHECK(findings.value.size == sizeof(WarplineFindings) && is_untouched(findings.guard));
    return findings.value;
}

// Six decimals leave out how the platform rounds the functions behind an interval.
static void print_interval(const char *label, const double interval[3]) {
    if (!isnan(interval[0])) printf(", %s %.6f from %.6f to %.6f", label, interval[0], interval[1], interval[2]);
}

static void a_study_compares_scenarios(void) {
    WarplineSettings settings = {.size = sizeof settings, .seed = SEED, .threads = 2};
    WarplineStudy *study;
    OK(warpline_study_new(&settings, &study));
    for (size_t scenario = 0; scenario < 4; scenario++) {
        WarplineModel model = model_of(&SHAPES[scenario]);
        if (scenario == 1) model.init = init_failing;
        OK(warpline_study_add(study, &model, (const char *[]){"shape"}, &SHAPES[scenario].name, 1));
    }
    WarplinePlan plan = {.size = sizeof plan, .until = END, .replications = 4, .confidence = 0.9, .measure = measure,
                         .data = (void *)SHAPES};
    WarplineFindings findings = run_study(study, plan);
    for (const WarplineRow *row = findings.rows; row < findings.rows + findings.row_count; row++) {
        printf("scenario %zu, %s: %" PRIu64 " runs", row->scenario, row->result, row->count);
        print_interval("mean", row->mean);
        print_interval("difference", row->difference);
        printf("\n");
    }
    for (size_t at = 0; at < findings.failure_count; at++) {
        const WarplineFailure *failure = &findings.failures[at];
        CHECK(strstr(failure->message, "no baton"));
        printf("scenario %zu failed with seed %" PRIu64 "\n", failure->scenario, failure->seed);
    }
    CHECK(strstr(findings.text, "shape=medium") && !findings.is_interrupted && !findings.is_imprecise);

    uint64_t finished, planned;
    const char *html;
    OK(warpline_study_progress(study, &finished, &planned));
    CHECK(finished <= planned && planned == 16);
    OK(warpline_study_report(study, NULL, &html));
    CHECK(strstr(html, "rate of LP 1"));

    plan.precision = 1e-6;
    plan.max_replications = 5;
    findings = run_study(study, plan);
    CHECK(findings.is_imprecise && findings.rows[0].count == 5);
    OK(warpline_study_interrupt(study));
    CHECK(run_study(study, plan).is_interrupted);
    OK(warpline_study_free(study));
}

int main(int count, char **arguments) {
    CHECK(count == 2 && strchr(warpline_version(), '.'));
    printf("statuses: %d %d %d %d %d %d %d\n", WARPLINE_OK, WARPLINE_INVALID, WARPLINE_FAULT, WARPLINE_MEMORY,
           WARPLINE_FILE, WARPLINE_UNAVAILABLE, WARPLINE_INTERNAL);
    printf("endings: %d %d %d %d\n", WARPLINE_END_TIME, WARPLINE_NO_EVENTS, WARPLINE_STOPPED, WARPLINE_INTERRUPTED);
    for (const Shape *shape = SHAPES; shape < SHAPES + COUNT(SHAPES); shape++) {
        a_checkpoint_resumes_with_the_uninterrupted_result(arguments[1], shape);
        a_run_is_stepped_and_stopped(shape);
        kept_output_is_that_of_the_callback(shape);
    }
    a_run_tells_its_cost_and_heeds_interrupts(&SHAPES[0]);
    mistakes_keep_their_statuses(&SHAPES[0]);
    states_may_own_memory();
    a_study_compares_scenarios();
}
