/* What the test programs share. Each exits with 0 if it passes. */
#ifndef CHECK_H
#define CHECK_H

#ifndef _GNU_SOURCE
#define _GNU_SOURCE
#endif
#include <fifo_rwlock.h>
#include <pthread.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define CHECK(condition) check_equal(!!(condition), 1, #condition, __FILE__, __LINE__)

/* The call returns `status`, and leaves errno alone. */
#define EXPECT(call, status)                                               \
    do {                                                                   \
        errno = EDOM;                                                      \
        check_equal((call), (status), #call, __FILE__, __LINE__);          \
        check_equal(errno, EDOM, "errno after " #call, __FILE__, __LINE__); \
    } while (0)

#define CHECK_TEXT(got, wanted) check_equal(strcmp((got), (wanted)), 0, (got), __FILE__, __LINE__)

#define UNTIL(condition) \
    while (!(condition)) sched_yield()

static inline void check_equal(int got, int wanted, const char *what, const char *file, int line) {
    if (got == wanted) return;
    fprintf(stderr, "%s:%d: `%s` gave %d, not %d\n", file, line, what, got, wanted);
    _exit(1);
}

/* Turns a hang into a failure. */
__attribute__((constructor)) static void start_the_watchdog(void) { alarm(120); }

static inline pthread_t start(void *(*run)(void *), void *argument) {
    pthread_t thread;
    CHECK(pthread_create(&thread, NULL, run, argument) == 0);
    return thread;
}

static inline void *join(pthread_t thread) {
    void *result;
    CHECK(pthread_join(thread, &result) == 0);
    return result;
}

/* Under CI a test may not be skipped. */
static inline int skip(const char *reason) {
    fprintf(stderr, "skipped: %s\n", reason);
    return getenv("CI") != NULL;
}

#endif
