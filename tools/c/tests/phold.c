// PHOLD in C. phold.rs says what it takes and prints.

#include <inttypes.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <warpline.h>

typedef struct { uint32_t lps, start_events; double lookahead; bool is_verbose; } Parameters;
typedef struct { uint64_t events; double checksum; } State;

static void hop(WarplineContext *cx, uint32_t to) {
    double lookahead = ((const Parameters *)cx->data)->lookahead;
    warpline_send(cx, to, lookahead - (1.0 - lookahead) * log(1.0 - warpline_uniform(cx)), NULL);
}

static void init(WarplineContext *cx, void *state) {
    (void)state;
    for (uint32_t i = 0; i < ((const Parameters *)cx->data)->start_events; i++) hop(cx, cx->lp);
}

static void handle(WarplineContext *cx, void *memory, const void *event) {
    (void)event;
    const Parameters *parameters = cx->data;
    State *state = memory;
    state->events++;
    state->checksum = 0.5 * state->checksum + cx->now;
    if (parameters->is_verbose && state->events % 8 == 0) warpline_emit(cx, &state->checksum);
    hop(cx, warpline_uniform(cx) < 0.25 ? (uint32_t)warpline_integer(cx, parameters->lps) : cx->lp);
}

static uint64_t bits(double number) {
    uint64_t word;
    memcpy(&word, &number, sizeof word);
    return word;
}

static void print(void *data, double time, uint32_t lp, const void *output) {
    fprintf(data, "%" PRIu64 " %u %" PRIu64 "\n", bits(time), lp, bits(*(const double *)output));
}

int main(int count, char **words) {
    if (count != 8) return 2;
    Parameters parameters = {(uint32_t)atoi(words[1]), (uint32_t)atoi(words[2]), atof(words[3]), atoi(words[7])};
    WarplineModel model = {
        .size = sizeof model, .lps = parameters.lps, .lookahead = parameters.lookahead, .data = &parameters,
        .state_size = sizeof(State), .output_size = sizeof(double), .init = init, .handle = handle};
    WarplineSettings settings = {
        .size = sizeof settings, .seed = 1, .threads = (uint32_t)atoi(words[5]), .mode = words[6],
        .on_output = print, .output_data = stdout};
    WarplineStatistics run = {.size = sizeof run};
    WarplineSimulation *simulation;
    if (warpline_new(&model, &settings, &simulation) || warpline_run(simulation, atof(words[4])) ||
        warpline_statistics(simulation, &run)) {
        fprintf(stderr, "%s\n", warpline_message());
        return 1;
    }
    const void *state;
    for (uint32_t lp = 0; parameters.is_verbose && warpline_state(simulation, lp, &state) == WARPLINE_OK; lp++)
        printf("%" PRIu64 " %" PRIu64 "\n", ((const State *)state)->events, bits(((const State *)state)->checksum));
    printf("%" PRIu64 " %" PRIu64 " %f\n", run.committed, run.rolled_back, run.seconds);
    return warpline_free(simulation);
}
