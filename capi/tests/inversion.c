/* An urgent writer waits for a low reader, while a medium thread is ready to run. With
 * pthread_rwlock_t the medium thread goes first, and could keep the writer waiting for ever.
 *
 * All the threads are SCHED_FIFO on one CPU, so the order is certain and no thread has to be busy. */
#include "check.h"

#include <semaphore.h>

enum { LOW = 10, MEDIUM = 20, HIGH = 30, MAIN = 40 };

static fifo_rwlock_t ours = FIFO_RWLOCK_INITIALIZER;
static pthread_rwlock_t theirs = PTHREAD_RWLOCK_INITIALIZER;
static bool is_ours;
static sem_t is_reading;
static char order[32];

static void unlock(void) { CHECK((is_ours ? fifo_rwlock_unlock(&ours) : pthread_rwlock_unlock(&theirs)) == 0); }

static void *low(void *unused) {
    CHECK((is_ours ? fifo_rwlock_rdlock(&ours) : pthread_rwlock_rdlock(&theirs)) == 0);
    /* The main thread pre-empts this one here. */
    sem_post(&is_reading);
    strcat(order, "low ");
    unlock();
    return unused;
}

static void *medium(void *unused) {
    strcat(order, "medium ");
    return unused;
}

static void *high(void *unused) {
    CHECK((is_ours ? fifo_rwlock_wrlock(&ours) : pthread_rwlock_wrlock(&theirs)) == 0);
    strcat(order, "high ");
    unlock();
    return unused;
}

/* The thread inherits this one's priority, and so does not run before it has been lowered. */
static pthread_t start_at(int priority, void *(*run)(void *)) {
    pthread_t thread = start(run, NULL);
    CHECK(pthread_setschedprio(thread, priority) == 0);
    return thread;
}

static const char *play(bool with_ours) {
    is_ours = with_ours;
    order[0] = '\0';
    pthread_t reader = start_at(LOW, low);
    sem_wait(&is_reading);
    pthread_t bystander = start_at(MEDIUM, medium), writer = start_at(HIGH, high);
    join(writer);
    join(bystander);
    join(reader);
    return order;
}

int main(void) {
    cpu_set_t cpus;
    CPU_ZERO(&cpus);
    CPU_SET((size_t)sched_getcpu(), &cpus);
    CHECK(sched_setaffinity(0, sizeof cpus, &cpus) == 0);
    const struct sched_param priority = {.sched_priority = MAIN};
    if (pthread_setschedparam(pthread_self(), SCHED_FIFO, &priority) != 0) return skip("it needs CAP_SYS_NICE");
    sem_init(&is_reading, 0, 0);

    CHECK_TEXT(play(false), "medium low high ");
    CHECK_TEXT(play(true), "low high medium ");
}
