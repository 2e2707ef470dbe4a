// The ros2_control controller around cycle.hpp. It stands where a forward controller would.
#include <algorithm>
#include <array>
#include <chrono>
#include <controller_interface/controller_interface.hpp>
#include <memory>
#include <optional>
#include <pluginlib/class_list_macros.hpp>
#include <string>
#include <vector>

#include "cycle.hpp"
#include "listener.hpp"
#include "reporter.hpp"

namespace proxycbf_ros {
namespace {

using controller_interface::CallbackReturn;
using controller_interface::InterfaceConfiguration;

constexpr std::array<const char *, 3> kInterfaces = {"effort", "velocity", "position"};
constexpr double kUsualPatience = 2.0; // s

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
      auto_declare<std::string>("interface_name", kInterfaces[WATCHDOG_EFFORT]);
      auto_declare<double>("simulator.wait_after", 0.0);
      auto_declare<double>("simulator.patience", kUsualPatience);
    } catch (const std::exception &error) {
      return refuse(std::string(error.what()) +
                    " Give joints as a list of names, and times with a decimal point.");
    }
    return CallbackReturn::SUCCESS;
  }

  InterfaceConfiguration command_interface_configuration() const override {
    return interfaces({kInterfaces[interface_]});
  }

  InterfaceConfiguration state_interface_configuration() const override {
    return interfaces({"position", "velocity"});
  }

  CallbackReturn on_configure(const rclcpp_lifecycle::State &) override {
    const auto node = get_node();
    joints_ = node->get_parameter("joints").as_string_array();
    const double wait_after = node->get_parameter("simulator.wait_after").as_double();
    const double patience = node->get_parameter("simulator.patience").as_double();
    const bool simulated = node->get_parameter("use_sim_time").as_bool();
    if (joints_.empty() || joints_.size() > WATCHDOG_MAX_JOINTS)
      return refuse("joints has " + std::to_string(joints_.size()) + " names; allowed: 1 to " +
                    std::to_string(WATCHDOG_MAX_JOINTS) + ". Give the node's, in the same order.");
    const std::string name = node->get_parameter("interface_name").as_string();
    const auto known = std::find(kInterfaces.begin(), kInterfaces.end(), name);
    if (known == kInterfaces.end())
      return refuse("interface_name is '" + name + "'; allowed: effort, velocity or position.");
    interface_ = static_cast<size_t>(known - kInterfaces.begin());
    if (!(wait_after >= 0.0 && patience > 0.0 && patience <= 60.0))
      return refuse(
          "Give a simulator.wait_after of 0 s or more, and a simulator.patience of "
          "over 0 and up to 60 s.");
    if (wait_after > 0.0 && !simulated)
      return refuse(
          "simulator.wait_after blocks the manager, which only a simulator bears, but "
          "use_sim_time is false. Remove simulator.wait_after.");

    const int count = static_cast<int>(joints_.size()), interface = static_cast<int>(interface_);
    listener_.reset();
    cycle_ = std::make_unique<Cycle>(
        count, interface, simulated ? std::optional(Lockstep(wait_after, patience)) : std::nullopt);
    reporter_ =
        std::make_unique<Reporter>(rclcpp::create_publisher<std_msgs::msg::Float64MultiArray>(
                                       *node, "~/commands/watchdog", rclcpp::QoS(1)),
                                   count);
    listener_ = std::make_unique<Listener>(*node, cycle_->inbox, count, interface);
    return CallbackReturn::SUCCESS;
  }

  CallbackReturn on_cleanup(const rclcpp_lifecycle::State &) override {
    listener_.reset();
    reporter_.reset();
    return CallbackReturn::SUCCESS;
  }

  CallbackReturn on_activate(const rclcpp_lifecycle::State &) override {
    cycle_->activate(get_update_rate(), std::chrono::system_clock::now().time_since_epoch());
    return CallbackReturn::SUCCESS;
  }

  CallbackReturn on_deactivate(const rclcpp_lifecycle::State &) override {
    write(watchdog_release(&cycle_->core));
    return CallbackReturn::SUCCESS;
  }

  controller_interface::return_type update(const rclcpp::Time &time,
                                           const rclcpp::Duration &period) override {
    const size_t count = joints_.size();
    double position[WATCHDOG_MAX_JOINTS], velocity[WATCHDOG_MAX_JOINTS];
    double commands[WATCHDOG_MAX_JOINTS];
    for (size_t i = 0; i < count; i++) {
      position[i] = read(state_interfaces_[i], 0);
      velocity[i] = read(state_interfaces_[count + i], 0);
      commands[i] = cycle_->core.commanding ? 0.0 : read(command_interfaces_[i], 0);
    }
    watchdog_find(&cycle_->core, commands, position);
    const auto clock = [this] { return get_node()->get_clock()->now().seconds(); };
    write(cycle_->update(position, velocity, time.seconds(), period.seconds(), clock));
    reporter_->report_if_due(cycle_->core, time.seconds());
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

  // A write that fails leaves the last command for a period. An error would leave it for ever.
  void write(const double *commands) {
    for (size_t i = 0; commands && i < command_interfaces_.size(); i++)
      static_cast<void>(command_interfaces_[i].set_value(commands[i]));
  }

  std::vector<std::string> joints_;
  size_t interface_ = WATCHDOG_EFFORT;
  std::unique_ptr<Cycle> cycle_;
  std::unique_ptr<Reporter> reporter_;
  std::unique_ptr<Listener> listener_;
};

} // namespace proxycbf_ros

PLUGINLIB_EXPORT_CLASS(proxycbf_ros::WatchdogController, controller_interface::ControllerInterface)
