/* Requests are granted in order of arrival, whichever call makes them. */
#include "check.h"

#include <stdatomic.h>

enum { MAX_ACTORS = 12 };

enum call { BLOCKING, WITH_A_CLOCK, ACQUIRE };

enum state { ASKING, INSIDE, TOLD_TO_LEAVE };

/* A thread with a name such as R1, or W2! for an expedited write. */
struct actor {
    char name[8];
    enum call call;
    _Atomic enum state state;
    pthread_t thread;
};

static fifo_rwlock_t lock = FIFO_RWLOCK_INITIALIZER;

static int ask(const struct actor *actor) {
    bool reads = actor->name[0] == 'R';
    int flags = reads ? FIFO_RWLOCK_READ : FIFO_RWLOCK_WRITE;
    if (strchr(actor->name, '!')) return fifo_rwlock_acquire(&lock, flags | FIFO_RWLOCK_EXPEDITED, FIFO_RWLOCK_FOREVER);
    if (actor->call == ACQUIRE) return fifo_rwlock_acquire(&lock, flags, FIFO_RWLOCK_FOREVER - 1);
    if (actor->call == BLOCKING) return reads ? fifo_rwlock_rdlock(&lock) : fifo_rwlock_wrlock(&lock);
    /* The writers' deadline is the last that a timespec can hold. */
    struct timespec later = {time(NULL) + 3600, 0}, last = {(time_t)(~0UL >> 1), 999999999};
    return reads ? fifo_rwlock_clockrdlock(&lock, CLOCK_REALTIME, &later)
                 : fifo_rwlock_clockwrlock(&lock, CLOCK_MONOTONIC, &last);
}

static void *act(void *argument) {
    struct actor *actor = argument;
    EXPECT(ask(actor), 0);
    actor->state = INSIDE;
    UNTIL(actor->state == TOLD_TO_LEAVE);
    EXPECT(fifo_rwlock_unlock(&lock), 0);
    return NULL;
}

static size_t count_inside(const struct actor *actors, size_t count) {
    size_t inside = 0;
    for (size_t i = 0; i < count; i++) inside += actors[i].state == INSIDE;
    return inside;
}

/* Queues the script's requests behind a writer. Returns who held the lock in turn, with those that
 * held it together in braces. */
static const char *run(const char *script, enum call call) {
    static char order[128];
    struct actor actors[MAX_ACTORS] = {0};
    size_t count = 0;
    EXPECT(fifo_rwlock_wrlock(&lock), 0);
    for (int used; *script && sscanf(script, "%7s%n", actors[count].name, &used) == 1; script += used) {
        actors[count].call = call;
        actors[count].thread = start(act, &actors[count]);
        count++;
        UNTIL(fifo_rwlock_waiting(&lock) == count);
    }
    EXPECT(fifo_rwlock_unlock(&lock), 0);

    char *end = order;
    for (size_t left = count; left > 0;) {
        UNTIL(count_inside(actors, count) + fifo_rwlock_waiting(&lock) == left);
        struct actor *batch[MAX_ACTORS];
        size_t size = 0;
        for (size_t i = 0; i < count; i++) {
            if (actors[i].state == INSIDE) batch[size++] = &actors[i];
        }
        for (size_t i = 0; i < size; i++) {
            const char *open = size > 1 && i == 0 ? "{" : "", *close = size > 1 && i == size - 1 ? "}" : "";
            end += sprintf(end, " %s%s%s", open, batch[i]->name, close);
            batch[i]->state = TOLD_TO_LEAVE;
            join(batch[i]->thread);
        }
        left -= size;
    }
    return order + 1;
}

int main(void) {
    for (enum call call = BLOCKING; call <= ACQUIRE; call++) {
        CHECK_TEXT(run("R1 R2 R3 R4 W1 W2 R5 R6 W3 R7 W4 R8", call), "{R1 R2 R3 R4} W1 W2 {R5 R6} W3 R7 W4 R8");
        CHECK_TEXT(run("R1 R2 W2 W3! R4! R3", call), "W3! {R1 R2 R4!} W2 R3");
    }
}
