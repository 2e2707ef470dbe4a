// Receives the commands on a thread of its own. The manager's executor is shared with every
// controller and service, and anything that holds it up would delay them.
#ifndef PROXYCBF_WATCHDOG_LISTENER_HPP
#define PROXYCBF_WATCHDOG_LISTENER_HPP

#include <algorithm>
#include <array>
#include <atomic>
#include <chrono>
#include <cmath>
#include <rclcpp/wait_set.hpp>
#include <rclcpp_lifecycle/lifecycle_node.hpp>
#include <std_msgs/msg/float64_multi_array.hpp>
#include <thread>

#include "core.h"
#include "mailbox.hpp"

namespace proxycbf_ros {

// Bare commands, or a packet.
struct Command {
  std::array<double, WATCHDOG_PACKET_SIZE(WATCHDOG_MAX_JOINTS)> data;
  int size;
  std::chrono::nanoseconds received; // system time, or 0 if the middleware does not say
};

class Listener {
  using Floats = std_msgs::msg::Float64MultiArray;

 public:
  Listener(rclcpp_lifecycle::LifecycleNode &node, int joints, int interface)
      : joints_(joints), interface_(interface), logger_(node.get_logger()) {
    rclcpp::SubscriptionOptions options;
    options.callback_group = group_ =
        node.create_callback_group(rclcpp::CallbackGroupType::MutuallyExclusive, false);
    // Best effort, since a command that is sent again would be stale, and hold up the next.
    subscription_ = node.create_subscription<Floats>(
        "~/commands", rclcpp::QoS(1).best_effort(), [](const Floats &) {}, options);
    arrivals_.add_subscription(subscription_);
    thread_ = std::thread([this] { run(); });
  }

  ~Listener() {
    running_ = false;
    thread_.join();
  }

  Mailbox<Command> inbox;

 private:
  static constexpr std::chrono::milliseconds kLookPeriod{100}, kComplaintPeriod{1000};

  void run() {
    Floats message;
    rclcpp::MessageInfo info;
    while (running_) {
      try {
        if (arrivals_.wait(kLookPeriod).kind() != rclcpp::WaitResultKind::Ready) continue;
        if (subscription_->take(message, info)) deliver(message.data, info);
      } catch (const std::exception &) { // as when ROS shuts down; the watchdog holds the arm
        std::this_thread::sleep_for(kLookPeriod);
      }
    }
  }

  void deliver(const std::vector<double> &data, const rclcpp::MessageInfo &info) {
    const int size = static_cast<int>(data.size());
    const bool finite =
        std::all_of(data.begin(), data.end(), [](double x) { return std::isfinite(x); });
    if (!finite ||
        (size != joints_ && !watchdog_is_packet(data.data(), size, joints_, interface_))) {
      RCLCPP_ERROR_THROTTLE(
          logger_, clock_, kComplaintPeriod.count(),
          "Dropped a command of %d numbers: it is neither %d finite commands nor "
          "a packet of format %d. Give the node the same joints and interface, and run both "
          "from the same release.",
          size, joints_, WATCHDOG_FORMAT + interface_);
      return;
    }
    Command &command = inbox.draft();
    std::copy(data.begin(), data.end(), command.data.begin());
    command.size = size;
    command.received = std::chrono::nanoseconds(info.get_rmw_message_info().received_timestamp);
    inbox.post();
  }

  int joints_, interface_;
  rclcpp::Logger logger_;
  rclcpp::Clock clock_{RCL_STEADY_TIME};
  rclcpp::CallbackGroup::SharedPtr group_;
  rclcpp::Subscription<Floats>::SharedPtr subscription_;
  rclcpp::WaitSet arrivals_;
  std::atomic<bool> running_{true};
  std::thread thread_;
};

} // namespace proxycbf_ros

#endif
