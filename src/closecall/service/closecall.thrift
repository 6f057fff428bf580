/*
 * closecall serve: a scene in, its assessment out.
 *
 * Use the binary protocol, on a framed or a buffered transport. A message may take up to 4 MiB.
 * Units are SI. A position is the centre of the bounding box, in any one frame that the objects
 * share with the dividers or the map. A heading is in radians, counter-clockwise from +x.
 *
 * Later releases only add optional fields and calls.
 */

namespace py closecall_thrift
namespace cpp closecall
namespace java closecall

struct Point {
  1: required double x
  2: required double y
}

struct RoadUser {
  1: required string id
  2: required double x
  3: required double y
  4: required double heading
  /** Negative in reverse. */
  5: required double speed
  /** car (the default), truck, bus, motorcycle, bicycle, pedestrian, static or unknown. */
  6: optional string kind
  /** By default the usual size of its kind. */
  7: optional double length
  8: optional double width
  /** The rate of change of the speed; by default 0. */
  9: optional double acceleration
  10: optional double yaw_rate
  11: optional double height
  /** In place of the box: polygons in its own frame, x forwards and y to the left. */
  12: optional list<list<Point>> outline
  /** Standard deviations; by default 0. That of the position is on each axis. */
  13: optional double position_sd
  14: optional double speed_sd
  15: optional double heading_sd
}

/** One pose for each of some times, which are given beside it. */
struct Poses {
  1: required list<double> x
  2: required list<double> y
  3: required list<double> heading
}

struct Mode {
  1: required double probability
  2: required Poses poses
  /** At each time, of the position along and across the heading, and of that. All three, or none. */
  3: optional list<double> along_variance
  4: optional list<double> across_variance
  5: optional list<double> heading_variance
}

/** Another predictor's futures for one object. Past the last time it keeps its velocity. */
struct Prediction {
  /** Seconds from now, rising, at any step. */
  1: required list<double> times
  /** Their probabilities add up to 1. */
  2: required list<Mode> modes
}

struct Scene {
  /** The id of the object whose risk to assess. */
  1: required string ego
  2: required list<RoadUser> objects
  /**
   * Lane dividers from left to right, each as three points from near to far. Without them the
   * server's map is used; without that, every vehicle gets a virtual lane.
   */
  3: optional list<list<Point>> dividers
  /** The lanes between the dividers that carry oncoming traffic, counted from 0 on the left. */
  4: optional list<i32> oncoming
  /** By id, in place of those objects' hypotheses. */
  5: optional map<string, Prediction> predictions
}

/** Pose k is the one at (k + 1) * step seconds from now. */
struct Trajectory {
  1: required double step
  2: required list<double> x
  3: required list<double> y
  4: required list<double> heading
}

struct Assessment {
  /** The probability, under the model's hypotheses, of a collision within the horizon. */
  1: required double criticality
  /** The id of the object most likely to be hit first; not set at no risk. */
  2: optional string threat
  /** The mean time to contact, given one; not set at no risk. */
  3: optional double time_to_impact
  /** The way out, in words, with its own probability of a collision and its poses. */
  4: required string escape
  5: required double escape_risk
  6: required Trajectory escape_trajectory
  7: required bool unavoidable
  /** The ego's shape overlaps another now, where the states say that they are. */
  8: required bool contact
  /** By id, the probability of being hit first. They add up to the criticality. */
  9: required map<string, double> shares
  /** Ego hypotheses * other hypotheses * steps, before any culling. */
  10: required i64 pose_pairs
}

struct TrajectoryRisk {
  /** The probability, under the model's hypotheses, of a collision within the horizon. */
  1: required double risk
  /** As in an Assessment; not set at no risk. */
  2: optional string threat
  3: optional double time_to_impact
}

struct TrajectoryRisks {
  1: required list<TrajectoryRisk> candidates
  /** Seconds up to which they were assessed: their end, or the server's horizon if that is less. */
  2: required double horizon
}

struct Health {
  1: required string version
  /** "published" or "driver". */
  2: required string model
  /** Of the map that was loaded at the start; 0 for none. */
  3: required i32 lanes
  /** Scenes assessed so far. */
  4: required i64 assessed
}

/** The scene cannot be assessed. The connection stays usable. */
exception InvalidScene {
  1: required string message
}

service Closecall {
  Assessment assess(1: Scene scene) throws (1: InvalidScene invalid)
  /** The ego's own candidates, at times in seconds from now that rise at any step. */
  TrajectoryRisks assess_trajectories(
    1: Scene scene, 2: list<double> times, 3: list<Poses> candidates
  ) throws (1: InvalidScene invalid)
  /** The server listens only once its kernels are loaded, so any answer means that it is ready. */
  Health health()
}
