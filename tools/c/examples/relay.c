// Stations that pass parcels on at random. Each reports its hundredth.

#include <stdio.h>
#include <warpline.h>

typedef struct { uint64_t seen; } Station;
typedef struct { uint32_t hops; } Parcel;

static void init(WarplineContext *cx, void *state) {
    (void)state; // it starts as zeros
    warpline_send(cx, cx->lp, 1.0, &(Parcel){.hops = 0});
}

static void handle(WarplineContext *cx, void *state, const void *event) {
    const uint32_t *stations = cx->data;
    Station *station = state;
    Parcel parcel = *(const Parcel *)event;
    parcel.hops++;
    if (++station->seen == 100) warpline_emit(cx, &parcel);
    uint32_t next = (uint32_t)warpline_integer(cx, *stations);
    warpline_send(cx, next, 0.1 + warpline_exponential(cx, 0.9), &parcel);
}

static void print(void *data, double time, uint32_t lp, const void *output) {
    fprintf(data, "%.2f: station %u, after %u hops\n", time, lp, ((const Parcel *)output)->hops);
}

int main(void) {
    uint32_t stations = 20;
    WarplineModel model = {
        .size = sizeof model, .lps = stations, .lookahead = 0.1, .data = &stations, .init = init, .handle = handle,
        .state_size = sizeof(Station), .event_size = sizeof(Parcel), .output_size = sizeof(Parcel)};
    WarplineSettings settings = {.size = sizeof settings, .seed = 7, .on_output = print, .output_data = stdout};
    WarplineStatistics statistics = {.size = sizeof statistics};
    WarplineSimulation *simulation;
    bool has_failed = warpline_new(&model, &settings, &simulation) || warpline_run(simulation, 200.0) ||
                      warpline_statistics(simulation, &statistics);
    if (has_failed) fprintf(stderr, "error: %s\n", warpline_message());
    else printf("%llu events\n", (unsigned long long)statistics.committed);
    warpline_free(simulation);
    return has_failed;
}
