// Publishes the watchdog's reports from a thread of its own, since publishing may block.
#ifndef PROXYCBF_WATCHDOG_REPORTER_HPP
#define PROXYCBF_WATCHDOG_REPORTER_HPP

#include <array>
#include <atomic>
#include <rclcpp/publisher.hpp>
#include <std_msgs/msg/float64_multi_array.hpp>
#include <thread>
#include <utility>

#include "core.h"
#include "mailbox.hpp"

namespace proxycbf_ros {

// realtime_tools' publisher polls, and its interface differs between the distributions.
class Reporter {
  using Floats = std_msgs::msg::Float64MultiArray;

 public:
  Reporter(rclcpp::Publisher<Floats>::SharedPtr publisher, int joints)
      : publisher_(std::move(publisher)),
        size_(WATCHDOG_REPORT_SIZE(joints)),
        thread_([this] { run(); }) {}

  ~Reporter() {
    running_ = false;
    outbox_.post();
    thread_.join();
  }

  void report_if_due(Watchdog &core, double now) {
    if (watchdog_report(&core, now, outbox_.draft().data())) outbox_.post();
  }

 private:
  void run() {
    Floats message;
    while (running_) {
      const auto *report = outbox_.await(60.0);
      if (!report || !running_) continue;
      message.data.assign(report->begin(), report->begin() + size_);
      try {
        publisher_->publish(message);
      } catch (const rclcpp::exceptions::RCLError &) {
        // A lost report must not end the manager. The next one replaces it.
      }
    }
  }

  rclcpp::Publisher<Floats>::SharedPtr publisher_;
  int size_;
  Mailbox<std::array<double, WATCHDOG_REPORT_SIZE(WATCHDOG_MAX_JOINTS)>> outbox_;
  std::atomic<bool> running_{true};
  std::thread thread_;
};

} // namespace proxycbf_ros

#endif
