// The ros2_control controller around core.h. It stands where a forward effort controller would.
#include <algorithm>
#include <chrono>
#include <controller_interface/controller_interface.hpp>
#include <memory>
#include <pluginlib/class_list_macros.hpp>
#include <string>
#include <vector>

#include "core.h"
#include "mailbox.hpp"
#include "reporter.hpp"

namespace proxycbf_ros {
namespace {

using controller_interface::CallbackReturn;
using controller_interface::InterfaceConfiguration;

constexpr double kUsualPatience = 0.25; // s
// Humble does not tell a controller the manager's rate, so the period is learnt from this one on.
constexpr double kFirstPeriod = 0.001, kPeriodWeight = 0.05;
constexpr int kWarningInterval = 1000; // ms

struct Command {
  std::array<double, WATCHDOG_PACKET_SIZE(WATCHDOG_MAX_JOINTS)> data;
  int size;
  std::chrono::nanoseconds received; // system time, or 0 if the middleware does not say
};

// get_optional replaces get_value in the course of Jazzy. The int overload wins where it exists.
template <typename Interface>
auto read(const Interface &state, int) -> decltype(state.get_optional().value_or(0.0)) {
  return state.get_optional().value_or(NAN);
}

template <typename Interface>
double read(const Interface &state, long) {
  return state.get_value();
}

} // namespace

class WatchdogController : public controller_interface::ControllerInterface {
 public:
  CallbackReturn on_init() override {
    try {
      auto_declare<std::vector<std::string>>("joints", {});
      auto_declare<double>("simulator.wait_after", 0.0);
      auto_declare<double>("simulator.patience", kUsualPatience);
    } catch (const std::exception &error) {
      return refuse(std::string(error.what()) +
                    " Give joints as a list of names, and times with a decimal point.");
    }
    return CallbackReturn::SUCCESS;
  }

  InterfaceConfiguration command_interface_configuration() const override {
    return interfaces({"effort"});
  }

  InterfaceConfiguration state_interface_configuration() const override {
    return interfaces({"position", "velocity"});
  }

  CallbackReturn on_configure(const rclcpp_lifecycle::State &) override {
    const auto node = get_node();
    joints_ = node->get_parameter("joints").as_string_array();
    wait_after_ = node->get_parameter("simulator.wait_after").as_double();
    patience_ = node->get_parameter("simulator.patience").as_double();
    if (joints_.empty() || joints_.size() > WATCHDOG_MAX_JOINTS)
      return refuse("joints has " + std::to_string(joints_.size()) + " names; allowed: 1 to " +
                    std::to_string(WATCHDOG_MAX_JOINTS) + ". Give the node's, in the same order.");
    if (!(wait_after_ >= 0.0 && patience_ > 0.0 && patience_ <= 60.0))
      return refuse(
          "Give a simulator.wait_after of 0 s or more, and a simulator.patience of "
          "over 0 and up to 60 s.");
    if (wait_after_ > 0.0 && !node->get_parameter("use_sim_time").as_bool())
      return refuse(
          "simulator.wait_after blocks the manager, which only a simulator bears, but "
          "use_sim_time is false. Remove simulator.wait_after.");

    const int count = static_cast<int>(joints_.size());
    reporter_ = std::make_unique<Reporter>(
        rclcpp::create_publisher<Floats>(*node, "~/commands/watchdog", rclcpp::QoS(1)), count);
    // Best effort, since a command that is sent again would be stale, and hold up the next.
    subscription_ = node->create_subscription<Floats>(
        "~/commands", rclcpp::QoS(1).best_effort(),
        [this, count](const Floats &message, const rclcpp::MessageInfo &info) {
          receive(message.data, count, info);
        });
    return CallbackReturn::SUCCESS;
  }

  CallbackReturn on_cleanup(const rclcpp_lifecycle::State &) override {
    subscription_.reset();
    reporter_.reset();
    return CallbackReturn::SUCCESS;
  }

  CallbackReturn on_activate(const rclcpp_lifecycle::State &) override {
    const unsigned rate = get_update_rate();
    watchdog_start(&core_, static_cast<int>(joints_.size()), rate ? 1.0 / rate : kFirstPeriod);
    activated_ = std::chrono::system_clock::now().time_since_epoch();
    inbox_.take();
    expecting_ = false;
    return CallbackReturn::SUCCESS;
  }

  controller_interface::return_type update(const rclcpp::Time &time,
                                           const rclcpp::Duration &period) override {
    if (!get_update_rate()) learn_period(period.seconds());
    if (const Command *command = next_command(); command && !predates_activation(*command))
      watchdog_offer(&core_, command->data.data(), command->size, time.seconds());

    const size_t count = joints_.size();
    double position[WATCHDOG_MAX_JOINTS], velocity[WATCHDOG_MAX_JOINTS];
    for (size_t i = 0; i < count; i++) {
      position[i] = read(state_interfaces_[i], 0);
      velocity[i] = read(state_interfaces_[count + i], 0);
    }
    // A write that fails leaves the last torque for a period. An error would leave it for ever.
    if (const double *torque = watchdog_update(&core_, position, velocity))
      for (size_t i = 0; i < count; i++)
        static_cast<void>(command_interfaces_[i].set_value(torque[i]));
    reporter_->report_if_due(core_, time.seconds());
    return controller_interface::return_type::OK;
  }

 private:
  CallbackReturn refuse(const std::string &reason) {
    RCLCPP_ERROR(get_node()->get_logger(), "%s", reason.c_str());
    return CallbackReturn::ERROR;
  }

  // The manager lends the interfaces in this order.
  InterfaceConfiguration interfaces(std::initializer_list<const char *> kinds) const {
    InterfaceConfiguration wanted{controller_interface::interface_configuration_type::INDIVIDUAL};
    for (const char *kind : kinds)
      for (const auto &joint : joints_) wanted.names.push_back(joint + "/" + kind);
    return wanted;
  }

  // Runs on the manager's executor, where it may log.
  void receive(const std::vector<double> &data, int count, const rclcpp::MessageInfo &info) {
    const int size = static_cast<int>(data.size());
    const bool finite =
        std::all_of(data.begin(), data.end(), [](double x) { return std::isfinite(x); });
    if (!finite || (size != count && !watchdog_is_packet(data.data(), size, count))) {
      RCLCPP_ERROR_THROTTLE(get_node()->get_logger(), wall_clock_, kWarningInterval,
                            "Dropped a command of %d numbers: it is neither %d finite torques nor "
                            "a packet of format %d. Give the node the same joints, and run both "
                            "from the same release.",
                            size, count, WATCHDOG_FORMAT);
      return;
    }
    Command &command = inbox_.draft();
    std::copy(data.begin(), data.end(), command.data.begin());
    command.size = size;
    command.received = std::chrono::nanoseconds(info.get_rmw_message_info().received_timestamp);
    inbox_.post();
  }

  // In a simulator this waits, but once only for each silence, so that a dead node stops no world.
  // Silence is counted in updates: stamps come by way of /clock, and may lag.
  const Command *next_command() {
    silence_ += core_.period;
    const bool overdue = expecting_ && wait_after_ > 0.0 && silence_ > wait_after_ - 1e-9;
    const Command *command = overdue ? inbox_.await(patience_) : inbox_.take();
    if (command) silence_ = 0.0;
    if (command || overdue) expecting_ = command != nullptr;
    return command;
  }

  // It may have waited for the executor. Only a first command is asked, since the clock can jump.
  bool predates_activation(const Command &command) const {
    return core_.phase == WATCHDOG_WAITING && command.received.count() > 0 &&
           command.received < activated_;
  }

  void learn_period(double measured) {
    core_.period += kPeriodWeight *
                    (std::clamp(measured, 0.5 * core_.period, 1.5 * core_.period) - core_.period);
  }

  std::vector<std::string> joints_;
  double wait_after_ = 0.0, patience_ = 0.0, silence_ = 0.0; // s
  bool expecting_ = false;
  std::chrono::nanoseconds activated_{};
  Watchdog core_{};
  Mailbox<Command> inbox_;
  rclcpp::Clock wall_clock_{RCL_STEADY_TIME};
  std::unique_ptr<Reporter> reporter_;
  rclcpp::Subscription<Floats>::SharedPtr subscription_;
};

} // namespace proxycbf_ros

PLUGINLIB_EXPORT_CLASS(proxycbf_ros::WatchdogController, controller_interface::ControllerInterface)
