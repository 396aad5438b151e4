/* Warpline: parallel discrete-event simulation that gives exactly the sequential result. docs/c.md is its manual.
 *
 * A pointer may be NULL only where that is said; elsewhere NULL is an error. Any other pointer must be valid for its
 * type, or for the size that the model states. Set a struct's `size` to its `sizeof`, and leave the fields that you
 * do not need zero. No callback may throw or `longjmp`.
 *
 * cbindgen generates this file from the Rust source. */

#ifndef WARPLINE_H
#define WARPLINE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

// How a call went. For any but `WARPLINE_OK`, `warpline_message` says why.
typedef enum WarplineStatus {
    // It did what it says.
    WARPLINE_OK = 0,
    // A pointer is NULL, or a size, a time or a setting is wrong.
    WARPLINE_INVALID = 1,
    // An event failed: the first that fails in the sequential run.
    WARPLINE_FAULT = 2,
    // The pending events exceed the memory bound, or the system refused memory.
    WARPLINE_MEMORY = 3,
    // A file cannot be read or written, or a checkpoint is of another run.
    WARPLINE_FILE = 4,
    // Another call is using the handle, or the run has failed and cannot go on.
    WARPLINE_UNAVAILABLE = 5,
    // The system refused a thread, or Warpline has a bug.
    WARPLINE_INTERNAL = 6,
} WarplineStatus;

// Why a run stopped.
typedef enum WarplineEnding {
    // Events are left, all at or after the end time, or the end of the last step.
    WARPLINE_END_TIME = 0,
    // No event is left.
    WARPLINE_NO_EVENTS = 1,
    // A handler called `warpline_stop`.
    WARPLINE_STOPPED = 2,
    // It was interrupted.
    WARPLINE_INTERRUPTED = 3,
} WarplineEnding;

// The results of one run, which `warpline_result` adds to.
typedef struct WarplineResults WarplineResults;

// One run of a model. Any thread may use it, but only one call at a time, apart from `warpline_interrupt` and
// `warpline_progress`.
typedef struct WarplineSimulation WarplineSimulation;

// Replications of one model, or of several scenarios: runs that differ only in their seeds, spread over the cores.
typedef struct WarplineStudy WarplineStudy;

// A handler's view of the run. The engine owns it: pass on the pointer, never a copy, and only until the handler returns.
typedef struct WarplineContext {
    // The model's constant data.
    const void *data;
    // The time of the event; 0 in `init`.
    double now;
    // The LP that is running.
    uint32_t lp;
    // The LP that sent the event. It is `UINT32_MAX` in `init`, and for an event that the host injected.
    uint32_t sender;
} WarplineContext;

// An event that can be cancelled. Keep it in the LP's state. All zeros is a timer that is not set.
typedef struct WarplineTimer {
    // For Warpline alone.
    uint8_t opaque[48];
} WarplineTimer;

// A model: logical processes (LPs), numbered from 0, that each have a state and send each other events.
//
// A handler runs on any thread, and may run more than once for one event. So it must depend only on its arguments, and
// change only its state. States, events and outputs are structs of up to 1 GiB, aligned to 8 bytes at most.
typedef struct WarplineModel {
    // `sizeof(WarplineModel)`.
    size_t size;
    // How many LPs there are.
    uint32_t lps;
    // The least delay of any event that `handle` sends to another LP. Stating one makes a run much faster.
    double lookahead;
    // The size of one LP's state, in bytes.
    size_t state_size;
    // The size of an event.
    size_t event_size;
    // The size of an output.
    size_t output_size;
    // What all handlers may read, as `cx->data`, or NULL. It must last, unchanged, as long as the simulation.
    const void *data;
    // Makes an LP's state at time 0, in memory that is all zeros, and sends its first events.
    void (*init)(struct WarplineContext *cx, void *state);
    // Runs one event.
    void (*handle)(struct WarplineContext *cx, void *state, const void *event);
    // For a state that owns memory, or NULL: makes a copy of `from` in the zeros at `to`, as a copy constructor does. Such
    // a state never moves, and is aligned to 16 bytes.
    void (*copy_state)(void *to, const void *from);
    // With `copy_state`, or NULL: frees what a state owns, as a destructor does. It is called once for each state that
    // `init` or `copy_state` has made, even if `init` failed.
    void (*free_state)(void *state);
    // What reports and checkpoints call the model, or NULL.
    const char *name;
    // Any text that tells this model's parameters from others, or NULL. A checkpoint loads only with the same text.
    const char *parameters;
} WarplineModel;

// How to run a model. Zero is each field's default. Only the seed and the ties change the result.
typedef struct WarplineSettings {
    // `sizeof(WarplineSettings)`.
    size_t size;
    // The seed of the random streams.
    uint64_t seed;
    // Worker threads; by default one for each core.
    uint32_t threads;
    // How many events in a row may cause each other without advancing the clock; 1,048,576 by default.
    uint32_t depth_limit;
    // The bound on events and history, in bytes; by default half of the machine's memory.
    uint64_t memory;
    // "auto", which NULL means too, "sequential", "time-warp", or another of the command's modes.
    const char *mode;
    // Whether the seed orders simultaneous events from different LPs. Otherwise the lower sender always wins.
    bool random_ties;
    // Whether to measure where the time goes, for `warpline_report`.
    bool profile;
    // Whether to keep all output, for `warpline_take_output`.
    bool keep_output;
    // Gets each output once it is final, in the sequential order, or NULL. It runs on the thread of `warpline_run`, and in
    // a live run on one of Warpline's. Of the simulation's functions it may call `warpline_interrupt` and `warpline_progress`.
    void (*on_output)(void *data, double time, uint32_t lp, const void *output);
    // What `on_output` gets as `data`.
    void *output_data;
} WarplineSettings;

// What `warpline_statistics` fills in.
typedef struct WarplineStatistics {
    // `sizeof(WarplineStatistics)`, which the caller sets.
    size_t size;
    // Why the run stopped.
    enum WarplineEnding ending;
    // The most threads that it could use.
    uint32_t threads;
    // The time at which it stopped; with no events left, that of the last.
    double time;
    // The events that have run for good, from time 0 on.
    uint64_t committed;
    // The outputs that have been delivered, from time 0 on.
    uint64_t outputs;
    // Events that ran too early and were undone. This and the rest are of the last call of `warpline_run`, or of the last
    // series of steps.
    uint64_t rolled_back;
    // The peak of events and history, in bytes.
    uint64_t peak_memory;
    // Wall-clock time.
    double seconds;
    // The least delay of any event between two LPs, or infinity. The lookahead can be no greater.
    double least_delay;
} WarplineStatistics;

// Which runs a study makes. Zero is the default of each field but `until` and `measure`.
typedef struct WarplinePlan {
    // `sizeof(WarplinePlan)`.
    size_t size;
    // The end time of each run.
    double until;
    // How many runs each scenario gets, 10 by default; with a precision, how many at least.
    uint64_t replications;
    // If it is not 0, runs are added until every interval reaches no further from its mean than this share of it.
    double precision;
    // Where that gives up; 10,000 by default.
    uint64_t max_replications;
    // How often an interval is to hold the true mean; 0.95 by default.
    double confidence;
    // Gives the results of a run that ended at `time`, from the array of its final states. Scenarios count from 0. It runs
    // on several threads at once.
    void (*measure)(void *data, size_t scenario, const void *states, double time, struct WarplineResults *results);
    // What `measure` gets as `data`.
    void *data;
} WarplinePlan;

// One result of one scenario. It is an item of an array, so it never grows.
typedef struct WarplineRow {
    // The scenario, from 0.
    size_t scenario;
    // The result's name.
    const char *result;
    // How many runs had it.
    uint64_t count;
    // Its mean, and the low and high ends of that mean's interval.
    double mean[3];
    // The same of its difference from the first scenario, run by run. Like all that is unknown, they are NaN in the first.
    double difference[3];
} WarplineRow;

// A run that failed. It is an item of an array, so it never grows.
typedef struct WarplineFailure {
    // The scenario, from 0.
    size_t scenario;
    // A single run with this seed repeats it.
    uint64_t seed;
    // Why it failed.
    const char *message;
} WarplineFailure;

// What `warpline_study_run` fills in. Its pointers are valid until the study is run again or freed.
typedef struct WarplineFindings {
    // `sizeof(WarplineFindings)`, which the caller sets.
    size_t size;
    // One for each scenario and result.
    const struct WarplineRow *rows;
    // How many those are.
    size_t row_count;
    // The runs that failed. The rows leave them out.
    const struct WarplineFailure *failures;
    // How many those are.
    size_t failure_count;
    // The rows as a table for a reader.
    const char *text;
    // Whether an interrupt ended the study.
    bool is_interrupted;
    // Whether a precision was wanted and not reached.
    bool is_imprecise;
} WarplineFindings;

#ifdef __cplusplus
extern "C" {
#endif // __cplusplus

// Sends the LP `to` a copy of `event`, `delay` from now. The event may be NULL if its size is 0.
//
// A send that breaks a rule, such as one with a negative delay or to no LP, fails the event once its handler returns. So
// does every call with a context that returns an error. A handler therefore need not look at what they return.
enum WarplineStatus warpline_send(struct WarplineContext *cx,
                                  uint32_t to,
                                  double delay,
                                  const void *event);

// The same with a priority from -128 to 127, in place of 0. Among events of one time, the lower runs first.
enum WarplineStatus warpline_send_with_priority(struct WarplineContext *cx,
                                                uint32_t to,
                                                double delay,
                                                int64_t priority,
                                                const void *event);

// Sends this LP a copy of `event`, `delay` from now, in place of any that `timer` was set for.
enum WarplineStatus warpline_set_timer(struct WarplineContext *cx,
                                       struct WarplineTimer *timer,
                                       double delay,
                                       const void *event);

// Takes a timer's event back. Nothing happens if that has run, or the timer is not set.
enum WarplineStatus warpline_cancel(struct WarplineContext *cx, struct WarplineTimer *timer);

// Emits a copy of `output`, which may be NULL if its size is 0. The host gets it once the event is final.
enum WarplineStatus warpline_emit(struct WarplineContext *cx, const void *output);

// Fails the event. If it is final, the run ends with this message. If it is undone, nobody hears of it.
enum WarplineStatus warpline_fail(struct WarplineContext *cx, const char *message);

// Ends the run one lookahead from now. Without a lookahead, this event is the last.
enum WarplineStatus warpline_stop(struct WarplineContext *cx);

// Whether this call of the handler will be undone, so that it should return at once. Ask in any loop that might not end on
// a state which the sequential run never has.
bool warpline_is_doomed(struct WarplineContext *cx);

// A number from 0 up to, but not including, 1, from this LP's random stream.
//
// The draws return their numbers, not a status. After an error they return NaN or 0, and leave a message.
double warpline_uniform(struct WarplineContext *cx);

// A whole number from 0 to `count` - 1, each as likely.
int64_t warpline_integer(struct WarplineContext *cx, int64_t count);

// A number from the exponential distribution with this mean.
double warpline_exponential(struct WarplineContext *cx, double mean);

// A number from the normal distribution with this mean and standard deviation.
double warpline_normal(struct WarplineContext *cx, double mean, double deviation);

// Makes a simulation at time 0, from copies of `model` and `settings`. With NULL for `settings`, all have their defaults.
enum WarplineStatus warpline_new(const struct WarplineModel *model,
                                 const struct WarplineSettings *settings,
                                 struct WarplineSimulation **simulation);

// Ends a simulation, with its threads, and frees it. NULL is allowed.
enum WarplineStatus warpline_free(struct WarplineSimulation *simulation);

// Runs all events before the time `until`, which may be `INFINITY`. A later call goes on from there.
//
// An interrupt is no error: `warpline_statistics` says why and when the run stopped. After a fault, the output before
// it has been delivered, and the states are gone.
enum WarplineStatus warpline_run(struct WarplineSimulation *simulation, double until);

// Like `warpline_run`, but the run stays live: its threads wait for the next step, injection or query. `reached`, which
// may be NULL, gets the time at which it stands. That is before `until` only if it was stopped or interrupted.
enum WarplineStatus warpline_step(struct WarplineSimulation *simulation, double until, double *reached);

// Gives `lp` a copy of `event` at `time`, which the run must not have passed. The event may be NULL if its size is 0.
enum WarplineStatus warpline_inject(struct WarplineSimulation *simulation, double time, uint32_t lp, const void *event);

// Points `state` at that of `lp`, as it is where the run stands. It is valid until the next call for this simulation.
enum WarplineStatus warpline_state(struct WarplineSimulation *simulation, uint32_t lp, const void **state);

// Copies every LP's plain state into the array `states`, which has `bytes` bytes: the number of LPs times the state's size.
enum WarplineStatus warpline_copy_states(struct WarplineSimulation *simulation,
                                         void *states,
                                         size_t bytes);

// With `keep_output`, points `records` at the `count` outputs that have come since the last call, until the next.
//
// A record is the time as a `double`, the LP as a `uint64_t`, and the output, padded to a multiple of 8 bytes.
enum WarplineStatus warpline_take_output(struct WarplineSimulation *simulation, const void **records, size_t *count);

// Fills in `statistics`, whose `size` must be set.
enum WarplineStatus warpline_statistics(struct WarplineSimulation *simulation, struct WarplineStatistics *statistics);

// Makes a web page that says what limited the run's speed. It is written to `path`, and `html` is pointed at its text
// until the next report. Either may be NULL.
enum WarplineStatus warpline_report(struct WarplineSimulation *simulation, const char *path, const char **html);

// Saves a run with plain states to a checkpoint. An older file stays as it is unless the new one is whole.
enum WarplineStatus warpline_save(struct WarplineSimulation *simulation, const char *path);

// Puts the run in a checkpoint in place of this one. The model, the seed and the ties must be those of the saved run.
enum WarplineStatus warpline_load(struct WarplineSimulation *simulation, const char *path);

// Asks the run or step that is under way, or else the next, to end soon. Any thread may call it, and a signal handler too.
enum WarplineStatus warpline_interrupt(const struct WarplineSimulation *simulation);

// Takes back an interrupt that has not ended a run or a step yet, if there is one.
enum WarplineStatus warpline_withdraw_interrupt(struct WarplineSimulation *simulation);

// Gives a recent time of the run that is under way, and about how many events have run. Any thread may call it, and
// `time` or `events` may be NULL.
enum WarplineStatus warpline_progress(const struct WarplineSimulation *simulation, double *time, uint64_t *events);

// Why this thread's last failed call failed, in UTF-8. It is never NULL, and is valid until another of its calls fails.
const char *warpline_message(void);

// The library's version, such as "0.1.0".
const char *warpline_version(void);

// Makes a study without scenarios. `settings` may be NULL. Its seed gives those of the replications, its threads are shared
// by all runs, and output is dropped.
enum WarplineStatus warpline_study_new(const struct WarplineSettings *settings,
                                       struct WarplineStudy **study);

// Frees a study. NULL is allowed.
enum WarplineStatus warpline_study_free(struct WarplineStudy *study);

// Adds a scenario: a model with plain states, and the `count` names and values of the parameters that tell it from the
// others. With a count of 0, those may be NULL.
enum WarplineStatus warpline_study_add(struct WarplineStudy *study,
                                       const struct WarplineModel *model,
                                       const char *const *names,
                                       const char *const *values,
                                       size_t count);

// Runs the study, and fills in `findings`, whose `size` must be set. Neither a run that fails nor an interrupt is an error.
enum WarplineStatus warpline_study_run(struct WarplineStudy *study,
                                       const struct WarplinePlan *plan,
                                       struct WarplineFindings *findings);

// Like `warpline_report`, for the study's last run: a plot of each result, with its intervals.
enum WarplineStatus warpline_study_report(struct WarplineStudy *study, const char *path, const char **html);

// Like `warpline_interrupt`. The study keeps the replications that have finished.
enum WarplineStatus warpline_study_interrupt(const struct WarplineStudy *study);

// Gives how many runs have finished, and how many are planned so far. Any thread may call it, and either may be NULL.
enum WarplineStatus warpline_study_progress(const struct WarplineStudy *study, uint64_t *finished, uint64_t *planned);

// Gives a run a result. NaN means that it has none of this name.
enum WarplineStatus warpline_result(struct WarplineResults *results, const char *name, double value);

#ifdef __cplusplus
}  // extern "C"
#endif  // __cplusplus

#endif  /* WARPLINE_H */
