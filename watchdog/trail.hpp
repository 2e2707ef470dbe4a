// Dates a packet by the positions in it. In a simulator, the manager's time comes by way of /clock,
// which lags by many steps on a busy computer; a wrong age would look like an arm that has strayed.
#ifndef PROXYCBF_WATCHDOG_TRAIL_HPP
#define PROXYCBF_WATCHDOG_TRAIL_HPP

#include <algorithm>
#include <cmath>

#include "core.h"

namespace proxycbf_ros {

class Trail {
 public:
  void clear() { count_ = 0; }

  void add(const double *position, int joints) {
    newest_ = (newest_ + 1) % kLength;
    count_ = std::min(count_ + 1, kLength);
    std::copy_n(position, joints, positions_[newest_]);
  }

  // How many updates ago the arm was exactly there. Of several, the nearest to the guess; of none,
  // the guess.
  double updates_since(const double *position, int joints, double guess) const {
    double best = INFINITY;
    for (int ago = 0; ago < count_; ago++) {
      const double *then = positions_[(newest_ + kLength - ago) % kLength];
      if (std::equal(then, then + joints, position) &&
          std::abs(ago - guess) < std::abs(best - guess))
        best = ago;
    }
    return std::isfinite(best) ? best : guess;
  }

 private:
  static constexpr int kLength = 256;

  double positions_[kLength][WATCHDOG_MAX_JOINTS] = {};
  int newest_ = 0, count_ = 0;
};

} // namespace proxycbf_ros

#endif
