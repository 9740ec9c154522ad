/* Each error number, and that the lock is intact afterwards. */
#include "check.h"

#include <sys/resource.h>
#include <sys/wait.h>

static fifo_rwlock_t lock = FIFO_RWLOCK_INITIALIZER;

static const struct timespec long_ago = {-5, 0};

static void expect_free(void) {
    EXPECT(fifo_rwlock_unlock(&lock), EPERM);
    EXPECT(fifo_rwlock_trywrlock(&lock), 0);
    EXPECT(fifo_rwlock_unlock(&lock), 0);
}

static int64_t now_ns(clockid_t clock) {
    struct timespec now;
    clock_gettime(clock, &now);
    return now.tv_sec * INT64_C(1000000000) + now.tv_nsec;
}

static void a_null_pointer_is_invalid(void) {
    EXPECT(fifo_rwlock_init(NULL), EINVAL);
    EXPECT(fifo_rwlock_destroy(NULL), EINVAL);
    EXPECT(fifo_rwlock_rdlock(NULL), EINVAL);
    EXPECT(fifo_rwlock_wrlock(NULL), EINVAL);
    EXPECT(fifo_rwlock_tryrdlock(NULL), EINVAL);
    EXPECT(fifo_rwlock_trywrlock(NULL), EINVAL);
    EXPECT(fifo_rwlock_clockrdlock(NULL, CLOCK_MONOTONIC, &long_ago), EINVAL);
    EXPECT(fifo_rwlock_clockwrlock(&lock, CLOCK_MONOTONIC, NULL), EINVAL);
    EXPECT(fifo_rwlock_acquire(NULL, FIFO_RWLOCK_READ, FIFO_RWLOCK_POLL), EINVAL);
    EXPECT(fifo_rwlock_unlock(NULL), EINVAL);
    CHECK(fifo_rwlock_waiting(NULL) == 0);
}

static void bad_flags_clocks_and_times_are_invalid_even_on_a_free_lock(void) {
    const int flags[] = {0, -1, FIFO_RWLOCK_EXPEDITED, FIFO_RWLOCK_READ | FIFO_RWLOCK_WRITE, FIFO_RWLOCK_READ | 8};
    for (size_t i = 0; i < sizeof flags / sizeof flags[0]; i++) {
        EXPECT(fifo_rwlock_acquire(&lock, flags[i], FIFO_RWLOCK_FOREVER), EINVAL);
    }
    EXPECT(fifo_rwlock_acquire(&lock, FIFO_RWLOCK_READ, -1), EINVAL);
    EXPECT(fifo_rwlock_clockrdlock(&lock, CLOCK_THREAD_CPUTIME_ID, &long_ago), EINVAL);
    EXPECT(fifo_rwlock_clockwrlock(&lock, 12345, &long_ago), EINVAL);
    const struct timespec too_low = {0, -1}, too_high = {0, 1000000000};
    EXPECT(fifo_rwlock_clockrdlock(&lock, CLOCK_REALTIME, &too_low), EINVAL);
    EXPECT(fifo_rwlock_clockwrlock(&lock, CLOCK_MONOTONIC, &too_high), EINVAL);
}

static void *fail_to_write(void *unused) {
    EXPECT(fifo_rwlock_unlock(&lock), EPERM);
    EXPECT(fifo_rwlock_destroy(&lock), EBUSY);
    EXPECT(fifo_rwlock_trywrlock(&lock), EBUSY);
    EXPECT(fifo_rwlock_acquire(&lock, FIFO_RWLOCK_WRITE, FIFO_RWLOCK_POLL), EBUSY);
    EXPECT(fifo_rwlock_clockwrlock(&lock, CLOCK_REALTIME, &long_ago), ETIMEDOUT);
    int64_t end = now_ns(CLOCK_MONOTONIC) + 2000000;
    EXPECT(fifo_rwlock_acquire(&lock, FIFO_RWLOCK_WRITE, 2000000), ETIMEDOUT);
    CHECK(now_ns(CLOCK_MONOTONIC) >= end);
    return unused;
}

static void *fail_to_read(void *unused) {
    EXPECT(fifo_rwlock_tryrdlock(&lock), EBUSY);
    const clockid_t clocks[] = {CLOCK_MONOTONIC, CLOCK_REALTIME};
    for (size_t i = 0; i < 2; i++) {
        int64_t end = now_ns(clocks[i]) + 2000000;
        struct timespec deadline = {(time_t)(end / 1000000000), (long)(end % 1000000000)};
        EXPECT(fifo_rwlock_clockrdlock(&lock, clocks[i], &deadline), ETIMEDOUT);
        CHECK(now_ns(clocks[i]) >= end);
    }
    return unused;
}

static void *write_once(void *unused) {
    EXPECT(fifo_rwlock_wrlock(&lock), 0);
    EXPECT(fifo_rwlock_unlock(&lock), 0);
    return unused;
}

/* The lock keeps track of a holder in one way while it is alone, and in another once it is awaited. */
static void while_held(int (*take)(fifo_rwlock_t *), void (*test)(void)) {
    EXPECT(take(&lock), 0);
    test();
    pthread_t waiter = start(write_once, NULL);
    UNTIL(fifo_rwlock_waiting(&lock) == 1);
    test();
    join(start(fail_to_read, NULL));
    CHECK(fifo_rwlock_waiting(&lock) == 1);
    EXPECT(fifo_rwlock_unlock(&lock), 0);
    join(waiter);
    expect_free();
}

static void another_thread_can_neither_write_nor_unlock(void) { join(start(fail_to_write, NULL)); }

static void a_request_behind_its_own_write_fails(void) {
    EXPECT(fifo_rwlock_rdlock(&lock), EDEADLK);
    EXPECT(fifo_rwlock_wrlock(&lock), EDEADLK);
    EXPECT(fifo_rwlock_clockrdlock(&lock, CLOCK_MONOTONIC, &long_ago), EDEADLK);
    EXPECT(fifo_rwlock_acquire(&lock, FIFO_RWLOCK_WRITE | FIFO_RWLOCK_EXPEDITED, 1000), EDEADLK);
    EXPECT(fifo_rwlock_tryrdlock(&lock), EBUSY);
    EXPECT(fifo_rwlock_acquire(&lock, FIFO_RWLOCK_WRITE | FIFO_RWLOCK_EXPEDITED, FIFO_RWLOCK_POLL), EBUSY);
}

static void an_expedited_read_can_be_nested(void) {
    EXPECT(fifo_rwlock_acquire(&lock, FIFO_RWLOCK_READ | FIFO_RWLOCK_EXPEDITED, FIFO_RWLOCK_FOREVER), 0);
    EXPECT(fifo_rwlock_unlock(&lock), 0);
}

static void a_deadline_that_has_passed_tries_once(void) {
    EXPECT(fifo_rwlock_clockwrlock(&lock, CLOCK_REALTIME, &long_ago), 0);
    EXPECT(fifo_rwlock_unlock(&lock), 0);
}

static void too_many_reads_are_refused(void) {
    int reads = 0;
    while (fifo_rwlock_rdlock(&lock) == 0) reads++;
    CHECK(reads == 524287);
    EXPECT(fifo_rwlock_tryrdlock(&lock), EAGAIN);
    EXPECT(fifo_rwlock_unlock(&lock), 0);
    EXPECT(fifo_rwlock_rdlock(&lock), 0);
    while (reads-- > 0) EXPECT(fifo_rwlock_unlock(&lock), 0);
}

static void init_makes_a_lock_of_any_memory(void) {
    EXPECT(fifo_rwlock_destroy(&lock), 0);
    memset(&lock, 0xa5, sizeof lock);
    EXPECT(fifo_rwlock_init(&lock), 0);
}

static void in_a_child(void (*test)(void)) {
    int status;
    pid_t child = fork();
    if (child == 0) {
        alarm(60);
        test();
        _exit(0);
    }
    CHECK(waitpid(child, &status, 0) == child && status == 0);
}

static void unlock_the_write(void) {
    EXPECT(fifo_rwlock_unlock(&lock), 0);
    expect_free();
}

static void the_child_of_a_fork_can_release_the_write(void) { in_a_child(unlock_the_write); }

static void relays_fail_without_memory_for_their_stacks(void) {
    const struct rlimit none = {0, 0};
    CHECK(setrlimit(RLIMIT_AS, &none) == 0);
    EXPECT(fifo_rwlock_start_relays(1000), EAGAIN);
}

int main(void) {
    a_null_pointer_is_invalid();
    bad_flags_clocks_and_times_are_invalid_even_on_a_free_lock();
    expect_free();
    a_deadline_that_has_passed_tries_once();
    too_many_reads_are_refused();
    init_makes_a_lock_of_any_memory();
    while_held(fifo_rwlock_rdlock, another_thread_can_neither_write_nor_unlock);
    while_held(fifo_rwlock_wrlock, another_thread_can_neither_write_nor_unlock);
    while_held(fifo_rwlock_wrlock, a_request_behind_its_own_write_fails);
    while_held(fifo_rwlock_rdlock, an_expedited_read_can_be_nested);
    while_held(fifo_rwlock_wrlock, the_child_of_a_fork_can_release_the_write);
    in_a_child(relays_fail_without_memory_for_their_stacks);
}
