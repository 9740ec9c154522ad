/* A bracketed block holds the lock, and each way out of it releases. */
#include "check.h"

static fifo_rwlock_t lock = FIFO_RWLOCK_INITIALIZER, other = FIFO_RWLOCK_INITIALIZER;

enum hold { FREE, READ, WRITTEN };

static enum hold hold_of(fifo_rwlock_t *which) {
    if (fifo_rwlock_trywrlock(which) == 0 && fifo_rwlock_unlock(which) == 0) return FREE;
    return fifo_rwlock_tryrdlock(which) == 0 && fifo_rwlock_unlock(which) == 0 ? READ : WRITTEN;
}

static enum hold leave_by_return(void) {
    FIFO_READER_BEGIN(&lock)
        return hold_of(&lock);
    FIFO_READER_END;
    return FREE;
}

static void leave_two_by_goto(void) {
    FIFO_WRITER_BEGIN(&lock) FIFO_READER_BEGIN(&other)
        if (hold_of(&lock) == WRITTEN && hold_of(&other) == READ) goto out;
    FIFO_READER_END; FIFO_WRITER_END;
    CHECK(false);
out:
    CHECK(hold_of(&lock) == FREE && hold_of(&other) == FREE);
}

static void break_and_continue_reach_the_loop_around_it(void) {
    int turn = 0;
    for (; turn < 9; turn++) {
        FIFO_WRITER_BEGIN(&lock)
            if (turn < 3) continue;
            break;
        FIFO_WRITER_END;
        CHECK(false);
    }
    CHECK(turn == 3 && hold_of(&lock) == FREE);
}

static void it_is_one_statement_and_evaluates_its_argument_once(bool enters) {
    int evaluations = 0;
    if (enters)
        FIFO_READER_BEGIN((evaluations++, &lock)) CHECK(hold_of(&lock) == READ); FIFO_READER_END;
    else
        CHECK(!enters);
    if (enters) FIFO_WRITER_BEGIN(&lock) evaluations++; FIFO_WRITER_END;
    CHECK(evaluations == 2 * enters && hold_of(&lock) == FREE);
}

static void a_failed_request_skips_the_block_and_releases_nothing(void) {
    FIFO_WRITER_BEGIN(&lock)
        FIFO_READER_BEGIN(&lock)
            CHECK(false);
        FIFO_READER_END;
        CHECK(errno == EDEADLK && hold_of(&lock) == WRITTEN);
    FIFO_WRITER_END;
}

int main(void) {
    CHECK(leave_by_return() == READ && hold_of(&lock) == FREE);
    leave_two_by_goto();
    break_and_continue_reach_the_loop_around_it();
    it_is_one_statement_and_evaluates_its_argument_once(true);
    it_is_one_statement_and_evaluates_its_argument_once(false);
    a_failed_request_skips_the_block_and_releases_nothing();
}
