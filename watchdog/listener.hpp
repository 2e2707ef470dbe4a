// Receives the commands on a thread of its own. The manager's executor is shared with every
// controller and service, and anything that holds it up would delay them.
#ifndef PROXYCBF_WATCHDOG_LISTENER_HPP
#define PROXYCBF_WATCHDOG_LISTENER_HPP

#include <atomic>
#include <chrono>
#include <rclcpp/wait_set.hpp>
#include <rclcpp_lifecycle/lifecycle_node.hpp>
#include <std_msgs/msg/float64_multi_array.hpp>
#include <thread>

#include "command.hpp"

namespace proxycbf_ros {

class Listener {
  using Floats = std_msgs::msg::Float64MultiArray;

 public:
  Listener(rclcpp_lifecycle::LifecycleNode &node, Inbox &inbox, int joints, int interface)
      : inbox_(inbox), joints_(joints), interface_(interface), logger_(node.get_logger()) {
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

 private:
  static constexpr std::chrono::milliseconds kLookPeriod{100}, kComplaintPeriod{1000};

  void run() {
    Floats message;
    rclcpp::MessageInfo info;
    while (running_) {
      try {
        if (arrivals_.wait(kLookPeriod).kind() != rclcpp::WaitResultKind::Ready) continue;
        if (subscription_->take(message, info)) receive(message.data, info);
      } catch (const std::exception &) { // as when ROS shuts down; the watchdog holds the arm
        std::this_thread::sleep_for(kLookPeriod);
      }
    }
  }

  void receive(const std::vector<double> &data, const rclcpp::MessageInfo &info) {
    const std::chrono::nanoseconds received(info.get_rmw_message_info().received_timestamp);
    if (!deliver(inbox_, data, joints_, interface_, received)) {
      RCLCPP_ERROR_THROTTLE(
          logger_, clock_, kComplaintPeriod.count(),
          "Dropped a command of %zu numbers: it is neither %d finite commands nor "
          "a packet of format %d. Give the node the same joints and interface, and run both "
          "from the same release.",
          data.size(), joints_, WATCHDOG_FORMAT + interface_);
    }
  }

  Inbox &inbox_;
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
