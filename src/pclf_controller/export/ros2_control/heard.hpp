// Written by `pclf export`. Export again rather than edit it.
#pragma once

#include <map>
#include <string>

namespace pclf_plugin {

// Tells a topic's new messages from copies. A latched message comes once for each subscription, and
// again whenever its publisher is found anew. A copy may trail a newer message.
class Heard {
 public:
  // `sent` is in nanoseconds on the publisher's clock, or 0 if the middleware does not say.
  bool is_new(const std::string& publisher, long long sent) {
    if (sent == 0) return true;
    long long& newest = newest_[publisher];
    if (newest - kReordered < sent && sent <= newest) return false;
    newest = sent;
    return true;
  }

 private:
  static constexpr long long kReordered = 100'000'000;  // Any further back, the clock has been set.
  std::map<std::string, long long> newest_;
};

}  // namespace pclf_plugin
