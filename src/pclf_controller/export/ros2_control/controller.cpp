// Written by `pclf export`. Export again rather than edit it.
// A ros2_control controller around pclf.c. update() allocates nothing and takes no lock of its own.

#include <controller_interface/controller_interface.hpp>
#include <pluginlib/class_list_macros.hpp>
#include <sstream>
#include <thread>

#include "parameters.hpp"
#include "topics.hpp"

namespace pclf_plugin {

using controller_interface::CallbackReturn;
using controller_interface::InterfaceConfiguration;
using State = rclcpp_lifecycle::State;

class Controller : public controller_interface::ControllerInterface {
 public:
  CallbackReturn on_init() override {
    Parameters::declare(*get_node());
    return CallbackReturn::SUCCESS;
  }

  CallbackReturn on_configure(const State&) override {
    try {
      check_rate();
      given_ = Parameters::read(*get_node());
    } catch (const std::exception& error) {
      RCLCPP_ERROR(get_node()->get_logger(), "%s", error.what());
      return CallbackReturn::FAILURE;
    }
    guard_ = get_node()->add_on_set_parameters_callback(refuse_changes);
    report_ = {};
    modes_ = resets_ = setpoints_ = 0;
    topics_ = std::make_shared<Topics>(*get_node(), given_.warns);
    const bool hears_mode = PCLF_NEEDS_MODE && given_.states.size() == PCLF_STATES;
    topics_->connect(*get_node(), hears_mode, heard_setpoints_);
    return CallbackReturn::SUCCESS;
  }

  InterfaceConfiguration state_interface_configuration() const override {
    return {controller_interface::interface_configuration_type::INDIVIDUAL, given_.states};
  }

  InterfaceConfiguration command_interface_configuration() const override {
    return {controller_interface::interface_configuration_type::INDIVIDUAL, given_.commands};
  }

  CallbackReturn on_activate(const State&) override {
    if (!in_order(state_interfaces_, given_.states) || !in_order(command_interfaces_, given_.commands)) {
      RCLCPP_ERROR(get_node()->get_logger(), "an interface is out of order, or holds no double");
      return CallbackReturn::FAILURE;
    }
    memory_ = given_.fresh;
    pclf_real unsent[PCLF_INPUTS];
    if (has_run_) pclf_time_out(&memory_, unsent);  // The robot has had the safe command since.
    has_run_ = true;
    report_.period = PCLF_DT;
    report_.status = PCLF_OK;
    report_.governed = false;
    // The age of a mode that came while inactive is not known.
    modes_ = topics_->orders.get().modes;
    mode_age_ = INFINITY;
    first_ = true;
    return CallbackReturn::SUCCESS;
  }

  CallbackReturn on_deactivate(const State&) override {
    setpoints_ = topics_->orders.get().setpoints;  // Drop one that came since the last update too.
    return let_go();
  }

  CallbackReturn on_error(const State&) override { return let_go(); }

  // When the manager exits, it stops the hardware right after this. Its loop still runs, so give
  // that the time to pass the safe command on.
  CallbackReturn on_shutdown(const State&) override {
    let_go();
    if (has_run_) std::this_thread::sleep_for(std::chrono::duration<double>(kFarewell));
    return CallbackReturn::SUCCESS;
  }

  CallbackReturn on_cleanup(const State&) override {
    topics_.reset();
    guard_.reset();
    return CallbackReturn::SUCCESS;
  }

  controller_interface::return_type update(const rclcpp::Time&,
                                           const rclcpp::Duration& period) override {
    const Orders& orders = topics_->orders.get();
    if (std::exchange(resets_, orders.resets) != orders.resets) pclf_release(&memory_);
#if PCLF_TRACKED
    // Each message counts once, so a setpoint that a fault has dropped does not come back.
    if (std::exchange(setpoints_, orders.setpoints) != orders.setpoints) {
      pclf_set_setpoint(&memory_, orders.setpoint);
    }
#endif
    const double elapsed = first_ ? PCLF_DT : period.seconds();  // The first is from before we ran.
    mode_age_ = std::exchange(modes_, orders.modes) != orders.modes ? 0 : mode_age_ + elapsed;
    first_ = false;
    const bool is_recent = given_.mode_timeout == 0 || mode_age_ <= given_.mode_timeout;
    int mode = is_recent ? orders.mode : -1;
    if (given_.states.size() > PCLF_STATES) {
      const double value = read(PCLF_STATES);
      mode = value >= 0 && value < PCLF_MODES && value == std::floor(value) ? int(value) : -1;
    }

    pclf_real x[PCLF_STATES], u[PCLF_INPUTS];
    for (size_t i = 0; i < PCLF_STATES; i++) x[i] = static_cast<pclf_real>(read(i));
    pclf_set_elapsed(&memory_, static_cast<pclf_real>(elapsed));
    const int status =
        elapsed > given_.state_timeout
            ? pclf_time_out(&memory_, u)
            : pclf_step_with(&memory_, x, orders.has_reference ? orders.reference : nullptr,
                             orders.has_feedforward ? orders.feedforward : nullptr, mode,
                             is_recent && orders.has_weights ? orders.weights : nullptr, u);
    const bool written = write(u);
    std::copy(u, u + PCLF_INPUTS, report_.command);
    note(status, mode, elapsed);
    // The manager answers an error by deactivating us, which tries the safe command.
    using controller_interface::return_type;
    return written ? return_type::OK : return_type::ERROR;
  }

 private:
  static constexpr auto kDouble = hardware_interface::HandleDataType::DOUBLE;
  static constexpr double kSamePeriod = 1e-3;
  static constexpr double kOverrun = 1.5;
  static constexpr double kFarewell = std::min(0.05 + 2 * PCLF_DT, 1.0);  // Seconds.

  void check_rate() const {
    std::ostringstream problem;
    problem << "update_rate is " << get_update_rate() << " Hz, but the proof is for " << 1 / PCLF_DT;
    if (std::abs(get_update_rate() * PCLF_DT - 1) > kSamePeriod) {
      throw std::invalid_argument(problem.str());
    }
    if (is_async()) throw std::invalid_argument("is_async: must be false, or commands come late");
  }

  static rcl_interfaces::msg::SetParametersResult refuse_changes(
      const std::vector<rclcpp::Parameter>& changes) {
    rcl_interfaces::msg::SetParametersResult result;
    result.successful = std::none_of(changes.begin(), changes.end(), [](const auto& change) {
      return Parameters::includes(change.get_name());
    });
    if (!result.successful) result.reason = "is read on configuration; set it before that";
    return result;
  }

  template <typename Interfaces>
  static bool in_order(const Interfaces& interfaces, const Names& names) {
    return std::equal(interfaces.begin(), interfaces.end(), names.begin(), names.end(),
                      [](const auto& interface, const std::string& name) {
                        return interface.get_name() == name && interface.get_data_type() == kDouble;
                      });
  }

  double read(size_t i) const { return state_interfaces_[i].get_optional().value_or(NAN); }

  bool write(const pclf_real* u) {
    bool written = true;
    for (size_t j = 0; j < command_interfaces_.size(); j++) {
      written = command_interfaces_[j].set_value(static_cast<double>(u[j])) && written;
    }
    report_.failed_writes += !written;
    return written;
  }

  CallbackReturn let_go() {
    if (!write(given_.fresh.safe)) {
      RCLCPP_ERROR(get_node()->get_logger(), "the safe command could not be written");
    }
    report_.active = false;
    if (topics_) topics_->reports.put(report_);
    return CallbackReturn::SUCCESS;
  }

  void note(int status, int mode, double period) {
    Report& r = report_;
    if (status != PCLF_OK && status != r.status) {
      r.faults++;
      r.last_fault = status;
    }
    r.period += (period - r.period) * std::min(PCLF_DT, 0.1);  // A mean over about a second.
    r.overruns += period > kOverrun * PCLF_DT;
    r.active = true;
    r.status = status;
    r.latched = memory_.latched;
    r.mode = PCLF_NEEDS_MODE ? mode : -1;
    r.node = memory_.node;
    r.norm = status == PCLF_OK ? memory_.norm : NAN;
    r.saturated = status == PCLF_OK && memory_.saturated;
    r.alarm = memory_.alarm;
    r.violations = memory_.violations;
#if PCLF_TRACKED
    r.falls_short = memory_.governor.falls_short;
    r.waits = memory_.governor.waits;
    r.starts_outside += memory_.governor.active && !r.governed && memory_.governor.started_outside;
    r.governed = memory_.governor.active;
    std::copy_n(memory_.governor.target, PCLF_TRACKED, r.target);
#endif
    r.cycles++;
    r.saturations += r.saturated;
    r.rules_broken += memory_.rule_broken;
    topics_->reports.put(r);
  }

  Parameters given_;
  rclcpp::node_interfaces::OnSetParametersCallbackHandle::SharedPtr guard_;
  std::shared_ptr<Topics> topics_;
  // It outlives the topics, so that a new configuration does not bring a latched setpoint back.
  const std::shared_ptr<Heard> heard_setpoints_ = std::make_shared<Heard>();
  pclf_memory memory_{};
  Report report_;
  double mode_age_ = 0;
  unsigned long modes_ = 0, resets_ = 0, setpoints_ = 0;
  bool first_ = true, has_run_ = false;
};

}  // namespace pclf_plugin

PLUGINLIB_EXPORT_CLASS(pclf_plugin::Controller, controller_interface::ControllerInterface)
