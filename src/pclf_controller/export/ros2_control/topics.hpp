// Written by `pclf export`. Export again rather than edit it.
// The controller's topics. All of this runs outside the control loop.
#pragma once

#include <algorithm>
#include <chrono>
#include <cmath>
#include <diagnostic_msgs/msg/diagnostic_array.hpp>
#include <memory>
#include <rclcpp_lifecycle/lifecycle_node.hpp>
#include <std_msgs/msg/float64_multi_array.hpp>
#include <std_msgs/msg/int32.hpp>
#include <std_srvs/srv/trigger.hpp>
#include <string>
#include <utility>
#include <vector>

#include "heard.hpp"
#include "latest.hpp"
#include "pclf.h"

namespace pclf_plugin {

// What the topics have asked of the control loop. The counts tell it what is new.
struct Orders {
  int mode = -1;
  bool has_weights = false, has_reference = false, has_feedforward = false;
  pclf_real weights[PCLF_MODES], reference[PCLF_PLANT_STATES], feedforward[PCLF_INPUTS];
  pclf_real setpoint[PCLF_SLOTS(PCLF_TRACKED)];
  unsigned long modes = 0, resets = 0, setpoints = 0;
};

// What the control loop has to say. The counts keep what happened between two looks.
struct Report {
  bool active = false, saturated = false, alarm = false, latched = false;
  int status = PCLF_OK, last_fault = PCLF_OK, node = 0, mode = -1;
  double norm = 0, period = PCLF_DT, command[PCLF_INPUTS] = {};
  unsigned long cycles = 0, faults = 0, overruns = 0, saturations = 0, violations = 0;
  unsigned long rules_broken = 0, failed_writes = 0, starts_outside = 0;
  bool governed = false, falls_short = false, waits = false;
  double target[PCLF_SLOTS(PCLF_TRACKED)] = {};
};

// The callbacks share the node's one default group, so no two of them run at once.
class Topics : public std::enable_shared_from_this<Topics> {
 public:
  using Array = std_msgs::msg::Float64MultiArray;
  using Status = diagnostic_msgs::msg::DiagnosticStatus;
  using Trigger = std_srvs::srv::Trigger;

  Latest<Orders> orders;
  Latest<Report> reports;

  Topics(rclcpp_lifecycle::LifecycleNode& node, bool warns)
      : log_(node.get_logger()),
        clock_(node.get_clock()),
        name_(node.get_node_base_interface()->get_fully_qualified_name()),
        warns_(warns) {}

  // A callback may still be running when the controller lets go of this, so each holds it weakly.
  void connect(rclcpp_lifecycle::LifecycleNode& node, bool hears_mode,
               const std::shared_ptr<Heard>& setpoints) {
    const auto weak = weak_from_this();
    hold<Array>(node, "~/reference", &Topics::take_reference);
    if (PCLF_TRACKED > 0) hold<Array>(node, "~/setpoint", &Topics::take_setpoint, setpoints);
    if (hears_mode) hold<std_msgs::msg::Int32>(node, "~/mode", &Topics::take_mode);
    if (hears_mode && PCLF_BLENDS) hold<Array>(node, "~/weights", &Topics::take_weights);
    status_ = rclcpp::create_publisher<Array>(node, "~/status", 10);
    diagnostics_ =
        rclcpp::create_publisher<diagnostic_msgs::msg::DiagnosticArray>(node, "/diagnostics", 10);
    handles_.push_back(node.create_service<Trigger>(
        "~/reset", [weak](Trigger::Request::SharedPtr, Trigger::Response::SharedPtr response) {
          if (const auto self = weak.lock()) {
            self->orders_.resets++;
            self->orders.put(self->orders_);
            response->success = true;
            response->message = "the next good cycle will be answered";
          }
        }));
    handles_.push_back(node.create_wall_timer(kPoll, [weak] {
      if (const auto self = weak.lock()) self->poll();
    }));
  }

 private:
  static constexpr std::chrono::milliseconds kPoll{20};
  static constexpr int kPollsPerSecond = 50;
  static constexpr double kPeriodTolerance = 0.1;

  // No one profile matches both a latched publisher and a best-effort one, so subscribe twice.
  template <typename Message>
  void hold(rclcpp_lifecycle::LifecycleNode& node, const std::string& topic,
            void (Topics::*take)(const Message&),
            const std::shared_ptr<Heard>& heard = std::make_shared<Heard>()) {
    rclcpp::SubscriptionOptions options;
    options.use_default_callbacks = false;
    for (const auto& qos : {rclcpp::QoS(1).transient_local(), rclcpp::QoS(1).best_effort()}) {
      handles_.push_back(node.create_subscription<Message>(
          topic, qos,
          [weak = weak_from_this(), take, heard](const Message& message,
                                                 const rclcpp::MessageInfo& info) {
            const auto& about = info.get_rmw_message_info();
            const std::string publisher(about.publisher_gid.data,
                                        about.publisher_gid.data + RMW_GID_STORAGE_SIZE);
            const auto self = weak.lock();
            if (!self || !heard->is_new(publisher, about.source_timestamp)) return;
            ((*self).*take)(message);
            self->orders.put(self->orders_);
          },
          options));
    }
  }

  void take_mode(const std_msgs::msg::Int32& message) {
    orders_.mode = message.data;
    orders_.has_weights = false;
    orders_.modes++;
  }

  // Bad weights make the mode unknown.
  void take_weights(const Array& message) {
    orders_.mode = -1;
    orders_.has_weights = message.data.size() == PCLF_MODES;
    if (orders_.has_weights) std::copy(message.data.begin(), message.data.end(), orders_.weights);
    orders_.modes++;
  }

  static bool is_finite(double value) { return std::isfinite(static_cast<pclf_real>(value)); }

  // A setpoint and a reference each take the other's place.
  void take_setpoint(const Array& message) {
    const auto& data = message.data;
    bad_setpoint_ = data.size() != PCLF_TRACKED || !std::all_of(data.begin(), data.end(), is_finite);
    if (bad_setpoint_) {
      RCLCPP_ERROR_THROTTLE(log_, *clock_, 5000,
                            "setpoint: expected %d finite numbers; keeping the previous setpoint",
                            PCLF_TRACKED);
      return;
    }
    bad_reference_ = false;
    orders_.has_reference = orders_.has_feedforward = false;
    std::copy(data.begin(), data.end(), orders_.setpoint);
    orders_.setpoints++;
  }

  void take_reference(const Array& message) {
    const auto& data = message.data;
    const bool fits =
        data.size() == PCLF_PLANT_STATES || data.size() == PCLF_PLANT_STATES + PCLF_INPUTS;
    bad_reference_ = !fits || !std::all_of(data.begin(), data.end(), is_finite);
    if (bad_reference_) {
      RCLCPP_ERROR_THROTTLE(log_, *clock_, 5000,
                            "reference: expected %d finite numbers, or %d with feedforward; "
                            "keeping the previous reference",
                            PCLF_PLANT_STATES, PCLF_PLANT_STATES + PCLF_INPUTS);
      return;
    }
    bad_setpoint_ = false;
    orders_.has_reference = true;
    orders_.has_feedforward = data.size() > PCLF_PLANT_STATES;
    std::copy_n(data.begin(), PCLF_PLANT_STATES, orders_.reference);
    std::copy(data.begin() + PCLF_PLANT_STATES, data.end(), orders_.feedforward);
  }

  // Return the worst that is so now, or that has happened since the last diagnostics.
  std::pair<unsigned char, std::string> verdict(const Report& now) const {
    if (!now.active) return {Status::WARN, "inactive; writing no commands"};
    if (now.status != PCLF_OK) {
      return {Status::ERROR, std::string(pclf_explain(now.status)) + "; writing the safe command" +
                                 (now.latched ? " until reset" : "")};
    }
    if (now.failed_writes != told_.failed_writes) {
      return {Status::ERROR, "a command interface could not be written"};
    }
    if (now.faults != told_.faults) {
      return {Status::WARN, std::string("recovered from: ") + pclf_explain(now.last_fault)};
    }
    if (warns_ && now.alarm) {
      return {Status::WARN, "proof violated: check the input's sign, the mode and the payload; or "
                            "export with --monitor-noise and --monitor-disturbance"};
    }
    if (warns_ && now.rules_broken != told_.rules_broken) {
      return {Status::WARN, "switching rule broken"};
    }
    if (now.starts_outside != told_.starts_outside) {
      return {Status::WARN, "the robot starts outside the proved region"};
    }
    if (bad_setpoint_) return {Status::WARN, "bad setpoint; keeping the previous one"};
    if (now.waits) return {Status::WARN, "the robot has not kept up, so its target waits for it"};
    if (now.falls_short) {
      return {Status::WARN, "the setpoint cannot be held within the limits; going to the nearest"};
    }
    if (bad_reference_) return {Status::WARN, "bad reference; keeping the previous one"};
    if (std::abs(now.period / PCLF_DT - 1) > kPeriodTolerance) {
      return {Status::WARN, "the mean period is not the dt that the proof assumes"};
    }
    return {Status::OK, "running"};
  }

  void poll() {
    const Report now = reports.get();
    if (now.active && now.cycles != published_) {
      Array message;
      message.data = {1.0 * now.node, 1.0 * now.mode,      now.norm * now.norm,
                      std::nan(""),   1.0 * now.saturated, 1.0 * now.status};
      message.data.insert(message.data.end(), now.command, now.command + PCLF_INPUTS);
      for (int i = 0; i < PCLF_TRACKED; i++) {
        message.data.push_back(now.governed ? now.target[i] : std::nan(""));
      }
      status_->publish(message);
      published_ = now.cycles;
    }
    const auto [level, text] = verdict(now);
    const bool due = ++polls_ >= kPollsPerSecond;
    if (!due && text == text_) return;
    if (text != text_ && now.active && level != Status::OK) {
      RCLCPP_WARN_THROTTLE(log_, *clock_, 1000, "%s", text.c_str());
    }
    text_ = text;
    if (due) {
      told_ = now;
      polls_ = 0;
    }
    diagnose(now, level);
  }

  void diagnose(const Report& now, unsigned char level) {
    diagnostic_msgs::msg::DiagnosticArray message;
    message.header.stamp = clock_->now();
    Status& status = message.status.emplace_back();
    status.level = level;
    status.name = name_;
    status.message = text_;
    const auto add = [&status](const char* key, std::string value) {
      status.values.emplace_back().set__key(key).set__value(std::move(value));
    };
    add("period", std::to_string(now.period));
    add("dt", std::to_string(PCLF_DT));
    add("cycles", std::to_string(now.cycles));
    add("overruns", std::to_string(now.overruns));
    add("saturations", std::to_string(now.saturations));
    add("violations", std::to_string(now.violations));
    add("rules_broken", std::to_string(now.rules_broken));
    add("faults", std::to_string(now.faults));
    add("source_sha256", PCLF_SOURCE_SHA256);
    diagnostics_->publish(message);
  }

  rclcpp::Logger log_;
  rclcpp::Clock::SharedPtr clock_;
  std::string name_, text_;
  bool warns_, bad_reference_ = false, bad_setpoint_ = false;
  Orders orders_{};
  Report told_;
  unsigned long published_ = 0;
  int polls_ = 0;
  rclcpp::Publisher<Array>::SharedPtr status_;
  rclcpp::Publisher<diagnostic_msgs::msg::DiagnosticArray>::SharedPtr diagnostics_;
  std::vector<std::shared_ptr<void>> handles_;
};

}  // namespace pclf_plugin
