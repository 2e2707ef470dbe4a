// All that the watchdog decides in a manager's cycle. It needs no ROS, so that tests can run it.
#ifndef PROXYCBF_WATCHDOG_CYCLE_HPP
#define PROXYCBF_WATCHDOG_CYCLE_HPP

#include <chrono>
#include <optional>

#include "command.hpp"
#include "core.h"
#include "lockstep.hpp"
#include "period.hpp"
#include "trail.hpp"

namespace proxycbf_ros {

class Cycle {
 public:
  // A simulator has a `lockstep`, even if that never waits.
  Cycle(int joints, int interface, std::optional<Lockstep> lockstep) : lockstep_(lockstep) {
    watchdog_start(&core, joints, interface, measured_.value());
  }

  // `rate` is the manager's, or 0 where it does not say, as on Humble. `now` is the system's time.
  void activate(unsigned rate, std::chrono::nanoseconds now) {
    rate_ = rate, activated_ = now;
    watchdog_start(&core, core.joints, core.interface, rate ? 1.0 / rate : measured_.value());
    inbox.take();
    trail_.clear();
    if (lockstep_) lockstep_->reset();
  }

  // The commands to apply, or null. `clock` returns the present time, on the clock of `time`.
  template <typename Clock>
  const double *update(const double *position, const double *velocity, double time, double period,
                       Clock clock) {
    if (!rate_) core.period = measured_.add(period);
    if (lockstep_) {
      trail_.add(position, core.joints);
      lockstep_->await_clock(clock, time, core.period);
    }
    const Command *command = lockstep_ ? lockstep_->next_command(inbox, core.period) : inbox.take();
    if (command && !predates_activation(*command))
      watchdog_offer(&core, command->data.data(), command->size, time_for(*command, time));
    return watchdog_update(&core, position, velocity);
  }

  Inbox inbox;
  Watchdog core;

 private:
  // The time of this update, on the clock that stamped the packet.
  double time_for(const Command &command, double now) const {
    if (!lockstep_ || command.size == core.joints) return now;
    const double stamp = command.data[PACKET_STAMP], period = core.period;
    const double *position = command.data.data() + PACKET_HEADER + ROW_POSITION * core.joints;
    return stamp + period * trail_.updates_since(position, core.joints, (now - stamp) / period);
  }

  // It may have waited in the middleware. Only a first command is asked, since the clock can jump.
  bool predates_activation(const Command &command) const {
    return core.phase == WATCHDOG_WAITING && command.received.count() > 0 &&
           command.received < activated_;
  }

  unsigned rate_ = 0;
  std::chrono::nanoseconds activated_{};
  Period measured_;
  Trail trail_;
  std::optional<Lockstep> lockstep_;
};

} // namespace proxycbf_ros

#endif
