// Runs the case that its argument names. test_cycle.py builds it.
#include <cassert>
#include <map>
#include <memory>
#include <string>

#include "cycle.hpp"

using namespace proxycbf_ros;
using namespace std::chrono_literals;

namespace {

constexpr double kFresh = 0.0305; // s

// One joint, whose manager is this struct.
struct Arm {
  explicit Arm(int interface, unsigned rate, std::optional<Lockstep> lockstep = std::nullopt)
      : cycle(1, interface, lockstep) {
    cycle.activate(rate, 10s);
  }

  bool send(const std::vector<double> &data, std::chrono::nanoseconds received = 0s) {
    return deliver(cycle.inbox, data, 1, cycle.core.interface, received);
  }

  std::vector<double> packet(const std::map<int, double> &rows) const {
    std::vector<double> data(WATCHDOG_PACKET_SIZE(1));
    data[PACKET_FORMAT] = WATCHDOG_FORMAT + cycle.core.interface;
    data[PACKET_STAMP] = time, data[PACKET_FRESH] = kFresh;
    double *row = data.data() + PACKET_HEADER;
    row[ROW_STOP_RISE] = row[ROW_STOP_FALL] = 0.1, row[ROW_LOWEST] = -50, row[ROW_HIGHEST] = 50;
    row[ROW_POSITION] = position;
    for (const auto &[index, value] : rows) row[index] = value;
    return data;
  }

  const double *update(double period) {
    const double velocity = 0.0;
    time += period;
    return cycle.update(&position, &velocity, time, period, [this] { return time; });
  }

  Cycle cycle;
  double time = 100.0, position = 0.0;
};

// How long a packet lasts that is sent right after an activation.
double time_to_bridge(Arm &arm, double period) {
  arm.cycle.activate(0, 10s);
  arm.send(arm.packet({}));
  const double sent = arm.time;
  while (arm.update(period) && arm.cycle.core.phase != WATCHDOG_BRIDGING) continue;
  return arm.time - sent;
}

void untold_period() {
  for (const double period : {0.00025, 0.001, 0.002, 0.008, 0.01}) {
    Arm arm(WATCHDOG_EFFORT, 0);
    assert(std::abs(time_to_bridge(arm, period) - kFresh) < 2 * period + 0.001);
    const double again = time_to_bridge(arm, period);
    assert(again > kFresh && again < kFresh + 1.01 * period);
  }
}

void irregular_periods() {
  Period period;
  period.add(0.04); // a mode switch
  for (int k = 0; k < 200; k++) {
    const double value = period.add(k % 20 == 19 ? 0.04 : k % 2 ? 0.0041 : 0.0039);
    assert(std::abs(value - 0.004) < 0.0003);
  }
  for (const double bad : std::array<double, 4>{0.0, -1.0, NAN, INFINITY})
    assert(std::abs(period.add(bad) - 0.004) < 0.0003);
  for (int k = 0; k < 5; k++) period.add(0.001);
  assert(period.value() == 0.001);
}

void release() {
  Arm velocity(WATCHDOG_VELOCITY, 1000), position(WATCHDOG_POSITION, 1000);
  Arm effort(WATCHDOG_EFFORT, 1000);
  for (Arm *arm : {&velocity, &position, &effort}) {
    arm->send({2.0});
    assert(*arm->update(0.001) == 2.0);
  }
  assert(*watchdog_release(&velocity.cycle.core) == 0.0);
  assert(!watchdog_release(&position.cycle.core) && !watchdog_release(&effort.cycle.core));

  // Of 20 N m, 2 * 3 accelerate the arm, and 4 overcome friction that is gone at rest.
  effort.send(effort.packet({{ROW_COMMAND, 25.0},
                             {ROW_UNFORCED, 20.0},
                             {ROW_INERTIA, 2.0},
                             {ROW_ACCELERATION, 3.0},
                             {ROW_KNOTS + WATCHDOG_KNOTS - 1, -4.0}}));
  assert(*effort.update(0.001) == 25.0);
  assert(*watchdog_release(&effort.cycle.core) == 10.0);
}

void old_and_malformed_commands() {
  Arm arm(WATCHDOG_VELOCITY, 1000);
  arm.send({1.0});
  arm.cycle.activate(1000, 10s);
  assert(!arm.update(0.001));
  arm.send({2.0}, 9s);
  assert(!arm.update(0.001));
  assert(arm.send({3.0}, 11s));
  assert(!arm.send({NAN}) && !arm.send({}) && !arm.send(std::vector<double>(5000)));
  assert(*arm.update(0.001) == 3.0);
  arm.send({4.0}, 9s); // the system's clock was set back
  assert(*arm.update(0.001) == 4.0);
}

void lagging_simulator_clock() {
  Arm arm(WATCHDOG_EFFORT, 1000, Lockstep(0.0, 1.0));
  arm.update(0.001);
  auto packet = arm.packet({});
  packet[PACKET_STAMP] -= 1.0;
  for (int k = 0; k < 3; k++) {
    if (k == 2) arm.send(packet);
    arm.position += 0.01;
    arm.update(0.001);
  }
  assert(std::abs(arm.cycle.core.delay - 0.003) < 1e-9);
}

void lockstep() {
  Arm arm(WATCHDOG_VELOCITY, 1000, Lockstep(0.001, 60.0));
  std::thread node([&] {
    std::this_thread::sleep_for(100ms);
    arm.send({1.0});
  });
  int updates = 0;
  while (!arm.update(0.001)) updates++;
  node.join();
  assert(updates < 12); // each wait is twice the last

  Arm orphan(WATCHDOG_VELOCITY, 1000, Lockstep(0.001, 0.05));
  for (int k = 0; k < 100000; k++) orphan.update(0.001); // would take an hour if each one waited
}

} // namespace

int main(int, char **arguments) {
  const std::map<std::string, void (*)()> cases = {
      {"untold_period", untold_period},
      {"irregular_periods", irregular_periods},
      {"release", release},
      {"old_and_malformed_commands", old_and_malformed_commands},
      {"lagging_simulator_clock", lagging_simulator_clock},
      {"lockstep", lockstep}};
  cases.at(arguments[1])();
}
