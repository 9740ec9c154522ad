// The lock of fifo_rwlock.h, with the members of std::shared_timed_mutex.
#ifndef FIFO_RWLOCK_HPP
#define FIFO_RWLOCK_HPP

#include "fifo_rwlock.h"

#include <chrono>
#include <cstdlib>
#include <system_error>

namespace fifo {

// Where a C request fails with EDEADLK or EAGAIN, lock and lock_shared throw std::system_error, or
// abort if exceptions are off. The try_ members return false.
class shared_timed_mutex {
public:
    using native_handle_type = fifo_rwlock_t *;

    constexpr shared_timed_mutex() noexcept = default;
    shared_timed_mutex(const shared_timed_mutex &) = delete;
    shared_timed_mutex &operator=(const shared_timed_mutex &) = delete;
    ~shared_timed_mutex() { fifo_rwlock_destroy(&lock_); }

    void lock() { check(fifo_rwlock_wrlock(&lock_)); }
    bool try_lock() noexcept { return fifo_rwlock_trywrlock(&lock_) == 0; }
    void unlock() noexcept { fifo_rwlock_unlock(&lock_); }

    template <class Rep, class Period>
    bool try_lock_for(const std::chrono::duration<Rep, Period> &timeout) {
        return acquire_for(FIFO_RWLOCK_WRITE, timeout) == 0;
    }

    template <class Clock, class Duration>
    bool try_lock_until(const std::chrono::time_point<Clock, Duration> &deadline) {
        return acquire_until<Clock>(FIFO_RWLOCK_WRITE, deadline.time_since_epoch()) == 0;
    }

    void lock_shared() { check(fifo_rwlock_rdlock(&lock_)); }
    bool try_lock_shared() noexcept { return fifo_rwlock_tryrdlock(&lock_) == 0; }
    void unlock_shared() noexcept { fifo_rwlock_unlock(&lock_); }

    template <class Rep, class Period>
    bool try_lock_shared_for(const std::chrono::duration<Rep, Period> &timeout) {
        return acquire_for(FIFO_RWLOCK_READ, timeout) == 0;
    }

    template <class Clock, class Duration>
    bool try_lock_shared_until(const std::chrono::time_point<Clock, Duration> &deadline) {
        return acquire_until<Clock>(FIFO_RWLOCK_READ, deadline.time_since_epoch()) == 0;
    }

    // For the C calls, such as an expedited request.
    native_handle_type native_handle() noexcept { return &lock_; }

private:
    // Any duration converts to this without overflow, which is not so of std::chrono::nanoseconds.
    using nanoseconds = std::chrono::duration<long double, std::nano>;

    int acquire_for(int flags, nanoseconds timeout) noexcept {
        // A timeout that is not a number polls.
        if (!(timeout.count() > 0)) return fifo_rwlock_acquire(&lock_, flags, FIFO_RWLOCK_POLL);
        if (timeout.count() >= 9e18L) return fifo_rwlock_acquire(&lock_, flags, FIFO_RWLOCK_FOREVER);
        return fifo_rwlock_acquire(&lock_, flags, static_cast<int64_t>(timeout.count()) + 1);
    }

    // If Clock is set back or runs slow, the request times out early and joins the queue again.
    template <class Clock>
    int acquire_until(int flags, nanoseconds deadline) {
        auto left = [&] { return deadline - nanoseconds(Clock::now().time_since_epoch()); };
        int status;
        do {
            status = acquire_for(flags, left());
        } while (status == ETIMEDOUT && left().count() > 0);
        return status;
    }

    static void check(int status) {
        if (status == 0) return;
#ifdef __cpp_exceptions
        throw std::system_error(status, std::generic_category(), "fifo::shared_timed_mutex");
#else
        std::abort();
#endif
    }

    fifo_rwlock_t lock_ = FIFO_RWLOCK_INITIALIZER;
};

} // namespace fifo

#endif
