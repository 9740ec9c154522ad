/* A reader-writer lock that is granted in order of arrival, and whose waiters lend their priority to
 * the threads that they wait for, readers included. It is for Linux, with GCC or Clang.
 *
 * Each function that returns an int returns 0 or an error number, and EINVAL for a null pointer. None
 * changes errno or is a cancellation point, and a signal does not end a wait. None may be called
 * from a signal handler. A lock must not be copied, or shared between processes.
 */
#ifndef FIFO_RWLOCK_H
#define FIFO_RWLOCK_H

#include <assert.h>
#include <errno.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/types.h>
#include <time.h>

#ifdef __cplusplus
extern "C" {
#endif

#define FIFO_RWLOCK_SIZE 384

typedef struct fifo_rwlock {
    unsigned char opaque[FIFO_RWLOCK_SIZE];
} __attribute__((aligned(8))) fifo_rwlock_t;

static_assert(sizeof(fifo_rwlock_t) == FIFO_RWLOCK_SIZE && __alignof__(fifo_rwlock_t) == 8,
              "the library expects this layout");
static_assert(sizeof(time_t) == sizeof(long), "the library does not support _TIME_BITS=64 on a 32-bit system");

/* An unlocked lock. So is one that is filled with zeros. A lock never allocates. */
#define FIFO_RWLOCK_INITIALIZER {{0}}

/* The flags of fifo_rwlock_acquire. */
#define FIFO_RWLOCK_READ 1
#define FIFO_RWLOCK_WRITE 2
#define FIFO_RWLOCK_EXPEDITED 4

/* The special timeouts of fifo_rwlock_acquire. */
#define FIFO_RWLOCK_POLL INT64_C(0)
#define FIFO_RWLOCK_FOREVER INT64_MAX

int fifo_rwlock_init(fifo_rwlock_t *lock);

/* EBUSY if the lock is held or has a waiter. Otherwise its memory may be freed once this returns, even
 * if another thread's fifo_rwlock_unlock has yet to: this waits until that call has finished with it.
 *
 * No other call may be in progress on a lock that is to be freed. A request that has only just begun
 * is not yet a waiter, so EBUSY cannot stand in for that rule. */
int fifo_rwlock_destroy(fifo_rwlock_t *lock);

/* Waits for the conflicting holders and for every earlier request. So a thread that is reading
 * already deadlocks if it reads again behind a waiting writer.
 *
 * EDEADLK if this thread holds the write. EAGAIN for a read if this thread holds 524,287 reads, on
 * all locks together. The requests below have these errors too. */
int fifo_rwlock_rdlock(fifo_rwlock_t *lock);
int fifo_rwlock_wrlock(fifo_rwlock_t *lock);

/* EBUSY if the request would have to wait, even for this thread's own write. */
int fifo_rwlock_tryrdlock(fifo_rwlock_t *lock);
int fifo_rwlock_trywrlock(fifo_rwlock_t *lock);

/* ETIMEDOUT if the clock reaches the deadline first. A deadline that has passed tries once. The
 * clock is read once, so setting it does not move the end of a wait that has begun.
 *
 * EINVAL unless the clock is CLOCK_MONOTONIC or CLOCK_REALTIME, and tv_nsec is 0 to 999,999,999. */
int fifo_rwlock_clockrdlock(fifo_rwlock_t *lock, clockid_t clock_id, const struct timespec *deadline);
int fifo_rwlock_clockwrlock(fifo_rwlock_t *lock, clockid_t clock_id, const struct timespec *deadline);

/* The general request. `flags` is FIFO_RWLOCK_READ or FIFO_RWLOCK_WRITE. With FIFO_RWLOCK_EXPEDITED
 * added, the request goes ahead of every waiter that is not expedited.
 *
 * ETIMEDOUT after `timeout_ns` on the monotonic clock, or EBUSY with FIFO_RWLOCK_POLL. EINVAL for
 * other flags or a negative timeout. */
int fifo_rwlock_acquire(fifo_rwlock_t *lock, int flags, int64_t timeout_ns);

/* Releases this thread's write, or one of its reads. EPERM if it holds neither. In the child of a
 * fork, the forking thread can release its write, but a read from before the fork is EPERM. */
int fifo_rwlock_unlock(fifo_rwlock_t *lock);

/* How many requests are waiting, or 0 for a null pointer. */
size_t fifo_rwlock_waiting(const fifo_rwlock_t *lock);

/* Starts relay threads until the process has `count`. They make timeouts prompt, and let a
 * SCHED_DEADLINE waiter lend a priority. Call it before pinning the calling thread to a CPU.
 *
 * ENOTSUP if the kernel lacks the futex calls, or EAGAIN or EPERM if a thread cannot be started. */
int fifo_rwlock_start_relays(size_t count);

/* Whether the kernel lends priorities. If it does not, as in some sandboxes, the order still holds. */
bool fifo_rwlock_inherits(void);

/* FIFO_READER_BEGIN(&lock) ... FIFO_READER_END; holds a read for the statements in between.
 *
 * Leaving them by return, goto, break, continue or an exception releases it. A longjmp does not, and
 * in C a thread's exit or cancellation does so only with -fexceptions. If the request fails, the
 * statements are skipped and errno is set to the error. */
#define FIFO_READER_BEGIN(lock) FIFO_RWLOCK_BEGIN_(lock, fifo_rwlock_rdlock, __COUNTER__)
#define FIFO_WRITER_BEGIN(lock) FIFO_RWLOCK_BEGIN_(lock, fifo_rwlock_wrlock, __COUNTER__)
#define FIFO_READER_END FIFO_RWLOCK_END_
#define FIFO_WRITER_END FIFO_RWLOCK_END_

/* The rest is private. The block is a statement expression, and not a `do`, so that `break` and
 * `continue` reach the loop around it. Each block's variable has a number, so that nested ones pass -Wshadow. */
#define FIFO_RWLOCK_BEGIN_(lock, request, number) FIFO_RWLOCK_NUMBERED_(lock, request, number)
#define FIFO_RWLOCK_NUMBERED_(lock, request, number)                                          \
    __extension__({                                                                           \
        fifo_rwlock_t *fifo_rwlock_held_##number __attribute__((cleanup(fifo_rwlock_leave_))) \
            = fifo_rwlock_enter_((lock), request);                                            \
        if (fifo_rwlock_held_##number) {
#define FIFO_RWLOCK_END_ } })

static inline fifo_rwlock_t *fifo_rwlock_enter_(fifo_rwlock_t *lock, int (*request)(fifo_rwlock_t *)) {
    int status = request(lock);
    if (status == 0) return lock;
    errno = status;
    return NULL;
}

static inline void fifo_rwlock_leave_(fifo_rwlock_t **held) {
    if (*held) fifo_rwlock_unlock(*held);
}

#ifdef __cplusplus
}
#endif

#endif
