// The manager's period, from the intervals that it measures.
#ifndef PROXYCBF_WATCHDOG_PERIOD_HPP
#define PROXYCBF_WATCHDOG_PERIOD_HPP

#include <algorithm>
#include <array>
#include <cmath>

namespace proxycbf_ros {

// An average smooths the jitter. The median says when that average is plainly wrong, and unlike it
// ignores the one long interval of a driver that switches modes.
class Period {
 public:
  double value() const { return average_; }

  double add(double interval) {
    if (!(interval > 0.0 && std::isfinite(interval))) return average_;
    last_[next_] = interval;
    next_ = (next_ + 1) % kWindow, count_ = std::min(count_ + 1, kWindow);
    auto sorted = last_;
    std::sort(sorted.begin(), sorted.begin() + count_);
    const double median = sorted[(count_ - 1) / 2];
    if (count_ > 1 && median != near_average(median))
      average_ = median;
    else
      average_ += kWeight * (near_average(interval) - average_);
    return average_;
  }

 private:
  static constexpr int kWindow = 9;
  static constexpr double kWeight = 0.05, kJitter = 0.5;

  double near_average(double interval) const {
    return std::clamp(interval, (1.0 - kJitter) * average_, (1.0 + kJitter) * average_);
  }

  std::array<double, kWindow> last_{};
  int next_ = 0, count_ = 0;
  double average_ = 0.001; // s, until two intervals are known
};

} // namespace proxycbf_ros

#endif
