// Holds a simulator up, by blocking its update, until the node and /clock have caught up.
#ifndef PROXYCBF_WATCHDOG_LOCKSTEP_HPP
#define PROXYCBF_WATCHDOG_LOCKSTEP_HPP

#include <algorithm>
#include <chrono>
#include <thread>

#include "command.hpp"

namespace proxycbf_ros {

class Lockstep {
 public:
  // `wait_after` is in simulated s, and 0 never waits. `patience` is in wall s.
  Lockstep(double wait_after, double patience) : wait_after_(wait_after), patience_(patience) {}

  // The first command is waited for too, since its publisher may not have been discovered yet.
  void reset() { silence_ = waited_ = time_ = 0.0; }

  // Silence is counted in updates, since stamps may lag. The patience is for a whole silence, so
  // that a dead node stops the world only once.
  const Command *next_command(Inbox &inbox, double period) {
    silence_ += period;
    const Command *command = inbox.take();
    if (!command && waits() && silence_ > wait_after_ - 1e-9) {
      // The state that we wait on may have been skipped or lost. So each wait is short, twice as
      // long as the last, and is followed by a new state.
      const double wait = std::min(waited_ + kFirstWait, patience_ - waited_);
      command = inbox.await(wait);
      waited_ = std::min(waited_ + wait + 1e-9, patience_);
    }
    if (command) silence_ = waited_ = 0.0;
    return command;
  }

  // From Jazzy on, states are stamped by way of /clock. If that fell behind, and then jumped, the
  // node would see a gap that the arm never had.
  template <typename Clock>
  void await_clock(Clock clock, double stamp, double period) {
    time_ = std::max(time_ + period, stamp);
    if (!waits() || time_ - stamp < kClockLag * period) return;
    const auto deadline = std::chrono::steady_clock::now() + kClockPatience;
    while (time_ - clock() >= kClockLag * period) {
      if (std::chrono::steady_clock::now() > deadline) { // the world was reset
        time_ = stamp;
        return;
      }
      std::this_thread::sleep_for(kClockPoll);
    }
  }

 private:
  static constexpr double kFirstWait = 0.02; // s
  static constexpr double kClockLag = 1.5;   // periods
  static constexpr std::chrono::milliseconds kClockPatience{500};
  static constexpr std::chrono::microseconds kClockPoll{200};

  bool waits() const { return wait_after_ > 0.0 && waited_ < patience_; }

  double wait_after_, patience_, silence_ = 0.0, waited_ = 0.0;
  double time_ = 0.0; // the simulator's, by the count of updates
};

} // namespace proxycbf_ros

#endif
