// Written by `pclf export`. Export again rather than edit it.
// The controller's parameters: declared, read and checked.
#pragma once

#include <algorithm>
#include <cmath>
#include <map>
#include <numeric>
#include <rclcpp_lifecycle/lifecycle_node.hpp>
#include <set>
#include <stdexcept>
#include <string>
#include <utility>
#include <vector>

#include "pclf.h"

namespace pclf_plugin {

using Names = std::vector<std::string>;

class Parameters {
 public:
  Names states, commands;  // The states end with the mode's interface, if one is used.
  double state_timeout = 0, mode_timeout = 0;
  bool warns = true;
  pclf_memory fresh{};  // From rest, with the settings.

  static void declare(rclcpp_lifecycle::LifecycleNode& node) {
    rcl_interfaces::msg::ParameterDescriptor any_type;  // So that a whole number will do.
    any_type.dynamic_typing = true;
    for (const auto& [name, value] : defaults()) {
      if (!node.has_parameter(name)) node.declare_parameter(name, value, any_type);
    }
  }

  static bool includes(const std::string& name) { return defaults().count(name); }

  // Throws, with what is wrong.
  static Parameters read(rclcpp_lifecycle::LifecycleNode& node) {
    for (const auto& given : node.get_node_parameters_interface()->get_parameter_overrides()) {
      refuse_if_misspelt(given.first);
    }
    const auto get = [&node](const char* name, auto convert) {
      try {
        return convert(node.get_parameter(name));
      } catch (const std::exception& error) {
        throw std::invalid_argument(std::string(name) + ": " + error.what());
      }
    };
    const auto text = [](const rclcpp::Parameter& value) { return value.as_string(); };
    Parameters p;
    p.states = get("state_interfaces", [](auto v) { return interfaces(v, PCLF_STATE_NAMES); });
    p.commands = get("command_interfaces", [](auto v) { return interfaces(v, PCLF_INPUT_NAMES); });
    const auto mode = get("mode_interface", text), action = get("monitor_action", text);
    if (PCLF_NEEDS_MODE && !mode.empty()) p.states.push_back(mode);
    p.state_timeout = get("state_timeout", number);
    p.mode_timeout = get("mode_timeout", number);
    require(p.state_timeout > PCLF_DT, "state_timeout: must be above dt");
    require(p.mode_timeout >= 0, "mode_timeout: must not be negative");
    require(action == "warn" || action == "stop" || action == "ignore",
            "monitor_action: expected warn, stop or ignore, found " + action);
    const auto safe = get("safe_command", command);
    pclf_reset(&p.fresh);
    std::copy(safe.begin(), safe.end(), p.fresh.safe);
    p.fresh.latch = get("latch_faults", [](auto v) { return v.as_bool(); });
    p.fresh.stop = action == "stop";
    p.warns = action == "warn";
    return p;
  }

 private:
  static constexpr size_t kSlip = 2;  // A name within this many edits of ours was meant for it.

  static std::map<std::string, rclcpp::ParameterValue> defaults() {
    using Value = rclcpp::ParameterValue;
    pclf_memory exported;
    pclf_reset(&exported);
    return {
        {"state_interfaces", Value(Names{})},
        {"command_interfaces", Value(Names{})},
        {"mode_interface", Value("")},
        {"state_timeout", Value(PCLF_TIMEOUT)},
        {"mode_timeout", Value(0.0)},
        {"safe_command", Value(std::vector<double>(exported.safe, exported.safe + PCLF_INPUTS))},
        {"monitor_action", Value(PCLF_MONITOR_ACTION)},
        {"latch_faults", Value(exported.latch != 0)},
    };
  }

  static void require(bool holds, const std::string& otherwise) {
    if (!holds) throw std::invalid_argument(otherwise);
  }

  static void refuse_if_misspelt(const std::string& given) {
    for (const auto& known : defaults()) {
      require(includes(given) || edits(given, known.first) > kSlip,
              given + ": is not a parameter; did you mean " + known.first + "?");
    }
  }

  static size_t edits(const std::string& from, const std::string& to) {
    std::vector<size_t> row(to.size() + 1);
    std::iota(row.begin(), row.end(), 0);
    for (const char letter : from) {
      size_t diagonal = row[0]++;
      for (size_t j = 1; j < row.size(); j++) {
        const size_t replaced = std::exchange(diagonal, row[j]) + (letter != to[j - 1]);
        row[j] = std::min({replaced, row[j] + 1, row[j - 1] + 1});
      }
    }
    return row.back();
  }

  static double number(const rclcpp::Parameter& value) {
    return value.get_type() == rclcpp::PARAMETER_INTEGER ? value.as_int() : value.as_double();
  }

  static std::vector<double> command(const rclcpp::Parameter& value) {
    std::vector<double> given;
    if (value.get_type() == rclcpp::PARAMETER_INTEGER_ARRAY) {
      given.assign(value.as_integer_array().begin(), value.as_integer_array().end());
    } else {
      given = value.as_double_array();
    }
    require(given.size() == PCLF_INPUTS, "expected one number for each input");
    const double limits[PCLF_INPUTS][2] = PCLF_INPUT_LIMITS;
    for (size_t j = 0; j < PCLF_INPUTS; j++) {
      const double held = static_cast<pclf_real>(given[j]);
      require(std::isfinite(held) && limits[j][0] <= held && held <= limits[j][1],
              "is outside the input limits");
    }
    return given;
  }

  static Names interfaces(const rclcpp::Parameter& value, const Names& wanted) {
    const Names given = value.as_string_array();
    const std::set<std::string> distinct(given.begin(), given.end());
    std::string advice = "name a different interface for each of";
    for (const auto& name : wanted) advice += (&name == &wanted[0] ? ": " : ", ") + name;
    require(given.size() == wanted.size() && distinct.size() == given.size() &&
                !distinct.count("JOINT/INTERFACE"),
            advice);
    return given;
  }
};

}  // namespace pclf_plugin
