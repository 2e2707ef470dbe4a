// Hands the newest value from one thread to another, with no lock and no allocation.
#ifndef PROXYCBF_WATCHDOG_MAILBOX_HPP
#define PROXYCBF_WATCHDOG_MAILBOX_HPP

#include <semaphore.h>

#include <array>
#include <atomic>
#include <cerrno>
#include <cmath>
#include <ctime>

namespace proxycbf_ros {

// The writer and the reader each own one of three slots, and swap theirs for the third.
template <typename Letter>
class Mailbox {
 public:
  Mailbox() { sem_init(&unread_, 0, 0); }
  ~Mailbox() { sem_destroy(&unread_); }
  Mailbox(const Mailbox &) = delete;
  Mailbox &operator=(const Mailbox &) = delete;

  // The writer fills this, and then posts it in place of any letter that is still unread.
  Letter &draft() { return slots_[writing_]; }

  void post() {
    const unsigned replaced = spare_.exchange(writing_ | kUnread);
    writing_ = replaced & ~kUnread;
    if (!(replaced & kUnread)) sem_post(&unread_);
  }

  // The unread letter, or null. It is valid until the next one is taken.
  const Letter *take() { return sem_trywait(&unread_) == 0 ? collect() : nullptr; }

  // As take, but blocks for up to `patience` seconds.
  const Letter *await(double patience) {
    timespec deadline;
    clock_gettime(CLOCK_MONOTONIC, &deadline);
    const long long nanoseconds = deadline.tv_nsec + std::llround(patience * 1e9);
    deadline.tv_sec += nanoseconds / 1000000000;
    deadline.tv_nsec = nanoseconds % 1000000000;
    while (sem_clockwait(&unread_, CLOCK_MONOTONIC, &deadline) != 0)
      if (errno != EINTR) return nullptr;
    return collect();
  }

 private:
  static constexpr unsigned kUnread = 4;

  const Letter *collect() {
    reading_ = spare_.exchange(reading_) & ~kUnread;
    return &slots_[reading_];
  }

  std::array<Letter, 3> slots_{};
  unsigned writing_ = 0, reading_ = 1;
  std::atomic<unsigned> spare_{2};
  sem_t unread_;
};

} // namespace proxycbf_ros

#endif
