/* A lock may be destroyed and freed while an earlier unlock has yet to return.
 *
 * The *releaser* runs its unlock one instruction at a time. From some change of the lock's bytes on,
 * it is frozen after each instruction until the *successor* can get no further. The successor takes
 * the lock, unlocks it, destroys it and frees it. Each scene is played from each such change.
 *
 * A late access is caught by the address sanitizer, or without that by a page that cannot be read. */
#include "check.h"

#ifndef __x86_64__
int main(void) { return skip("it steps through instructions only on x86-64"); }
#else

#include <fcntl.h>
#include <semaphore.h>
#include <signal.h>
#include <stdatomic.h>
#include <sys/mman.h>

enum { TRAP_FLAG = 0x100 };

/* Where the successor is when the unlock begins. The lock records the first of two readers in one
 * way, and the second in another. */
enum place { OUTSIDE, QUEUED, READING_FIRST, READING_SECOND };

struct scene {
    int releasers_access;
    /* Whether another thread has come and gone during the hold, which makes the unlock do more. */
    bool had_company;
    enum place place;
};

static struct scene scene;
static fifo_rwlock_t *lock, last_seen;
static int changes_to_go, successors_stat, freed_early;
static sem_t may_go_on;
static atomic_bool has_begun, releaser_holds, is_in_place, is_stepping, is_freed;

#ifdef __SANITIZE_ADDRESS__
static void *allocate(void) { return malloc(sizeof *lock); }
static void deallocate(void) { free(lock); }

/* The sanitizer calls this before its report, which would take minutes one instruction at a time. */
void __asan_on_error(void) { is_stepping = false; }
#else
static void *allocate(void) { return mmap(NULL, sizeof *lock, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0); }
static void deallocate(void) { CHECK(mprotect(lock, sizeof *lock, PROT_NONE) == 0); }
#endif

static void *succeed(void *unused) {
    successors_stat = open("/proc/thread-self/stat", O_RDONLY);
    if (scene.place == READING_FIRST) EXPECT(fifo_rwlock_rdlock(lock), 0);
    has_begun = true;
    UNTIL(releaser_holds);
    if (scene.had_company) {
        if (fifo_rwlock_tryrdlock(lock) == 0) EXPECT(fifo_rwlock_unlock(lock), 0);
        EXPECT(fifo_rwlock_acquire(lock, FIFO_RWLOCK_WRITE, 100000), ETIMEDOUT);
    }
    if (scene.place == READING_SECOND) EXPECT(fifo_rwlock_rdlock(lock), 0);
    is_in_place = true;
    if (scene.place == QUEUED) EXPECT(fifo_rwlock_wrlock(lock), 0);

    sem_wait(&may_go_on);
    if (scene.place >= READING_FIRST) EXPECT(fifo_rwlock_unlock(lock), 0);
    if (scene.place != QUEUED) EXPECT(fifo_rwlock_wrlock(lock), 0);
    EXPECT(fifo_rwlock_unlock(lock), 0);
    EXPECT(fifo_rwlock_destroy(lock), 0);
    deallocate();
    is_freed = true;
    return unused;
}

static bool successor_is_running(void) {
    char stat[64] = "";
    return pread(successors_stat, stat, sizeof stat - 1, 0) > 0 && strstr(stat, ") R ");
}

/* The limit is for a successor that waits for the releaser without sleeping. */
static void let_the_successor_run(void) {
    for (int naps = 0; naps < 200 && !is_freed && successor_is_running(); naps++) usleep(20);
}

/* Runs on the releaser when it raises SIGTRAP, and then after each of its instructions. */
static void step(int number, siginfo_t *info, void *context) {
    (void)number, (void)info;
    int saved = errno;
    greg_t *flags = &((ucontext_t *)context)->uc_mcontext.gregs[REG_EFL];
    *flags = is_stepping ? *flags | TRAP_FLAG : *flags & ~TRAP_FLAG;
    if (changes_to_go > 0 && memcmp(lock, &last_seen, sizeof last_seen) != 0) {
        last_seen = *lock;
        if (--changes_to_go == 0) sem_post(&may_go_on);
    }
    if (changes_to_go == 0) let_the_successor_run();
    errno = saved;
}

/* Returns false if the unlock did not make that many changes. */
static bool play_from_change(int change) {
    lock = allocate();
    EXPECT(fifo_rwlock_init(lock), 0);
    has_begun = releaser_holds = is_in_place = is_freed = false;
    pthread_t successor = start(succeed, NULL);
    UNTIL(has_begun);
    EXPECT(fifo_rwlock_acquire(lock, scene.releasers_access, FIFO_RWLOCK_FOREVER), 0);
    releaser_holds = true;
    UNTIL(is_in_place && fifo_rwlock_waiting(lock) == (scene.place == QUEUED) && !successor_is_running());

    /* The first step finds a change, so that the first play lets the successor go at once. */
    memset(&last_seen, 0xff, sizeof last_seen);
    changes_to_go = change;
    is_stepping = true;
    raise(SIGTRAP);
    int status = fifo_rwlock_unlock(lock);
    freed_early += is_freed;
    is_stepping = false;

    CHECK(status == 0);
    if (changes_to_go > 0) sem_post(&may_go_on);
    join(successor);
    close(successors_stat);
    return changes_to_go == 0;
}

int main(void) {
    const struct sigaction action = {.sa_sigaction = step, .sa_flags = SA_SIGINFO};
    sigaction(SIGTRAP, &action, NULL);
    sem_init(&may_go_on, 0, 0);
    const int read = FIFO_RWLOCK_READ, write = FIFO_RWLOCK_WRITE;
    const struct scene scenes[] = {
        {write, false, OUTSIDE},      {write, true, OUTSIDE},      {write, false, QUEUED},
        {read, false, OUTSIDE},       {read, true, OUTSIDE},       {read, false, QUEUED},
        {read, false, READING_FIRST}, {read, true, READING_FIRST}, {read, false, READING_SECOND},
    };
    for (size_t i = 0; i < sizeof scenes / sizeof scenes[0]; i++) {
        scene = scenes[i];
        freed_early = 0;
        int plays = 1;
        while (play_from_change(plays)) plays++;
        CHECK(plays > 2 && freed_early > 0);
    }
}
#endif
