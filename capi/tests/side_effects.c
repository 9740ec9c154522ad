/* No call is a cancellation point, no request allocates, and a signal does not end a wait. */
#include "check.h"

#include <malloc.h>
#include <signal.h>
#include <stdatomic.h>

static fifo_rwlock_t lock = FIFO_RWLOCK_INITIALIZER;

static atomic_bool is_patient, has_finished, was_signalled;

/* This counts a block that has been freed too, since glibc keeps it for the same thread. */
static size_t allocated(void) { return mallinfo2().uordblks; }

static void note_the_signal(int number) { was_signalled = number == SIGUSR1; }

static void *make_each_call_while_cancelled(void *unused) {
    pthread_cancel(pthread_self());
    size_t before = allocated();
    EXPECT(fifo_rwlock_inherits(), true);
    EXPECT(fifo_rwlock_acquire(&lock, FIFO_RWLOCK_READ, 2000000), ETIMEDOUT);
    CHECK(allocated() == before);
    EXPECT(fifo_rwlock_start_relays(2), 0);
    CHECK(allocated() > before);

    before = allocated();
    EXPECT(fifo_rwlock_acquire(&lock, FIFO_RWLOCK_WRITE, 2000000), ETIMEDOUT);
    is_patient = true;
    EXPECT(fifo_rwlock_wrlock(&lock), 0);
    EXPECT(fifo_rwlock_unlock(&lock), 0);
    EXPECT(fifo_rwlock_destroy(&lock), 0);
    CHECK(allocated() == before);
    has_finished = true;
    pthread_testcancel();
    return unused;
}

int main(void) {
    /* It has no SA_RESTART. */
    const struct sigaction action = {.sa_handler = note_the_signal};
    sigaction(SIGUSR1, &action, NULL);

    EXPECT(fifo_rwlock_wrlock(&lock), 0);
    pthread_t thread = start(make_each_call_while_cancelled, NULL);
    UNTIL(is_patient && fifo_rwlock_waiting(&lock) == 1);
    pthread_kill(thread, SIGUSR1);
    UNTIL(was_signalled);
    CHECK(fifo_rwlock_waiting(&lock) == 1);
    EXPECT(fifo_rwlock_unlock(&lock), 0);
    CHECK(join(thread) == PTHREAD_CANCELED && has_finished);
}
