// Written by `pclf export`. Export again rather than edit it.
#pragma once

#include <array>
#include <atomic>

namespace pclf_plugin {

// Hands the newest value from one thread to another. Neither ever waits, locks or allocates: each
// owns one of three slots, and trades it for the one between them.
template <typename T>
class Latest {
 public:
  void put(const T& value) {
    slots_[writing_] = value;
    writing_ = between_.exchange(writing_ | kFresh, std::memory_order_acq_rel) & ~kFresh;
  }

  const T& get() {
    if (between_.load(std::memory_order_acquire) & kFresh) {
      reading_ = between_.exchange(reading_, std::memory_order_acq_rel) & ~kFresh;
    }
    return slots_[reading_];
  }

 private:
  static_assert(std::atomic<unsigned>::is_always_lock_free);
  static constexpr unsigned kFresh = 4;
  std::array<T, 3> slots_{};
  unsigned writing_ = 0, reading_ = 1;
  std::atomic<unsigned> between_{2};
};

}  // namespace pclf_plugin
