#include <fifo_rwlock.h>

fifo_rwlock_t counter_lock = FIFO_RWLOCK_INITIALIZER;
uint64_t counter;

void count_in_c(void) {
    FIFO_WRITER_BEGIN(&counter_lock)
        counter++;
    FIFO_WRITER_END;
}
