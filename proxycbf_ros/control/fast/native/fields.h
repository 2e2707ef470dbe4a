/* Everything that the kernel knows, by name.
 *
 * Each group is the twin of one NumPy object, and `Kernel.configure` reads a field from that
 * object's attribute of the same name, or from a keyword. A NUMBER is copied. Arrays are shared,
 * so the state has one home and Python sees each change: a VECTOR has n entries, a MATRIX n·n,
 * a TRIPLE three and a CELL one. A TABLE has any number of rows, or is None.
 */
#ifndef PROXYCBF_FIELDS_H
#define PROXYCBF_FIELDS_H

/* clang-format off */
#define GROUPS(G) G(proxy) G(tracking) G(model) G(load) G(rows) G(headroom) G(qp) G(stop) G(law) \
  G(tool) G(people)

#define FIELDS_proxy(F, g) /* Proxy */ \
  F(g, NUMBER, drift_time) F(g, NUMBER, resolution) F(g, VECTOR, continuous) \
  F(g, VECTOR, error_scale) \
  /* state */ \
  F(g, VECTOR, q) F(g, VECTOR, measured_velocity) F(g, VECTOR, velocity) \
  F(g, VECTOR, acceleration) F(g, VECTOR, drift) F(g, VECTOR, error) \
  F(g, VECTOR, corrected_velocity)

#define FIELDS_tracking(F, g) /* Tracking, with the constants of PoseReference and Twist */ \
  F(g, NUMBER, velocity_gain) F(g, NUMBER, approach_rate) F(g, NUMBER, damping) \
  F(g, VECTOR, speed) F(g, VECTOR, peak) F(g, VECTOR, linear_range) F(g, VECTOR, jerk_curve) \
  F(g, TABLE, tip) F(g, NUMBER, stiffness) F(g, NUMBER, period) \
  F(g, NUMBER, error_damping) F(g, NUMBER, posture_rate) F(g, NUMBER, stall_step) \
  F(g, NUMBER, stall_ratio) F(g, NUMBER, saddle_curvature) F(g, NUMBER, approach_share) \
  F(g, NUMBER, alongside) \
  /* results */ \
  F(g, VECTOR, nominal) F(g, MATRIX, metric) F(g, TRIPLE, target)

#define FIELDS_model(F, g) /* Model, and its Robot as rows of Link */ \
  F(g, TABLE, links) F(g, NUMBER, rotation_length) F(g, MATRIX, fixed_inertia) \
  F(g, NUMBER, dynamic) F(g, NUMBER, compensated) F(g, VECTOR, viscous_friction)

#define FIELDS_rows(F, g) /* BarrierRows, and its SafeSet as Sphere, Hull, Surface and Barrier */ \
  F(g, TABLE, spheres) F(g, TABLE, surfaces) F(g, TABLE, barriers) F(g, NUMBER, nearest_center) \
  F(g, NUMBER, ball) F(g, VECTOR, axes) F(g, NUMBER, slope) F(g, NUMBER, recovery_speed) \
  F(g, VECTOR, braking) F(g, NUMBER, floor) F(g, NUMBER, full_effort) F(g, NUMBER, jerk) \
  F(g, NUMBER, recovery_effort) F(g, NUMBER, most_rows) F(g, VECTOR, most_braking) \
  F(g, VECTOR, most_slope) F(g, VECTOR, speed_offset) F(g, NUMBER, stop_clearance) \
  F(g, NUMBER, straying_share) F(g, NUMBER, nearest_share) F(g, NUMBER, excess) \
  F(g, NUMBER, halvings) F(g, NUMBER, room_share) F(g, NUMBER, least_room) \
  F(g, TABLE, hulls) F(g, TABLE, corners) F(g, NUMBER, near) F(g, NUMBER, looking_ahead) \
  F(g, NUMBER, near_sizes) F(g, NUMBER, level) F(g, NUMBER, tie)

#define FIELDS_load(F, g) /* Load */ \
  F(g, TABLE, unit_links) F(g, NUMBER, doubt) F(g, NUMBER, payload_time) \
  F(g, NUMBER, residual_time) F(g, NUMBER, heaviest) \
  /* state */ \
  F(g, VECTOR, total) F(g, CELL, mass) F(g, VECTOR, residual) F(g, VECTOR, lever)

#define FIELDS_headroom(F, g) /* Headroom. This group may be left out. */ \
  F(g, NUMBER, rate) F(g, NUMBER, lead) F(g, NUMBER, watched_share) F(g, VECTOR, allowed)

#define FIELDS_qp(F, g) /* Limits, with the QP's penalties, and the lead and the state of Stages */ \
  F(g, VECTOR, acceleration) F(g, VECTOR, jerk) F(g, VECTOR, speed) F(g, CELL, speed_rate) \
  F(g, VECTOR, spare_torque) F(g, VECTOR, torque_step) F(g, TRIPLE, penalties) \
  F(g, VECTOR, total_step) F(g, VECTOR, ramped_torque) F(g, VECTOR, budget) \
  F(g, NUMBER, speed_share) F(g, NUMBER, acceleration_share) \
  F(g, NUMBER, lead) F(g, VECTOR, passing_step) F(g, CELL, on_path) \
  /* state */ \
  F(g, VECTOR, planned_torque) F(g, VECTOR, last_best)

#define FIELDS_stop(F, g) /* StopCheck */ \
  F(g, VECTOR, lower) F(g, VECTOR, upper) F(g, VECTOR, planned_rate) F(g, VECTOR, allowed_rate) \
  F(g, NUMBER, planned_torque) F(g, NUMBER, stride) F(g, NUMBER, refinements) \
  F(g, NUMBER, coasting_reserve) F(g, NUMBER, following_rate) F(g, NUMBER, payload_doubt) \
  F(g, NUMBER, lag) F(g, VECTOR, braking) F(g, VECTOR, jerk) \
  /* state */ \
  F(g, TABLE, trial) F(g, TABLE, kept) F(g, TABLE, samples)

#define FIELDS_law(F, g) /* TorqueLaw */ \
  F(g, NUMBER, bound) F(g, NUMBER, uncertainty) F(g, NUMBER, base) F(g, NUMBER, leak) \
  F(g, NUMBER, bandwidth) F(g, NUMBER, filter_time) F(g, VECTOR, limits) \
  F(g, VECTOR, largest_step) F(g, NUMBER, adaptation_edge) F(g, NUMBER, gain_time) \
  F(g, NUMBER, load_share) F(g, NUMBER, adaptation) \
  F(g, NUMBER, link_filter_time) F(g, NUMBER, link_filter_lag) F(g, VECTOR, rotor_inertia) \
  F(g, VECTOR, friction) F(g, VECTOR, sliding_speed) \
  /* state */ \
  F(g, TRIPLE, adapted) F(g, VECTOR, torque) \
  F(g, VECTOR, filtered_error) F(g, VECTOR, link_error) F(g, VECTOR, link_error_rate) \
  F(g, VECTOR, at_limit)

#define FIELDS_tool(F, g) /* ToolSpeed, with rows of Sphere and Region */ \
  F(g, NUMBER, on) F(g, TABLE, points) F(g, TABLE, body) F(g, TABLE, zones) \
  F(g, NUMBER, max_speed) F(g, NUMBER, max_turn_rate) F(g, NUMBER, share) \
  F(g, NUMBER, yielding_reserve) F(g, NUMBER, least_share) F(g, NUMBER, ball) F(g, VECTOR, axes) \
  F(g, VECTOR, braking) F(g, NUMBER, gain) F(g, NUMBER, lateness) F(g, NUMBER, lead) \
  F(g, NUMBER, priority) F(g, NUMBER, rest_speed) F(g, NUMBER, most_share) \
  F(g, NUMBER, ringing_time) F(g, NUMBER, path_braking) F(g, VECTOR, together) \
  /* state, and room for a Gap for each of the body's spheres */ \
  F(g, CELL, unrest) F(g, TABLE, gaps)

#define FIELDS_people(F, g) /* People, as rows of Region */ \
  F(g, TABLE, solids) F(g, NUMBER, watched) F(g, NUMBER, heeding) F(g, NUMBER, heard) \
  F(g, NUMBER, usual_age) F(g, NUMBER, timeout) F(g, NUMBER, speed) F(g, NUMBER, margin)
/* clang-format on */

#endif
