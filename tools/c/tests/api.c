// The whole interface, for each way in which states and events are stored. Runs are held against the sequential one.

#define _POSIX_C_SOURCE 200809L
#include <math.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <warpline.h>

#define CHECK(holds) ((holds) ? (void)0 : failed(#holds, __LINE__))
#define OK(call) CHECK((call) == WARPLINE_OK)
#define REFUSED(call, status, cause) CHECK((call) == (status) && strstr(warpline_message(), cause))

static void failed(const char *what, int line) {
    fprintf(stderr, "api.c:%d: %s\n  last message: %s\n", line, what, warpline_message());
    exit(1);
}

enum { LPS = 8, LARGEST = 1000, TIMEOUT = 99 };
enum Trouble { NONE, FAIL, STOP, NULL_EVENT, BAD_LP, BAD_PRIORITY, BAD_DRAW, SIGNAL };

typedef struct { size_t state_size, event_size; enum Trouble trouble; } Data;

// A state begins with a hash of all that its LP has seen. If there is room, a timer follows.
typedef struct { uint64_t hash; WarplineTimer timer; } State;

static uint64_t mix(uint64_t hash, uint64_t word) { return ((hash ^ word) + 1) * 0x9E3779B97F4A7C15u >> 1; }

static void send(WarplineContext *cx, uint32_t to, double delay, int fill) {
    unsigned char event[LARGEST];
    memset(event, fill, sizeof event);
    OK(warpline_send_with_priority(cx, to, delay, fill % 3 - 1, event));
}

static void init(WarplineContext *cx, void *state) {
    CHECK(cx->sender == UINT32_MAX && *(uint64_t *)state == 0);
    send(cx, cx->lp, 1.0, (int)cx->lp);
}

static void handle(WarplineContext *cx, void *memory, const void *bytes) {
    const Data *data = cx->data;
    const unsigned char *event = bytes;
    unsigned char *last = (unsigned char *)memory + data->state_size - 1, timeout[LARGEST];
    uint64_t *hash = memory;
    CHECK(event[0] == event[data->event_size - 1]);
    *hash = mix(mix(*hash, event[0] + (uint64_t)++*last), cx->sender + (uint64_t)(cx->now + warpline_normal(cx, 50.0, 1.0)));
    uint64_t output[6] = {*hash, 0, 0, 0, 0, ~*hash};
    OK(warpline_emit(cx, output));
    if (event[0] == TIMEOUT) return;
    if (data->state_size > sizeof(State)) {
        memset(timeout, TIMEOUT, sizeof timeout);
        WarplineTimer *timer = &((State *)memory)->timer;
        OK(*hash % 4 ? warpline_set_timer(cx, timer, 1.5, timeout) : warpline_cancel(cx, timer));
    }
    switch (cx->now > 10.0 ? data->trouble : NONE) {
    case FAIL: OK(warpline_fail(cx, "on purpose")); break;
    case STOP: OK(warpline_stop(cx)); break;
    case NULL_EVENT: REFUSED(warpline_send(cx, 0, 1.0, NULL), WARPLINE_INVALID, "`event` is NULL"); break;
    case BAD_LP: send(cx, LPS, 1.0, 0); break;
    case BAD_PRIORITY: CHECK(warpline_send_with_priority(cx, 0, 1.0, 128, event) == WARPLINE_INVALID); break;
    case BAD_DRAW: warpline_integer(cx, 0); break;
    case SIGNAL: raise(SIGINT); break;
    case NONE: break;
    }
    uint32_t to = (uint32_t)warpline_integer(cx, LPS);
    send(cx, to, 0.25 + floor(warpline_exponential(cx, 1.0)), (int)(*hash % 90));
}

static WarplineModel model_of(const Data *data) {
    return (WarplineModel){.size = sizeof(WarplineModel), .lps = LPS, .state_size = data->state_size,
        .event_size = data->event_size, .output_size = 48, .data = data, .init = init, .handle = handle, .name = "mixer"};
}

// A simulation, and a hash of its output.
typedef struct { WarplineSimulation *simulation; uint64_t output; size_t state_size; } Run;

static void on_output(void *data, double time, uint32_t lp, const void *output) {
    Run *run = data;
    const uint64_t *words = output;
    CHECK(words[0] == ~words[5]);
    run->output = mix(mix(run->output, words[0]), lp + (uint64_t)(4 * time));
}

static void start(Run *run, const Data *data, const char *mode, uint32_t threads) {
    WarplineModel model = model_of(data);
    WarplineSettings settings = {.size = sizeof settings, .seed = 3, .mode = mode, .threads = threads, .random_ties = true,
        .profile = true, .keep_output = true, .on_output = on_output, .output_data = run};
    *run = (Run){.state_size = data->state_size};
    OK(warpline_new(&model, &settings, &run->simulation));
}

static WarplineStatistics statistics(const Run *run) {
    WarplineStatistics filled = {.size = sizeof filled};
    OK(warpline_statistics(run->simulation, &filled));
    return filled;
}

// Frees it, and returns a hash of its output and states.
static uint64_t finish(Run *run) {
    static unsigned char states[LPS * LARGEST];
    OK(warpline_copy_states(run->simulation, states, LPS * run->state_size));
    uint64_t hash = run->output;
    for (size_t at = 0; at < LPS * run->state_size; at++) hash = mix(hash, states[at]);
    OK(warpline_free(run->simulation));
    return hash;
}

static void every_way_to_run_gives_one_result(const Data *data) {
    Run run, other;
    start(&run, data, "sequential", 1);
    OK(warpline_run(run.simulation, 30.0));
    CHECK(statistics(&run).ending == WARPLINE_END_TIME && statistics(&run).committed > 100);
    const void *records;
    size_t count;
    OK(warpline_take_output(run.simulation, &records, &count));
    other.output = 0;
    for (const uint64_t *record = records; count > 0; count--, record += 8)
        on_output(&other, *(const double *)record, (uint32_t)record[1], record + 2);
    CHECK(other.output == run.output);
    uint64_t expected = finish(&run);

    start(&run, data, "time-warp", 3);
    OK(warpline_run(run.simulation, 12.0));
    REFUSED(warpline_run(run.simulation, 11.0), WARPLINE_INVALID, "cannot go to 11");
    OK(warpline_save(run.simulation, "mixer.ckpt"));
    uint64_t output_so_far = run.output;
    OK(warpline_run(run.simulation, 30.0));
    CHECK(finish(&run) == expected);

    start(&run, data, NULL, 2);
    OK(warpline_load(run.simulation, "mixer.ckpt"));
    run.output = output_so_far;
    double reached;
    OK(warpline_step(run.simulation, 15.0, &reached));
    CHECK(reached == 15.0 && statistics(&run).time == 15.0);
    OK(warpline_step(run.simulation, 20.0, NULL));
    OK(warpline_run(run.simulation, 30.0));
    CHECK(finish(&run) == expected);
}

static void an_injection_is_seen_by_a_query_and_is_the_same_however_early(const Data *data) {
    unsigned char event[LARGEST] = {0};
    Run live, early, plain;
    start(&live, data, "time-warp", 2);
    start(&early, data, "sequential", 1);
    start(&plain, data, "sequential", 1);
    OK(warpline_step(live.simulation, 5.0, NULL));
    REFUSED(warpline_inject(live.simulation, 4.0, 2, event), WARPLINE_INVALID, "has passed");
    REFUSED(warpline_inject(live.simulation, 5.0, LPS, event), WARPLINE_INVALID, "no LP 8");
    OK(warpline_inject(live.simulation, 5.0, 2, event));
    OK(warpline_inject(early.simulation, 5.0, 2, event));
    OK(warpline_step(live.simulation, 9.0, NULL));
    OK(warpline_run(early.simulation, 9.0));
    OK(warpline_run(plain.simulation, 9.0));
    const void *queried, *final;
    OK(warpline_state(live.simulation, 2, &queried));
    OK(warpline_state(early.simulation, 2, &final));
    CHECK(memcmp(queried, final, data->state_size) == 0);
    uint64_t expected = finish(&early);
    CHECK(finish(&live) == expected && finish(&plain) != expected);
}

static void faults_end_the_run_with_their_messages(void) {
    const char *causes[] = {[FAIL] = "on purpose", [NULL_EVENT] = "is NULL", [BAD_LP] = "LP 8, which does not exist",
        [BAD_PRIORITY] = "not 128", [BAD_DRAW] = "one of 0"};
    for (enum Trouble trouble = FAIL; trouble <= BAD_DRAW; trouble++) {
        Data data = {16, 4, trouble};
        Run run;
        start(&run, &data, "time-warp", 2);
        WarplineStatus status = trouble % 2 ? warpline_run(run.simulation, 1e9) : warpline_step(run.simulation, 1e9, NULL);
        if (trouble == STOP) {
            CHECK(status == WARPLINE_OK && statistics(&run).ending == WARPLINE_STOPPED && statistics(&run).time < 13.0);
        } else {
            REFUSED(status, WARPLINE_FAULT, causes[trouble]);
            REFUSED(warpline_run(run.simulation, 2e9), WARPLINE_UNAVAILABLE, "failed at time");
        }
        OK(warpline_free(run.simulation));
    }
}

static WarplineSimulation *signalled;
static void on_signal(int number) { (void)number, warpline_interrupt(signalled); }

static void a_signal_handler_interrupts_one_call(void) {
    Data data = {16, 4, SIGNAL};
    Run run;
    start(&run, &data, NULL, 2);
    signalled = run.simulation;
    sigaction(SIGINT, &(struct sigaction){.sa_handler = on_signal}, NULL);
    OK(warpline_run(run.simulation, INFINITY));
    WarplineStatistics first = statistics(&run);
    CHECK(first.ending == WARPLINE_INTERRUPTED);
    signal(SIGINT, SIG_IGN);
    OK(warpline_run(run.simulation, first.time + 5.0));
    uint64_t events;
    OK(warpline_progress(run.simulation, NULL, &events));
    CHECK(statistics(&run).ending == WARPLINE_END_TIME && events == statistics(&run).committed);
    finish(&run);
}

static void an_interrupt_between_calls_ends_the_next_unless_it_is_withdrawn(void) {
    Data data = {16, 4, NONE};
    Run run;
    double reached;
    start(&run, &data, NULL, 2);
    OK(warpline_step(run.simulation, 5.0, NULL));
    OK(warpline_interrupt(run.simulation));
    CHECK(statistics(&run).time == 5.0);
    OK(warpline_inject(run.simulation, 6.0, 0, "aaaa"));
    OK(warpline_step(run.simulation, 1e9, &reached));
    CHECK(reached == 5.0);
    OK(warpline_step(run.simulation, 7.0, &reached));
    OK(warpline_interrupt(run.simulation));
    OK(warpline_withdraw_interrupt(run.simulation));
    OK(warpline_step(run.simulation, 9.0, &reached));
    CHECK(reached == 9.0);
    OK(warpline_interrupt(run.simulation));
    OK(warpline_run(run.simulation, INFINITY));
    finish(&run);
}

// LP 0 waits until LP 1 has run ahead, and then sends it an earlier event. States count their copies.
static atomic_int has_run_ahead, living;

static void race_init(WarplineContext *cx, void *state) {
    *(int **)state = calloc(1, sizeof(int));
    living++;
    warpline_send(cx, cx->lp, 1.0 + 9.0 * cx->lp, NULL);
}

static void race_handle(WarplineContext *cx, void *state, const void *event) {
    (void)event;
    if (cx->lp == 0) {
        while (!has_run_ahead) nanosleep(&(struct timespec){.tv_nsec = 100000}, NULL);
        warpline_send(cx, 1, 1.0, NULL);
    } else if (++**(int **)state == 1 && cx->now == 10.0) {
        has_run_ahead = 1;
        while (!warpline_is_doomed(cx)) nanosleep(&(struct timespec){.tv_nsec = 100000}, NULL);
        warpline_fail(cx, "only speculation gets here");
    }
}

static void race_copy(void *to, const void *from) {
    *(int **)to = memcpy(malloc(sizeof(int)), *(int *const *)from, sizeof(int));
    living++;
}

static void race_free(void *state) { free(*(int **)state), living--; }

static void a_rollback_restores_an_owned_state_and_forgets_a_fault(void) {
    WarplineModel model = {.size = sizeof model, .lps = 2, .state_size = sizeof(int *), .init = race_init,
        .handle = race_handle, .copy_state = race_copy, .free_state = race_free};
    WarplineSettings settings = {.size = sizeof settings, .mode = "time-warp", .threads = 2};
    Run run;
    const void *state;
    OK(warpline_new(&model, &settings, &run.simulation));
    OK(warpline_run(run.simulation, INFINITY));
    OK(warpline_state(run.simulation, 1, &state));
    CHECK(**(int *const *)state == 2 && statistics(&run).rolled_back > 0 && statistics(&run).ending == WARPLINE_NO_EVENTS);
    OK(warpline_step(run.simulation, 20.0, NULL));
    CHECK(statistics(&run).time == 10.0);
    REFUSED(warpline_inject(run.simulation, 15.0, 0, NULL), WARPLINE_INVALID, "has passed");
    REFUSED(warpline_save(run.simulation, "owned.ckpt"), WARPLINE_INVALID, "plain states");
    OK(warpline_free(run.simulation));
    CHECK(living == 0);
}

static void reenter(void *data, double time, uint32_t lp, const void *output) {
    (void)time, (void)lp, (void)output;
    REFUSED(warpline_run(*(WarplineSimulation **)data, 99.0), WARPLINE_UNAVAILABLE, "another call");
    CHECK(warpline_free(*(WarplineSimulation **)data) == WARPLINE_UNAVAILABLE);
}

static void mistakes_are_errors(void) {
    Data data = {16, 4, NONE};
    WarplineModel model = model_of(&data), bad;
    WarplineSimulation *it;
    REFUSED(warpline_new(NULL, NULL, &it), WARPLINE_INVALID, "`model` is NULL");
    REFUSED(warpline_new(&model, NULL, NULL), WARPLINE_INVALID, "NULL");
#define REFUSED_WITH(change, cause) \
    (bad = model, bad.change, REFUSED(warpline_new(&bad, NULL, &it), WARPLINE_INVALID, cause))
    REFUSED_WITH(size = 0, "`model->size` is 0");
    REFUSED_WITH(size = SIZE_MAX, "sizeof");
    REFUSED_WITH(handle = NULL, "handle");
    REFUSED_WITH(event_size = SIZE_MAX, "event_size");
    REFUSED_WITH(lookahead = NAN, "lookahead");
    REFUSED_WITH(free_state = race_free, "both");
    REFUSED(warpline_new(&model, &(WarplineSettings){.size = sizeof(WarplineSettings), .mode = "fast"}, &it), WARPLINE_INVALID, "time-warp");
    CHECK(it == NULL && warpline_free(NULL) == WARPLINE_OK && strlen(warpline_version()) >= 5);
    CHECK(warpline_run(NULL, 1.0) && warpline_interrupt(NULL) && warpline_send(NULL, 0, 1.0, NULL) && isnan(warpline_uniform(NULL)));

    // A program that was built with a newer header.
    struct { WarplineSettings known; uint64_t later; } newer = {{.size = sizeof newer, .on_output = reenter, .output_data = &it}, 1};
    REFUSED(warpline_new(&model, &newer.known, &it), WARPLINE_INVALID, "does not have");
    newer.later = 0;
    OK(warpline_new(&model, &newer.known, &it));
    const void *pointer;
    const char *html;
    size_t count;
    REFUSED(warpline_run(it, NAN), WARPLINE_INVALID, "NaN");
    REFUSED(warpline_step(it, INFINITY, NULL), WARPLINE_INVALID, "finite");
    REFUSED(warpline_load(it, "mixer.ckpt"), WARPLINE_FILE, "event size");
    REFUSED(warpline_load(it, "missing"), WARPLINE_FILE, "missing");
    OK(warpline_run(it, 3.0));
    REFUSED(warpline_state(it, LPS, &pointer), WARPLINE_INVALID, "no LP 8");
    REFUSED(warpline_copy_states(it, &count, sizeof count), WARPLINE_INVALID, "take 128 bytes");
    REFUSED(warpline_take_output(it, &pointer, &count), WARPLINE_INVALID, "keep_output");
    REFUSED(warpline_statistics(it, &(WarplineStatistics){0}), WARPLINE_INVALID, "size");
    REFUSED(warpline_report(it, "no/such/folder.html", NULL), WARPLINE_FILE, "no/such");
    CHECK(warpline_state(it, 0, NULL) && warpline_save(it, NULL) && warpline_report(it, NULL, NULL) && warpline_inject(it, 4.0, 0, NULL));
    OK(warpline_report(it, "report.html", &html));
    CHECK(strstr(html, "<h1>mixer</h1>") && strstr(html, "What to try") && remove("report.html") == 0);
    OK(warpline_free(it));
}

static void measure(void *data, size_t scenario, const void *states, double time, WarplineResults *results) {
    CHECK(data == NULL && scenario == 0 && time == 20.0);
    OK(warpline_result(results, "events of the last LP", ((const unsigned char *)states)[LPS * 16 - 1]));
}

static void a_study_keeps_the_scenario_that_works(void) {
    Data data[] = {{16, 4, NONE}, {16, 4, FAIL}};
    WarplineStudy *study;
    OK(warpline_study_new(NULL, &study));
    for (int at = 0; at < 2; at++) {
        WarplineModel model = model_of(&data[at]);
        OK(warpline_study_add(study, &model, (const char *[]){"fails"}, (const char *[]){at ? "yes" : "no"}, 1));
    }
    WarplinePlan plan = {.size = sizeof plan, .until = 20.0, .replications = 4};
    WarplineFindings found = {.size = sizeof found};
    REFUSED(warpline_study_run(study, &plan, &found), WARPLINE_INVALID, "measure");
    plan.measure = measure;
    OK(warpline_study_run(study, &plan, &found));
    CHECK(found.row_count == 1 && found.rows[0].count == 4 && found.rows[0].mean[1] < found.rows[0].mean[2]);
    CHECK(found.failure_count == 4 && strstr(found.failures[3].message, "on purpose") && strstr(found.text, "fails=no"));
    OK(warpline_study_free(study));
}

int main(void) {
    const Data sizes[] = {{13, 3, NONE}, {128, 32, NONE}, {129, 64, NONE}, {LARGEST, LARGEST, NONE}};
    for (size_t at = 0; at < sizeof sizes / sizeof *sizes; at++) {
        every_way_to_run_gives_one_result(&sizes[at]);
        an_injection_is_seen_by_a_query_and_is_the_same_however_early(&sizes[at]);
    }
    faults_end_the_run_with_their_messages();
    a_signal_handler_interrupts_one_call();
    an_interrupt_between_calls_ends_the_next_unless_it_is_withdrawn();
    a_rollback_restores_an_owned_state_and_forgets_a_fault();
    mistakes_are_errors();
    a_study_keeps_the_scenario_that_works();
    puts("all passed");
}
