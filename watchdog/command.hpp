// A message on its way from the listener to the manager's cycle.
#ifndef PROXYCBF_WATCHDOG_COMMAND_HPP
#define PROXYCBF_WATCHDOG_COMMAND_HPP

#include <algorithm>
#include <array>
#include <chrono>
#include <cmath>
#include <vector>

#include "core.h"
#include "mailbox.hpp"

namespace proxycbf_ros {

// Bare commands, or a packet.
struct Command {
  std::array<double, WATCHDOG_PACKET_SIZE(WATCHDOG_MAX_JOINTS)> data;
  int size;
  std::chrono::nanoseconds received; // system time, or 0 if the middleware does not say
};

using Inbox = Mailbox<Command>;

// Returns false for a malformed message, which must not displace a good one that is still unread.
inline bool deliver(Inbox &inbox, const std::vector<double> &data, int joints, int interface,
                    std::chrono::nanoseconds received) {
  const int size = static_cast<int>(data.size());
  if (!std::all_of(data.begin(), data.end(), [](double x) { return std::isfinite(x); }) ||
      (size != joints && !watchdog_is_packet(data.data(), size, joints, interface)))
    return false;
  Command &command = inbox.draft();
  std::copy(data.begin(), data.end(), command.data.begin());
  command.size = size, command.received = received;
  inbox.post();
  return true;
}

} // namespace proxycbf_ros

#endif
