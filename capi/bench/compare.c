/* Compares the lock with pthread_rwlock_t. Run it with `make -C capi bench`.
 *
 * The locks take turns, and each figure is the median of the rounds. The loads are those of
 * benches/compare: threads/percent writes, with 200 multiply-adds outside the lock and 100 inside. */
#define _GNU_SOURCE
#include <fifo_rwlock.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

enum { ROUNDS = 9, REQUESTS = 5000000, MAX_THREADS = 8, WARM_US = 20000, COUNT_US = 150000 };

enum kind { OURS, PTHREAD };

/* With no threads, it is an uncontended request and its release. */
struct load {
    const char *name;
    int threads;
    unsigned write_percent;
};

/* Either lock starts a cache line, and has the value that it guards just after it. */
static _Alignas(128) struct { fifo_rwlock_t lock; uint64_t value; } ours = {FIFO_RWLOCK_INITIALIZER, 0};
static _Alignas(128) struct { pthread_rwlock_t lock; uint64_t value; } theirs = {PTHREAD_RWLOCK_INITIALIZER, 0};

enum phase { WARMING, COUNTING, OVER };

static _Alignas(128) struct { _Atomic enum phase phase; enum kind kind; unsigned write_percent; } run;

static inline void take(enum kind kind, bool writes) {
    int status = kind == OURS ? (writes ? fifo_rwlock_wrlock(&ours.lock) : fifo_rwlock_rdlock(&ours.lock))
                              : (writes ? pthread_rwlock_wrlock(&theirs.lock) : pthread_rwlock_rdlock(&theirs.lock));
    if (status != 0) abort();
}

static inline void release(enum kind kind) {
    if ((kind == OURS ? fifo_rwlock_unlock(&ours.lock) : pthread_rwlock_unlock(&theirs.lock)) != 0) abort();
}

static double seconds(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + (double)now.tv_nsec / 1e9;
}

/* Dependent multiply-adds, which the compiler cannot shorten. */
__attribute__((noinline)) static uint64_t work(uint64_t x, int steps) {
    while (steps-- > 0) x = x * x + 12345;
    return x;
}

/* Returns how many operations it made while they were being counted. */
static void *operate(void *seed) {
    unsigned random = (unsigned)(uintptr_t)seed;
    volatile uint64_t x = random, *value = run.kind == OURS ? &ours.value : &theirs.value;
    uintptr_t count = 0;
    for (enum phase phase; (phase = run.phase) != OVER; count += phase == COUNTING) {
        x = work(x, 200);
        bool writes = (unsigned)rand_r(&random) % 100 < run.write_percent;
        take(run.kind, writes);
        x = work(x ^ *value, 100);
        if (writes) *value = x;
        release(run.kind);
    }
    return (void *)count;
}

static double contended(enum kind kind, struct load load) {
    pthread_t threads[MAX_THREADS];
    run.kind = kind;
    run.write_percent = load.write_percent;
    run.phase = WARMING;
    for (int i = 0; i < load.threads; i++) {
        if (pthread_create(&threads[i], NULL, operate, (void *)(uintptr_t)(i + 1)) != 0) abort();
    }
    usleep(WARM_US);
    double start = seconds();
    run.phase = COUNTING;
    usleep(COUNT_US);
    run.phase = OVER;
    double elapsed = seconds() - start, operations = 0;
    for (int i = 0; i < load.threads; i++) {
        void *count;
        pthread_join(threads[i], &count);
        operations += (double)(uintptr_t)count;
    }
    return elapsed / operations;
}

static double uncontended(enum kind kind, bool writes) {
    double start = seconds();
    for (int i = 0; i < REQUESTS; i++) {
        take(kind, writes);
        release(kind);
    }
    return (seconds() - start) / REQUESTS;
}

static int ascending(const void *left, const void *right) {
    double a = *(const double *)left, b = *(const double *)right;
    return (a > b) - (a < b);
}

static double median(double values[ROUNDS]) {
    qsort(values, ROUNDS, sizeof values[0], ascending);
    return values[ROUNDS / 2];
}

int main(void) {
    /* The threads come first, since the C library may take short cuts until a process has had one.
     * Overlapping reads change how the lock records a reader, until the next write. */
    const struct load loads[] = {
        {"2/10", 2, 10},
        {"8/0", 8, 0},
        {"one reader after 8/0", 0, 0},
        {"uncontended write", 0, 100},
        {"uncontended read", 0, 0},
    };
    printf("%-20s %10s %12s %20s\n", "Each operation", "fifo, ns", "pthread, ns", "time over pthread's");
    for (size_t i = 0; i < sizeof loads / sizeof loads[0]; i++) {
        struct load load = loads[i];
        double times[2][ROUNDS], ratios[ROUNDS];
        for (int round = 0; round < ROUNDS; round++) {
            for (enum kind kind = OURS; kind <= PTHREAD; kind++) {
                times[kind][round] = load.threads ? contended(kind, load) : uncontended(kind, load.write_percent > 0);
            }
            ratios[round] = times[OURS][round] / times[PTHREAD][round];
        }
        printf("%-20s %10.1f %12.1f %20.2f\n", load.name, median(times[OURS]) * 1e9,
               median(times[PTHREAD]) * 1e9, median(ratios));
    }
}
