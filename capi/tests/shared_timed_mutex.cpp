// fifo::shared_timed_mutex with the standard's guards, condition variable and clocks.
#include "check.h"

#include <condition_variable>
#include <fifo_rwlock.hpp>
#include <limits>
#include <mutex>
#include <shared_mutex>
#include <thread>

using namespace std::chrono;
using namespace std::chrono_literals;
using Mutex = fifo::shared_timed_mutex;

static_assert(!std::is_copy_constructible_v<Mutex> && !std::is_move_constructible_v<Mutex>);
static_assert(std::is_standard_layout_v<Mutex> && sizeof(Mutex) == sizeof(fifo_rwlock_t));

// This is taken before its definition's turn to be initialised. A constructor that was not constexpr
// would then wipe the hold.
extern Mutex early;
static const bool was_taken_early = early.try_lock();
Mutex early;

static Mutex mutex;

// Half the speed of the steady clock, so that a wait for it has to be made again.
struct SlowClock {
    using duration = nanoseconds;
    static time_point<SlowClock> now() { return time_point<SlowClock>(steady_clock::now().time_since_epoch() / 2); }
};

static void the_guards_exclude_as_they_should() {
    {
        std::shared_lock reading(mutex);
        std::thread([] { CHECK(std::shared_lock(mutex, std::try_to_lock) && !mutex.try_lock()); }).join();
    }
    Mutex other;
    std::scoped_lock writing(mutex, other);
    std::thread([&] { CHECK(!mutex.try_lock_shared() && !other.try_lock_shared()); }).join();
}

static void a_reader_and_a_writer_wait_on_a_condition_variable() {
    std::condition_variable_any changed;
    int stage = 0;
    std::unique_lock writing(mutex);
    std::thread reader([&] {
        mutex.lock();
        stage = 1;
        mutex.unlock();
        changed.notify_all();
        std::shared_lock reading(mutex);
        changed.wait(reading, [&] { return stage == 2; });
    });
    changed.wait(writing, [&] { return stage == 1; });
    stage = 2;
    changed.notify_all();
    writing.unlock();
    reader.join();
}

template <class Clock>
static void a_wait_lasts_until_its_deadline() {
    auto deadline = Clock::now() + 2ms;
    CHECK(!mutex.try_lock_until(deadline) && Clock::now() >= deadline);
    deadline = Clock::now() + 2ms;
    CHECK(!mutex.try_lock_shared_until(deadline) && Clock::now() >= deadline);
}

static void timed_requests_fail_behind_a_writer() {
    std::lock_guard writing(mutex);
    std::thread([] {
        auto begun = steady_clock::now();
        CHECK(!mutex.try_lock_for(1ms) && !mutex.try_lock_shared_for(duration<double>(0.001)));
        CHECK(steady_clock::now() - begun >= 2ms);
        a_wait_lasts_until_its_deadline<steady_clock>();
        a_wait_lasts_until_its_deadline<system_clock>();
        a_wait_lasts_until_its_deadline<SlowClock>();
        CHECK(!mutex.try_lock_for(hours::min()) && !mutex.try_lock_until(time_point<system_clock, hours>::min()));
        CHECK(!mutex.try_lock_for(duration<double>(std::numeric_limits<double>::quiet_NaN())));
    }).join();
}

template <class Guard, class Limit>
static void waits_in_the_queue(Limit limit) {
    std::unique_lock writing(mutex);
    std::thread waiter([&] { CHECK(Guard(mutex, limit).owns_lock()); });
    UNTIL(fifo_rwlock_waiting(mutex.native_handle()) == 1);
    writing.unlock();
    waiter.join();
}

template <class Guard>
static void a_limit_that_overflows_nanoseconds_is_no_limit() {
    waits_in_the_queue<Guard>(hours::max());
    waits_in_the_queue<Guard>(nanoseconds::max());
    waits_in_the_queue<Guard>(duration<uint64_t>::max());
    waits_in_the_queue<Guard>(duration<double>(std::numeric_limits<double>::infinity()));
    waits_in_the_queue<Guard>(steady_clock::time_point::max());
    waits_in_the_queue<Guard>(time_point<system_clock, hours>::max());
}

static void an_error_is_thrown_and_leaves_a_bracketed_block() {
    std::error_code error;
    try {
        FIFO_WRITER_BEGIN(mutex.native_handle())
            CHECK(!mutex.try_lock_until(steady_clock::time_point::max()));
            mutex.lock_shared();
        FIFO_WRITER_END;
    } catch (const std::system_error &thrown) {
        error = thrown.code();
    }
    CHECK(error == std::errc::resource_deadlock_would_occur);
    CHECK(std::unique_lock(mutex, 0s).owns_lock());
}

int main() {
    CHECK(was_taken_early && !early.try_lock_shared());
    early.unlock();
    the_guards_exclude_as_they_should();
    a_reader_and_a_writer_wait_on_a_condition_variable();
    timed_requests_fail_behind_a_writer();
    a_limit_that_overflows_nanoseconds_is_no_limit<std::unique_lock<Mutex>>();
    a_limit_that_overflows_nanoseconds_is_no_limit<std::shared_lock<Mutex>>();
    an_error_is_thrown_and_leaves_a_bracketed_block();
}
